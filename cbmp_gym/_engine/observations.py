"""What an agent sees: a part for the units, the problem's clock, and any changing demand.

The units' part is each unit's wear or reading and then each unit's failed flag. Beliefs, and the
readings of inspections, come instead as one row for each unit. The demand shows its size as a share
of the largest, and a flag for each of its phases.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cbmp_gym._system import NO_READING, States, System
from cbmp_gym._utils import (
    Array,
    Floats,
    Ints,
    helper,
    keep_rolled,
    local_copy,
    require_choice,
    row_kernel,
)
from .dynamics import pack_rules

# The number of entries that each kind of clock takes.
_NO_CLOCK, _TIME, _VISIT = 0, 1, 3
OBSERVATION_KINDS = ("reading", "belief")
# A belief over more working levels than this is summarised.
MOST_LEVELS_SHOWN = 20
_QUANTILES = (0.05, 0.5, 0.95)


class Sight:
    """The observations of one kind.

    Attributes:
        plain: Whether they are laid out as by `plain_observer`.
        unit_columns: (units, width) where each unit's entries are.
    """

    def __init__(self, system: System, observation: str) -> None:
        require_choice("observation", observation, OBSERVATION_KINDS)
        self._system, self.believes = system, observation == "belief"
        self.plain = not (self.believes or system.inspects)
        if self.believes:
            self._summarises = system.levels > MOST_LEVELS_SHOWN
            width = 3 + len(_QUANTILES) if self._summarises else system.levels + 1
        else:
            width = 1 + system.kinds[0].reading_chances.shape[1] if system.inspects else 2
        columns = np.arange(system.units * width)
        self._width, self._plainly = width, plain_observer(system)
        self.unit_columns = columns.reshape(-1, width, order="F" if self.plain else "C")
        self.size = observation_size(system) + (width - 2) * system.units

    def observe(
        self, seen: Callable[[], States], levels: Floats, countdown: Ints, age: Ints, phases: Ints
    ) -> Floats:
        """(batch, size) float32. A plain one reads the gauges' `levels`, and nothing `seen`."""
        system = self._system
        if system.inspects and not self.believes:
            readings, rows = seen().wear, np.empty((*levels.shape, self._width), np.float32)
            for entry in range(self._width):
                rows[:, :, entry] = readings == NO_READING + entry
            return rows.reshape(len(levels), self.size)
        plain = self._plainly(levels, countdown, age, phases)
        if self.plain:
            return plain
        if system.hidden:
            rows = seen().belief
        else:
            rows = np.floor(levels)[:, :, None] == np.arange(system.levels + 1)
        if self._summarises:
            rows = _summary(rows)
        parts = rows.reshape(len(rows), -1), plain[:, 2 * system.units :]
        return np.concatenate(parts, axis=1, dtype=np.float32)


def _summary(beliefs: Array) -> Floats:
    """The mean, the chance of failure, the standard deviation and the quantiles, as shares."""
    shares = np.linspace(0, 1, beliefs.shape[2])
    mean, below = beliefs @ shares, beliefs.cumsum(axis=2)
    spread = np.sqrt(np.maximum(beliefs @ shares**2 - mean**2, 0))
    quantiles = [shares[np.count_nonzero(below < chance, axis=2)] for chance in _QUANTILES]
    return np.stack([np.minimum(mean, 1), beliefs[:, :, -1], spread, *quantiles], axis=2)


def _size_without_demand(system: System) -> int:
    clock = _TIME if system.finite else _VISIT if system.visits.called else _NO_CLOCK
    return 2 * system.units + clock


def observation_size(system: System) -> int:
    return _size_without_demand(system) + (system.phases > 1) * (1 + system.phases)


def plain_observer(system: System) -> Callable[[Floats, Ints, Ints, Ints], Floats]:
    """From levels (batch, units) and countdowns, ages and phases (batch,) to (batch, size)."""
    sizes = np.array(system.demand.multipliers) / (max(system.demand.multipliers) or 1.0)
    demand = np.column_stack([sizes, np.eye(len(sizes))])[:, : None if len(sizes) > 1 else 0]
    return partial(
        _observe, pack_rules(system), demand.astype(np.float32), observation_size(system)
    )


def _observe(
    rules: Array,
    demand: Floats,
    size: int,
    levels: Floats,
    countdown: Ints,
    age: Ints,
    phases: Ints,
) -> Floats:
    """`demand` (phases, entries) is what each phase shows."""
    observations = np.empty((len(levels), size), np.float32)
    _observe_batch(rules, levels, countdown, age, demand, phases, observations)
    return observations


def read_clock(system: System, observations: Floats) -> tuple[Ints, Ints, Ints]:
    """The countdown, age and phase (batch,) that observations show. One not shown is 0."""
    size = _size_without_demand(system)
    last = observations[:, size - 1] * (size > 2 * system.units)
    spans = system.planning_periods, system.horizon_periods
    countdown, age = (np.rint(last * span).astype(np.int64) for span in spans)
    return countdown, age, observations[:, -system.phases :].argmax(axis=1)


@row_kernel()
def _observe_batch(
    packed: Array,
    levels: Floats,
    countdown: Ints,
    age: Ints,
    demand: Floats,
    phases: Ints,
    out: Floats,
) -> None:
    rules, size = local_copy(packed[0]), out.shape[1] - demand.shape[1]
    for row in range(len(levels)):
        observe_row(rules, levels, countdown, age, out, size, row)
        for entry in range(demand.shape[1]):
            keep_rolled()
            out[row, np.uint64(size + entry)] = demand[np.uint64(phases[row]), entry]


@helper
def observe_row(
    rules: Any, levels: Floats, countdown: Ints, age: Ints, out: Floats, size: int, row: int
) -> None:
    """The first `size` entries, which are all but the demand's."""
    units = levels.shape[1]
    for unit in range(units):
        level = levels[row, unit]
        out[row, unit] = level * (1 / rules.levels)
        out[row, units + unit] = level >= rules.levels
    clock = size - 2 * units
    if clock == _TIME:
        out[row, 2 * units] = age[row] / rules.horizon_periods
    elif clock == _VISIT:
        periods = countdown[row]
        out[row, 2 * units] = periods > 0
        out[row, 2 * units + 1] = periods == 1
        out[row, 2 * units + 2] = periods * (1 / max(rules.planning_periods, 1))
