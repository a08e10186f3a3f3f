"""What an agent sees: each unit's wear, each unit's failed flag, then the problem's clock."""

from typing import Any

from cbmp_gym._system import System
from cbmp_gym._utils import Array, Floats, Ints, inlined, kernel

# The number of entries that each kind of clock takes.
_NO_CLOCK, _TIME, _VISIT = 0, 1, 3


def observation_size(system: System) -> int:
    clock = _TIME if system.finite else _VISIT if system.visits.called else _NO_CLOCK
    return 2 * system.units + clock


@kernel
def observe_batch(packed: Array, levels: Floats, countdown: Ints, age: Ints, out: Floats) -> None:
    for row in range(len(levels)):
        observe_row(packed[0], levels, countdown, age, out, row)


@inlined
def observe_row(
    rules: Any, levels: Floats, countdown: Ints, age: Ints, out: Floats, row: int
) -> None:
    units = levels.shape[1]
    for unit in range(units):
        level = levels[row, unit]
        out[row, unit] = level * (1 / rules.levels)
        out[row, units + unit] = level >= rules.levels
    clock = out.shape[1] - 2 * units
    if clock == _TIME:
        out[row, 2 * units] = age[row] / rules.horizon_periods
    elif clock == _VISIT:
        periods = countdown[row]
        out[row, 2 * units] = periods > 0
        out[row, 2 * units + 1] = periods == 1
        out[row, 2 * units + 2] = periods * (1 / max(rules.planning_periods, 1))
