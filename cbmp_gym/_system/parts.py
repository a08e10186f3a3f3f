"""The kinds of unit, the visits and the clock that a system is built from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cbmp_gym._utils import Floats
from .sensors import Sensor
from .table import Job, Table
from .wear import MatrixWear, WearLaw


@dataclass(frozen=True)
class Kind:
    """A small controlled Markov chain with costs: its transitions, and its `table`.

    Attributes:
        capacity: Its output at full rate.
        sensor: What is seen of its level; None if the level itself is.
        repair_success: The chance that maintenance works. It is below 1 only under inspections.
        start: Under inspections, the chance of each level when a run starts. Others start new.
        own_table: Without one, it works below its last level, and one repair makes it new. With
            labels, the two costs and `capacity` are only typical sizes.
    """

    wear: WearLaw
    preventive_cost: float
    corrective_cost: float
    capacity: float = 1.0
    sensor: Sensor | None = None
    repair_success: float = 1.0
    start: tuple[float, ...] = ()
    own_table: Table | None = None

    @cached_property
    def table(self) -> Table:
        costs = self.preventive_cost, self.corrective_cost
        return self.own_table or self.table_with(0.0, [Job.replacement(self.wear.levels, costs)])

    def table_with(self, running_cost: ArrayLike, jobs: Sequence[Job]) -> Table:
        """A table for its wear, given the cost (levels + 1,) of a period at full rate."""
        rates = np.array([0.0, 1.0] if self.wear.rate_steps else [1.0])
        running = np.outer(rates, np.broadcast_to(running_cost, self.wear.levels + 1))
        return Table.of_wear(rates * self.capacity, running, jobs)

    @property
    def states(self) -> int:
        return self.own_table.states if self.own_table else self.wear.levels + 1

    @cached_property
    def failure_probabilities(self) -> Floats:
        """(rates, states) of becoming `failed` in a period, for a unit with labels."""
        assert isinstance(self.wear, MatrixWear)
        return (self.wear.probabilities @ self.table.failed) * ~self.table.failed

    @property
    def reading_probabilities(self) -> Floats:
        """(levels + 1, readings)"""
        return self.sensor.probabilities if self.sensor else np.eye(self.wear.levels + 1)

    def maintenance_costs(self) -> Floats:
        """(levels + 1,) the cost of maintaining it, by its remaining levels."""
        failed = np.arange(self.wear.levels + 1) == 0
        return np.where(failed, self.corrective_cost, self.preventive_cost)


@dataclass(frozen=True)
class Visits:
    """How maintenance comes about. By default there is none.

    Attributes:
        called: Whether the operator schedules visits, `planning_periods` ahead.
        chosen: Whether the operator chooses the units to maintain; otherwise a visit renews all.
            If visits are not called, choosing any unit makes one at once.
        rebooked: Whether the next visit may be scheduled in the period of this one.
        charge_shortage: Whether a visit is also charged for the shortage that it finds.
        crew: The most units that one visit maintains; 0 if it can maintain them all.
    """

    called: bool = False
    chosen: bool = False
    rebooked: bool = False
    charge_shortage: bool = False
    planning_periods: int = 0
    setup_cost: float = 0.0
    crew: int = 0


@dataclass(frozen=True)
class Clock:
    """Attributes:
    period: The time from one decision to the next.
    horizon_periods: After this many periods the unit is maintained and the run ends, and the cost
        is the total. With 0 the run never ends, and the cost is the average per time unit.
    discount: If it is below 1, the cost is instead the sum over all periods, discounted by this.
    """

    period: float = 1.0
    horizon_periods: int = 0
    discount: float = 1.0
