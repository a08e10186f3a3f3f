"""Steppers that keep what a policy may know of a run: the readings, and any memory of them.

As in `sampling`, the draws never depend on the state or the decisions.
"""

import math
from functools import cached_property

import numpy as np

from cbmp_gym._system import (
    NO_READING,
    CheckedDecisions,
    Past,
    State,
    States,
    System,
    select,
    states_of,
)
from cbmp_gym._utils import Bools, Floats, Ints, row_kernel
from .actions import ActionLayout
from .beliefs import Bayes
from .draws import draw, draw_from
from .dynamics import apply_decisions
from .observations import Observer
from .stepper import Stepper

# A starting level that `begin` is to draw from the unit's `start`.
UNKNOWN_LEVEL = -1.0
# This margin keeps a reading below the failure level in the user's unit too.
_JUST_BELOW = 1 - 4 * math.ulp(1.0)
Outcome = tuple[Floats, Floats, Floats]


class MemoryStepper(Stepper):
    """A `Stepper` whose policies may have memory. Call `begin` before its first step.

    Attributes:
        readings: (batch, units) in levels, like `levels`.
        past: The memories that its policies have asked for.
    """

    def __init__(
        self,
        system: System,
        batch: int,
        wear: str,
        layout: ActionLayout | None,
        observer: Observer | None,
    ) -> None:
        super().__init__(system, batch, wear, layout)
        self._observer, self._on_grid = observer, wear == "grid"
        self.readings = np.zeros_like(self.levels) if system.hidden else self.levels
        self.past = Past(Bayes(system))

    def keep_to_grid(self, layout: ActionLayout) -> None:
        super().keep_to_grid(layout)
        self._on_grid = True

    def _shown(self) -> States:
        states = states_of(self.system, self.as_read())
        return states._replace(wear=self.readings.copy()) if self.system.inspects else states

    def as_read(self) -> State:
        return self.state._replace(levels=self.readings)

    def seen(self) -> States:
        states = self._shown()
        states.past = self.past
        return states

    def observe(self) -> Floats:
        assert self._observer
        return self._observer.observe(self.seen, self.as_read())

    def begin(self, rows: Bools | slice, rng: np.random.Generator) -> None:
        starting = np.zeros(len(self.age), dtype=np.bool_)
        starting[rows] = True
        self._first_readings(starting, rng)
        if starting.all():
            self.past = Past(self.past.bayes, self._shown())
        elif starting.any():
            self.past = self.past.restarted(starting, select(self._shown(), starting))
        if self._observer and self._observer.believes and self.system.hidden:
            self.past.recall(self.past.bayes)

    def step(self, chosen: CheckedDecisions, rng: np.random.Generator) -> Outcome:
        """As for a `Stepper`. The observations mean something only if it has a `Observer`."""
        observations, rewards, costs = self._period(chosen, rng)
        self.past = self.past.after(chosen, self._shown() if self.past else None)
        return self.observe() if self._observer else observations, rewards, costs

    def _first_readings(self, rows: Bools, rng: np.random.Generator) -> None:
        """Set them, and draw any starting level that is unknown."""

    def _period(self, chosen: CheckedDecisions, rng: np.random.Generator) -> Outcome:
        return super().step(chosen, rng)


class _GaugeStepper(MemoryStepper):
    def _first_readings(self, rows: Bools, rng: np.random.Generator) -> None:
        levels = self.levels[rows]
        self.readings[rows] = self._read(levels, rng) * (levels > 0)

    def _period(self, chosen: CheckedDecisions, rng: np.random.Generator) -> Outcome:
        if self.system.visits.crew:
            # The crew, too, knows the most worn units only by their readings.
            asked = apply_decisions(self.system, self.as_read(), chosen)
            chosen.maintain[:] = asked.maintained
        outcome = super()._period(chosen, rng)
        self.readings[:] = self._read(self.levels, rng)
        return outcome

    def _read(self, levels: Floats, rng: np.random.Generator) -> Floats:
        readings, top = rng.standard_normal(levels.shape), float(self.system.levels)
        _read_gauges(levels, self._noise_sd, top, self._on_grid, readings)
        return readings

    @cached_property
    def _noise_sd(self) -> Floats:
        """(units,) in levels."""
        by_kind = [getattr(kind.sensor, "sd", 0.0) for kind in self.system.kinds]
        return np.array(by_kind, dtype=np.float64)[self.system.kind_of]


@row_kernel()
def _read_gauges(levels: Floats, sd: Floats, top: float, on_grid: bool, readings: Floats) -> None:
    """Turn the standard normal draws in `readings` (batch, units) into readings."""
    highest = top - 1 if on_grid else top * _JUST_BELOW
    for unit in range(len(sd)):
        for row in range(len(levels)):
            level = levels[row, unit]
            noisy = level + sd[unit] * readings[row, unit]
            noisy = min(max(np.floor(noisy + 0.5) if on_grid else noisy, 0.0), highest)
            readings[row, unit] = noisy if level < top else level


class _InspectionStepper(MemoryStepper):
    def renew(self, rows: Bools) -> None:
        super().renew(rows)
        self.levels[rows] = UNKNOWN_LEVEL

    def _first_readings(self, rows: Bools, rng: np.random.Generator) -> None:
        system, levels = self.system, self.levels[rows]
        starts = np.array([kind.start for kind in system.kinds])[system.kind_of]
        drawn = draw(np.broadcast_to(starts, (*levels.shape, system.levels + 1)), rng)
        self.levels[rows] = np.where(levels == UNKNOWN_LEVEL, drawn, levels)
        self.readings[rows] = NO_READING

    def _period(self, chosen: CheckedDecisions, rng: np.random.Generator) -> Outcome:
        system, levels = self.system, self.levels
        assert chosen.inspect is not None
        decided = apply_decisions(system, self.state, chosen)
        success, first_rows, probabilities = self._tables
        levels *= ~(chosen.maintain & (rng.random(levels.shape) < success))
        self._sampler.wear(levels, chosen.rates, rng)
        drawn = draw_from(probabilities, levels.astype(np.int64) + first_rows, rng)
        self.readings[:] = np.where(chosen.inspect, drawn, NO_READING)
        self.visited[:] = decided.visited
        self.age += 1
        return self.readings, 0.0 - decided.upkeep, decided.costs

    @cached_property
    def _tables(self) -> tuple[Floats, Ints, Floats]:
        """The chance that a repair works and the first row in the last table, both (batch, units)
        since NumPy is slow to broadcast over few units, and the chances of each reading."""
        kinds, kind_of = self.system.kinds, np.tile(self.system.kind_of, (len(self.age), 1))
        success = np.array([kind.repair_success for kind in kinds])[kind_of]
        probabilities = np.vstack([kind.reading_probabilities for kind in kinds])
        return success, kind_of * (self.system.levels + 1), probabilities


def memory_stepper(
    system: System,
    batch: int,
    wear: str = "grid",
    layout: ActionLayout | None = None,
    observer: Observer | None = None,
) -> MemoryStepper:
    """New copies of any system. Only an environment needs a `layout` and a `observer`."""
    kind = _GaugeStepper if system.hidden else MemoryStepper
    stepper = (_InspectionStepper if system.inspects else kind)(
        system, batch, wear, layout, observer
    )
    stepper.renew(np.ones(batch, dtype=np.bool_))
    return stepper
