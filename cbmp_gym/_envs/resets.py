"""What a reset asks for: the start state, the copies to reset, and their seeds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cbmp_gym._engine import UNKNOWN_LEVEL
from cbmp_gym._system import State, System, in_outages, orders_of
from cbmp_gym._utils import Bools, Floats, InputError, Ints, require_whole, unknown_name


def start_state(
    system: System, batch: int, options: Mapping[str, Any] | None, on_grid: bool
) -> State:
    levels, countdown, age, phases, orders = state = system.start(batch)
    if system.inspects:
        levels[:] = UNKNOWN_LEVEL
    if options is None:
        return state
    if not isinstance(options, Mapping):
        raise InputError(f"options cannot be {options!r:.60}. Give a dict, as in {{'wear': 0}}.")
    offered = {"wear": True, "time": system.finite, "countdown": system.visits.called}
    offered |= {"demand": system.phases > 1, "outage": system.longest_outage > 0}
    offered["on_order"] = system.stock.limited
    for name, value in options.items():
        if not offered.get(name):
            raise unknown_name("reset option", name, filter(offered.get, offered))
        if name == "wear":
            one_each = system.units == 1 and _numbers(name, value).shape == (batch,)
            given = np.reshape(value, (batch, 1)) if one_each else value
            wear = _within(name, given, levels.shape, system.failure_levels)
            levels[:] = system.to_levels(wear) if on_grid else system.to_fractional_levels(wear)
        elif name == "time":
            last = (system.horizon_periods - 1) * system.period
            time = _within(name, value, (batch,), last * (1 + 1e-12))
            age[:] = _whole(name, time / system.period)
        elif name == "countdown":
            countdown[:] = _whole(name, _within(name, value, (batch,), system.planning_periods))
        elif name == "demand":
            phases[:] = _whole(name, _within(name, value, (batch,), system.phases - 1))
        elif name == "on_order":
            orders[:] = orders_of(system, batch, _numbers(name, value))
    if orders[:, -1:].any():
        raise InputError(
            "Reset option on_order ends with the orders of the period itself. Set that entry to 0."
        )
    if "outage" in options:
        levels[:] = in_outages(system, levels, _numbers("outage", options["outage"]))
    return state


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


def _within(name: str, value: Any, shape: tuple[int, ...], highest: float | Floats) -> Floats:
    values = _numbers(name, value)
    if values.shape not in ((), shape[1:], shape):
        wanted = shape[1:] if shape[0] == 1 else shape
        raise InputError(
            f"Reset option {name} has shape {values.shape}. "
            f"Give one number{f', or shape {wanted}' if wanted else ''}."
        )
    if not ((values >= 0) & (values <= highest)).all():
        limit = f"{np.max(highest):g}"
        if np.size(highest) > 1:
            limit = "each unit's failure_level, or its last state"
        raise InputError(f"Reset option {name} cannot be {value!r:.60}. Keep it from 0 to {limit}.")
    return np.broadcast_to(values, shape)


def _whole(name: str, periods: Floats) -> Ints:
    nearest = np.rint(periods)
    if not np.allclose(periods, nearest, rtol=1e-9, atol=1e-9):
        if name == "demand":
            raise InputError("Reset option demand is a position in the list. Give a whole number.")
        raise InputError(f"Reset option {name} falls within a period. Give whole periods.")
    return nearest.astype(np.int64)


def read_seeds(seed: Any, resetting: Bools) -> dict[int, int]:
    """The seed of each copy that resets with one. One number s stands for s, s + 1, and so on."""
    rows, copies = np.flatnonzero(resetting).tolist(), len(resetting)
    if seed is None:
        return {}
    if isinstance(seed, np.ndarray):
        seed = seed.tolist()
    if not isinstance(seed, list | tuple | range):
        first = require_whole("seed", seed, 0)
        return {row: first + row for row in rows}
    if len(seed) != copies:
        raise InputError(f"seed has {len(seed)} entries. Give one number, or a list of {copies}.")
    return {row: require_whole("seed", seed[row], 0) for row in rows if seed[row] is not None}


def shared_seed(seeds: dict[int, int], copies: int, rng: np.random.Generator) -> int:
    """One seed that depends on all of `seeds`, and on `rng` if some copy has none."""
    entropy = list(seeds.values())
    if len(seeds) < copies:
        # The other copies run on, and must not meet the same noise again whenever a seed recurs.
        entropy += [*seeds, int(rng.integers(2**63))]
    elif entropy == list(range(entropy[0], entropy[0] + copies)):
        return entropy[0]
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])
