"""A system, and the plain parts that it is built from. docs/models.md has the mathematics.

Everything that steps, solves, bounds or draws a problem reads these parts, and not its name.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cbmp_gym._utils import Floats, Ints
from .wear import GammaWear, SharedLoadWear, WearTable


@dataclass(frozen=True)
class Unit:
    """A small controlled Markov chain with costs. Maintenance makes it new."""

    wear: GammaWear | SharedLoadWear
    preventive_cost: float
    corrective_cost: float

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
    """

    called: bool = False
    chosen: bool = False
    rebooked: bool = False
    charge_shortage: bool = False
    planning_periods: int = 0
    setup_cost: float = 0.0


@dataclass(frozen=True)
class Demand:
    """What is wanted of the units, and what falling short costs. By default nothing is.

    Attributes:
        revenue: Lost per time unit, for each unit of rate below 1. It needs no target.
        has_target: Whether the units' rates must total `target`.
        shortage_penalty: Per time unit below the target.
        shortage_cost, surplus_bonus: Per time unit, for each unit of output below or above it.
        required: A period that starts with fewer working units costs `downtime_penalty`.
    """

    revenue: float = 0.0
    has_target: bool = False
    target: float = 0.0
    shortage_penalty: float = 0.0
    shortage_cost: float = 0.0
    surplus_bonus: float = 0.0
    required: int = 0
    downtime_penalty: float = 0.0


@dataclass(frozen=True)
class Clock:
    """Attributes:
    period: The time from one decision to the next.
    horizon_periods: After this many periods the unit is maintained and the run ends, and the cost
        is the total. With 0 the run never ends, and the cost is the average per time unit.
    """

    period: float = 1.0
    horizon_periods: int = 0


@dataclass(frozen=True)
class System:
    """`units` copies of one `unit`. The `name` is for messages only."""

    name: str
    unit: Unit
    units: int
    visits: Visits
    demand: Demand
    clock: Clock

    @property
    def levels(self) -> int:
        return self.unit.wear.levels

    @property
    def failure_level(self) -> float:
        return self.unit.wear.failure_level

    @property
    def rate_steps(self) -> int:
        return self.unit.wear.rate_steps

    @property
    def has_rates(self) -> bool:
        """Whether the operator chooses production rates."""
        return self.rate_steps > 0

    @property
    def rates(self) -> Floats:
        return self.gamma.conditions(self.units)

    @property
    def gamma(self) -> GammaWear:
        """The wear law, for code that only serves systems with rates."""
        assert isinstance(self.unit.wear, GammaWear)
        return self.unit.wear

    @property
    def period(self) -> float:
        return self.clock.period

    @property
    def planning_periods(self) -> int:
        return self.visits.planning_periods

    @property
    def horizon_periods(self) -> int:
        return self.clock.horizon_periods

    @property
    def finite(self) -> bool:
        return self.clock.horizon_periods > 0

    @property
    def layers(self) -> int:
        """How many values a state's clock takes: the period if `finite`, and else the countdown."""
        return self.horizon_periods or self.planning_periods + 1

    @property
    def is_fleet(self) -> bool:
        """Whether it has one of the two structures that the bounds and fleet policies assume."""
        visits, demand = self.visits, self.demand
        if self.has_rates:
            shared = demand.has_target and not demand.required and visits.called
        else:
            shared = demand.required > 0 and not demand.has_target and not visits.called
        return shared and visits.chosen and not visits.rebooked and not self.finite

    @property
    def cost_terms(self) -> tuple[str, ...]:
        terms = ["setup"] * bool(self.visits.chosen or self.visits.setup_cost)
        terms += ["preventive", "corrective"]
        if self.demand.has_target:
            terms += ["shortage_penalty", "shortfall", "surplus"]
        elif self.has_rates:
            terms.append("lost_revenue")
        return (*terms, *["downtime"] * bool(self.demand.required))

    @property
    def target_tolerance(self) -> float:
        """A total this near the target meets it. It covers the rounding of float32 actions."""
        return 1e-7 * self.units

    @property
    def target_steps(self) -> int:
        """The fewest rate steps, summed over the units, that meet the target."""
        return max(0, math.ceil((self.demand.target - self.target_tolerance) * self.rate_steps))

    @property
    def spare_units(self) -> int:
        """How many units can be down without a penalty."""
        for_target = math.ceil(self.target_steps / max(self.rate_steps, 1))
        return self.units - max(for_target, self.demand.required)

    @property
    def typical_life(self) -> float:
        """Roughly the periods from new to failed and renewed, under an even share of the load."""
        rate = self.demand.target / self.units if self.demand.has_target else 1.0
        increment = self.unit.wear.usual_increment(self.units, rate)
        life = 1 + self.planning_periods + (self.levels / increment if increment else 0.0)
        # A whole number must stay whole, whatever the rounding in the user's units of measure.
        return round(life) if math.isclose(life, round(life), rel_tol=1e-12) else life

    @property
    def smallest_cost(self) -> float:
        """The cheapest thing that is not free, in the optimum's units; 0 only if all is free.

        An event counts once in a unit's life, and a cost of time for the whole of it.
        """
        unit, demand = self.unit, self.demand
        life = (self.horizon_periods or self.typical_life) * self.period
        events = (unit.preventive_cost, unit.corrective_cost, self.visits.setup_cost)
        rates = demand.revenue, demand.shortage_penalty, demand.shortage_cost, demand.surplus_bonus
        costs = [*events, demand.downtime_penalty, *(rate * life for rate in rates)]
        return min(filter(None, costs), default=0.0) / (1 if self.finite else life)

    def wear_table(self) -> WearTable:
        """A row for each condition: each rate of the grid, or each number of working units."""
        return self.unit.wear.table(self.unit.wear.conditions(self.units))

    def to_wear(self, levels: ArrayLike) -> Floats:
        """The wear at the lower edge of each level; exactly `failure_level` when failed."""
        levels = np.asarray(levels)
        wear = levels * float(self.failure_level) / self.levels
        return np.where(levels >= self.levels, self.failure_level, wear)

    def to_levels(self, wear: ArrayLike) -> Ints:
        """The level that holds each amount of wear; `levels` only when failed."""
        wear = np.asarray(wear)
        levels = np.minimum(wear * (self.levels / self.failure_level) + 1e-9, self.levels - 1)
        return np.where(wear >= self.failure_level, self.levels, levels).astype(np.int64)

    def to_fractional_levels(self, wear: ArrayLike) -> Floats:
        """Wear in levels, without rounding; exactly `levels` only when failed."""
        wear = np.ascontiguousarray(wear, dtype=np.float64)
        levels = np.minimum(wear * self.levels / self.failure_level, math.nextafter(self.levels, 0))
        return np.where(wear >= self.failure_level, float(self.levels), levels)
