"""What an agent sees: each unit's wear, each unit's failed flag, the problem's clock, and
any changing demand: its size as a share of the largest, and a flag for each of its phases."""

from functools import lru_cache
from typing import Any

import numpy as np

from cbmp_gym._system import System
from cbmp_gym._utils import Array, Floats, Ints, inlined, kernel
from .dynamics import pack_rules

# The number of entries that each kind of clock takes.
_NO_CLOCK, _TIME, _VISIT = 0, 1, 3


def _size_without_demand(system: System) -> int:
    clock = _TIME if system.finite else _VISIT if system.visits.called else _NO_CLOCK
    return 2 * system.units + clock


def observation_size(system: System) -> int:
    return _size_without_demand(system) + (system.phases > 1) * (1 + system.phases)


def observe(system: System, levels: Floats, countdown: Ints, age: Ints, phases: Ints) -> Floats:
    """(batch, size) float32."""
    observations = np.empty((len(levels), _size_without_demand(system)), np.float32)
    _observe_batch(pack_rules(system), levels, countdown, age, observations)
    if system.phases == 1:
        return observations
    return np.concatenate([observations, _demand_entries(system.demand.multipliers)[phases]], 1)


@lru_cache(maxsize=16)
def _demand_entries(multipliers: tuple[float, ...]) -> Floats:
    """(phases, 1 + phases) float32."""
    sizes = np.array(multipliers) / (max(multipliers) or 1.0)
    return np.column_stack([sizes, np.eye(len(sizes))]).astype(np.float32)


def read_clock(system: System, observations: Floats) -> tuple[Ints, Ints, Ints]:
    """The countdown, age and phase (batch,) that observations show. One not shown is 0."""
    size = _size_without_demand(system)
    last = observations[:, size - 1] * (size > 2 * system.units)
    spans = system.planning_periods, system.horizon_periods
    countdown, age = (np.rint(last * span).astype(np.int64) for span in spans)
    return countdown, age, observations[:, -system.phases :].argmax(axis=1)


@kernel
def _observe_batch(packed: Array, levels: Floats, countdown: Ints, age: Ints, out: Floats) -> None:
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
