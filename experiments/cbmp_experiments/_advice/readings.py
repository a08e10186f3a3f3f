"""Today's state, from readings and times in the user's units."""

import math
from collections.abc import Sequence

import numpy as np

from cbmp_experiments._demand import require_position
from cbmp_gym import InputError, States
from cbmp_gym._system import System


def read_state(
    system: System,
    readings: Sequence[str],
    visit_in: float | None,
    time: float | None,
    demand: int | None = None,
) -> States:
    """A batch of one state. Each of `readings` may hold several, with commas between."""
    texts = (reading.strip().removeprefix("[").removesuffix("]") for reading in readings)
    wear = [_wear(system, word.strip()) for text in texts for word in text.split(",")]
    if len(wear) != system.units:
        resizable = system.visits.chosen and len(system.kinds) == 1
        resize = f", or add --set units={len(wear)}" * resizable
        raise InputError(
            f"--wear gives {len(wear)} reading(s), and the problem has {system.units} unit(s). "
            f"Give one for each, with a point for decimals{resize}."
        )
    clocks = _countdown(system, visit_in), _age(system, time), require_position(system, demand)
    return States(np.minimum([wear], system.failure_levels), *np.array(clocks)[:, None])


def _wear(system: System, word: str) -> float:
    if word.lower() == "failed":
        return math.inf
    try:
        wear = float(word)
    except ValueError:
        wear = math.nan
    if not 0 <= wear < math.inf:
        raise InputError(
            f"Cannot read the wear {word!r}. Give a number from 0 (new) upwards, or `failed`."
        )
    if not system.has_rates and wear < system.levels and wear != int(wear):
        raise InputError(
            f"Wear in parallel is a whole level, not {word}. "
            f"Give 0 to {system.levels - 1}, or `failed`."
        )
    return wear


def _countdown(system: System, visit_in: float | None) -> int:
    if visit_in is None:
        return 0
    if not system.planning_periods:
        raise InputError(
            "This problem has no planning time, so no visit can be pending. Leave out --visit-in."
        )
    reason = "a visit scheduled in an earlier period is nearer than planning_time"
    return 1 + _periods(system, "--visit-in", visit_in, system.planning_periods, reason)


def _age(system: System, time: float | None) -> int:
    if not system.finite:
        if time is not None:
            raise InputError(f"Decisions in {system.name} do not depend on time. Leave out --time.")
        return 0
    if time is None:
        raise InputError("single-unit needs the time since the unit was new. Give it with --time.")
    reason = "the unit is maintained at the horizon"
    return _periods(system, "--time", time, system.horizon_periods, reason)


def _periods(system: System, flag: str, time: float, count: int, reason: str) -> int:
    """`time` as a whole number of periods below `count`."""
    periods = time / system.period
    if not 0 <= periods <= count - 1 + 1e-6:
        last = (count - 1) * system.period
        span = f"a time from 0 to {last:g}" if last else "0"
        raise InputError(f"{flag} cannot be {time:g}. Give {span}: {reason}.")
    if abs(periods - round(periods)) > 1e-6:
        raise InputError(
            f"{flag} ({time:g}) is not a whole number of periods ({system.period:g}). "
            f"Give a multiple, such as {round(periods) * system.period:g}."
        )
    return round(periods)
