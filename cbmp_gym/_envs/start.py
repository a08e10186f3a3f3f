"""The start state that reset options ask for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cbmp_gym._models import Parallel, Problem, SingleUnit
from cbmp_gym._utils import Bools, Floats, InputError, Ints, unknown_name


def start_state(
    problem: Problem, batch: int, options: Mapping[str, Any] | None, on_grid: bool
) -> tuple[Floats, Ints, Ints]:
    """Validated levels (batch, units), countdowns (batch,) and ages (batch,)."""
    countdown, age = np.zeros(batch, dtype=np.int64), np.zeros(batch, dtype=np.int64)
    levels = np.zeros((batch, problem.units))
    if options is None:
        return levels, countdown, age
    if not isinstance(options, Mapping):
        raise InputError(f"options cannot be {options!r:.60}. Give a dict, as in {{'wear': 0}}.")
    for name, value in options.items():
        if name == "wear":
            one_each = problem.units == 1 and _numbers(name, value).shape == (batch,)
            given = np.reshape(value, (batch, 1)) if one_each else value
            wear = _within(name, given, levels.shape, problem.failure_level)
            levels[:] = problem._to_levels(wear) if on_grid else problem._to_fractional_levels(wear)
        elif name == "time" and isinstance(problem, SingleUnit):
            last = (problem._horizon_periods - 1) * problem.period
            time = _within(name, value, (batch,), last * (1 + 1e-12))
            age[:] = _whole(name, time / problem.period)
        elif name == "countdown" and not isinstance(problem, SingleUnit | Parallel):
            countdown[:] = _whole(name, _within(name, value, (batch,), problem._planning_periods))
        else:
            clock = {SingleUnit.name: ["time"], Parallel.name: []}.get(problem.name, ["countdown"])
            raise unknown_name("reset option", name, ["wear", *clock])
    return levels, countdown, age


def split_reset_mask(options: Any, batch: int) -> tuple[Bools, Any]:
    """Which copies (batch,) to reset, and the other options. Wrappers still need the original."""
    if not isinstance(options, Mapping) or "reset_mask" not in options:
        return np.ones(batch, np.bool_), options
    others = dict(options)
    mask = others.pop("reset_mask")
    fits = isinstance(mask, np.ndarray) and mask.dtype == np.bool_ and mask.shape == (batch,)
    if not fits or not mask.any():
        raise InputError(
            f"Reset option reset_mask cannot be {mask!r:.60}. "
            f"Give a NumPy array of {batch} booleans, of which at least one is true."
        )
    return mask.copy(), others


def _numbers(name: str, value: Any) -> Floats:
    try:
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"Reset option {name} cannot be {value!r:.60}. Give numbers.") from None


def _within(name: str, value: Any, shape: tuple[int, ...], highest: float) -> Floats:
    values = _numbers(name, value)
    if values.shape not in ((), shape[1:], shape):
        wanted = shape[1:] if shape[0] == 1 else shape
        raise InputError(
            f"Reset option {name} has shape {values.shape}. "
            f"Give one number{f', or shape {wanted}' if wanted else ''}."
        )
    if not ((values >= 0) & (values <= highest)).all():
        raise InputError(
            f"Reset option {name} cannot be {value!r:.60}. Keep it from 0 to {highest:g}."
        )
    return np.broadcast_to(values, shape)


def _whole(name: str, periods: Floats) -> Ints:
    nearest = np.rint(periods)
    if not np.allclose(periods, nearest, rtol=1e-9, atol=1e-9):
        raise InputError(f"Reset option {name} falls within a period. Give whole periods.")
    return nearest.astype(np.int64)
