"""What an agent sees: a part for the units, the problem's clock, and any changing demand.

The units' part is each unit's wear or reading and then each unit's failed flag. Beliefs, and the
readings of inspections, come instead as one row for each unit. The demand shows its size as a share
of the largest, and a flag for each of its phases.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from cbmp_gym._system import States, System
from cbmp_gym._utils import Array, Floats, Ints, helper, kernel, require_choice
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
        plain: Whether they are laid out as by `observe`.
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
        self.unit_columns = columns.reshape(-1, width, order="F" if self.plain else "C")
        self.size = observation_size(system) + (width - 2) * system.units

    def observe(self, seen: States, levels: Floats, phases: Ints) -> Floats:
        """(batch, size) float32, given the readings as `levels` too."""
        system = self._system
        countdown, age = (np.array(clock, dtype=np.int64) for clock in (seen.countdown, seen.age))
        plain = observe(system, levels, countdown, age, phases)
        if self.plain:
            return plain
        if not self.believes:
            rows = seen.wear[:, :, None] + 1 == np.arange(self.unit_columns.shape[1])
        elif system.hidden:
            rows = seen.belief
        else:
            rows = np.floor(levels)[:, :, None] == np.arange(system.levels + 1)
        if self.believes and self._summarises:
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


def observe(system: System, levels: Floats, countdown: Ints, age: Ints, phases: Ints) -> Floats:
    """(batch, size) float32."""
    observations = np.empty((len(levels), _size_without_demand(system)), np.float32)
    _observe_batch(pack_rules(system), levels, countdown, age, observations)
    if system.phases == 1:
        return observations
    demand = _demand_entries(system.demand.multipliers).take(phases, axis=0)
    return np.concatenate([observations, demand], 1)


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


@helper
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
