"""A system: one frozen description of a problem. docs/models.md has the mathematics.

Everything that steps, solves, bounds or draws a problem reads its parts, and not its name.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import MISSING, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbmp_gym._utils import Array, Floats, InputError, Ints
from .demand import Demand
from .parts import Clock, Kind, Visits
from .sensors import Inspection
from .state import State
from .stock import NO_LIMIT, Stock
from .table import Table
from .wear import GammaWear, MatrixWear, by_level

# The `structure` that the bounds for fleets, and their policies, can serve.
_OF_FLEETS = {
    *("GammaWear", "SharedLoadWear", "MatrixWear", "curve", "rounding", "capacity", "period"),
    *("called", "chosen", "charge_shortage", "planning_periods", "setup_cost", "crew"),
    *("has_target", "target", "shortage_penalty", "shortage_cost", "surplus_bonus"),
    *("required", "downtime_penalty", "multipliers", "transitions"),
}


@dataclass(frozen=True)
class System:
    """Attributes:
    name: For messages only.
    kinds: The different units. All have the same type of law and, unless they are
        `labelled`, the same levels and rate steps.
    units: How many there are in all.
    pattern: Each one's position in `kinds`; empty if there is one kind.
    output_unit: In the user's unit of output, the one in which capacities and the demand are here.
    """

    name: str
    kinds: tuple[Kind, ...]
    units: int
    visits: Visits
    demand: Demand
    clock: Clock
    pattern: tuple[int, ...] = ()
    output_unit: float = 1.0
    stock: Stock = NO_LIMIT

    def __hash__(self) -> int:
        # Caches hash it in every period, so this must not grow with the units.
        return hash((self.kinds[0], self.units, self.visits, self.demand.target, self.clock))

    @property
    def unit(self) -> Kind:
        """The only kind, for code that serves no other systems."""
        (unit,) = self.kinds
        return unit

    @cached_property
    def kind_of(self) -> Ints:
        """(units,)"""
        return np.array(self.pattern) if self.pattern else np.zeros(self.units, dtype=np.int64)

    @cached_property
    def kind_sizes(self) -> tuple[int, ...]:
        return tuple(np.bincount(self.kind_of).tolist())

    @cached_property
    def capacities(self) -> Floats:
        """(units,)"""
        return self.by_unit(lambda kind: float(kind.capacity))

    @cached_property
    def capacity(self) -> float:
        return float(self.capacities.sum())

    @cached_property
    def repair_costs(self) -> Floats:
        """(2, units) the preventive and the corrective cost."""
        costs = [(kind.preventive_cost, kind.corrective_cost) for kind in self.kinds]
        return np.ascontiguousarray(np.array(costs, dtype=np.float64)[self.kind_of].T)

    @cached_property
    def failure_levels(self) -> Floats:
        """(units,), or (1,) if all are the same."""
        limits = np.array([kind.wear.failure_level for kind in self.kinds], dtype=np.float64)
        return limits[self.kind_of] if np.ptp(limits) else limits[:1]

    @cached_property
    def levels(self) -> int:
        """The level of failure, or else the highest state of any unit; at least 1."""
        return max(1, *(kind.wear.levels for kind in self.kinds))

    @cached_property
    def rate_steps(self) -> int:
        return max(kind.wear.rate_steps for kind in self.kinds)

    def by_unit(self, of_kind: Callable[[Kind], Any]) -> Array:
        """(units,) something that each kind has."""
        return np.array([of_kind(kind) for kind in self.kinds])[self.kind_of]

    def table_of(self, unit: int) -> Table:
        return self.kinds[self.kind_of[unit]].table

    @cached_property
    def unit_names(self) -> tuple[str, ...]:
        """Each unit's kind's label, or "unit", with a number wherever several share it."""
        labels = self.by_unit(
            lambda kind: (kind.own_table and kind.table.labels and kind.table.labels.kind) or "unit"
        ).tolist()
        counts, seen, names = Counter(labels), Counter[str](), []
        for label in labels:
            seen[label] += 1
            names.append(f"{label} {seen[label]}" if counts[label] > 1 else label)
        return tuple(names)

    @cached_property
    def unit_steps(self) -> Ints:
        """(units,) each one's own `rate_steps`."""
        return self.by_unit(lambda kind: kind.wear.rate_steps)

    @cached_property
    def repair_counts(self) -> Ints:
        """(units,) how many repairs each can choose from."""
        return self.by_unit(lambda kind: len(kind.table.repairs) if self.has_tables else 1)

    @cached_property
    def start_levels(self) -> Ints:
        """(units,)"""
        return self.by_unit(lambda kind: kind.table.start if self.has_tables else 0)

    def start(self, batch: int) -> State:
        levels = np.tile(self.start_levels.astype(np.float64), (batch, 1))
        return State.of(levels, orders=np.zeros(self.stock.lead_periods))

    @cached_property
    def longest_outage(self) -> int:
        """In periods. It is 0 for `labelled` units, whose busy states are like any other."""
        tables = (kind.table for kind in self.kinds if self.has_tables)
        return max((int(table.as_seen[:, 1].max()) for table in tables), default=0)

    def as_seen(self, levels: ArrayLike) -> Ints:
        """(..., units, 2) each unit's `Table.as_seen`."""
        states = np.asarray(levels).astype(np.int64)
        seen = np.empty((*states.shape, 2), np.int64)
        for number, kind in enumerate(self.kinds):
            own = self.kind_of == number
            seen[..., own, :] = kind.table.as_seen[states[..., own]]
        return seen

    def features_of(self, kind: Kind) -> Floats:
        """(states, entries) what an agent observes of a unit of this kind."""
        table = kind.table
        if self.labelled:
            return np.eye(table.states) if table.features is None else table.features
        level, out = table.as_seen.T
        outage = [out / self.longest_outage] if self.longest_outage else []
        return np.column_stack([level / self.levels, table.failed, *outage])

    @cached_property
    def structure(self) -> frozenset[str]:
        """The type of its wear law, and every optional field of its parts that is in use.

        A shortcut lists those that it can serve, and so refuses any that it has never heard of.
        """
        laws = [kind.wear for kind in self.kinds]
        parts: list[Any] = [self.visits, self.demand, self.clock, self.stock, *self.kinds, *laws]
        in_use = frozenset(
            field.name
            for part in parts
            for field in fields(part)
            if field.default is not MISSING and getattr(part, field.name) != field.default
        )
        tables = (kind.table.structure for kind in self.kinds if self.has_tables)
        return in_use.union({type(laws[0]).__name__}, *tables)

    @property
    def has_tables(self) -> bool:
        """Whether its units have tables of their own."""
        return self.kinds[0].own_table is not None

    @cached_property
    def labelled(self) -> bool:
        """Whether a unit's states are mere numbers, and not levels of wear that end in failure."""
        return self.has_tables and self.kinds[0].table.labels is not None

    @property
    def names_repairs(self) -> bool:
        """Whether it matters which repair a unit gets, and not just whether it is maintained."""
        return bool(self.structure & {"labels", "repairs"})

    @property
    def has_rates(self) -> bool:
        """Whether the operator chooses production rates."""
        return self.rate_steps > 0

    @property
    def grid_parameter(self) -> str:
        """The parameter that sets `levels`, for messages."""
        if self.labelled:
            return "the number of states"
        return "levels" if self.has_rates else "failure_level"

    @property
    def conditions(self) -> Array:
        """What wear can depend on: each rate of the grid, or each number of working units."""
        return self.kinds[0].wear.conditions(self.units)

    @property
    def gamma(self) -> GammaWear:
        """The wear law, for code that only serves one kind with gamma wear."""
        assert isinstance(self.unit.wear, GammaWear)
        return self.unit.wear

    @cached_property
    def uniform_wear(self) -> bool:
        """Whether a period's wear never depends on the level."""
        return all(kind.wear.uniform for kind in self.kinds)

    @cached_property
    def is_plant(self) -> bool:
        """Whether it goes beyond the papers' models, whose shortcuts then do not apply."""
        alike = len(self.kinds) == 1 and self.unit.capacity == 1 and self.uniform_wear
        steady = self.demand.multipliers == (1.0,) and self.demand.target <= self.units
        return not (alike and steady) or self.visits.crew > 0 or self.has_tables

    @cached_property
    def hidden(self) -> bool:
        """Whether a policy sees readings in place of the wear."""
        return any(kind.sensor for kind in self.kinds)

    @cached_property
    def inspects(self) -> bool:
        """Whether readings come from paid inspections, and not from a gauge in every period."""
        return isinstance(self.kinds[0].sensor, Inspection)

    @cached_property
    def inspection_costs(self) -> Floats:
        """(units,)"""
        return self.by_unit(lambda kind: float(getattr(kind.sensor, "cost", 0.0)))

    @cached_property
    def revealed(self) -> "System":
        """The same system with every level seen, for nothing."""
        if not self.hidden:
            return self
        seen = [replace(kind, sensor=None) for kind in self.kinds]
        kinds = tuple(dict.fromkeys(seen))
        merged = np.array([kinds.index(kind) for kind in seen])[self.kind_of]
        return replace(self, kinds=kinds, pattern=tuple(merged.tolist()) * (len(kinds) > 1))

    def require_seen(self, job: str) -> None:
        """Refuse a `job` that would take the readings for the wear itself."""
        if self.hidden:
            instead = "" if self.inspects else "Set reading_sd=0, or "
            raise InputError(
                f"{job} needs the wear to be seen, and in this {self.name} it is hidden. "
                + f"{instead}use solve, evaluate or simulate.".capitalize()
            )

    @property
    def discounted(self) -> bool:
        return self.clock.discount < 1

    @property
    def period(self) -> float:
        return self.clock.period

    @property
    def per_period(self) -> float:
        """What turns a cost without a horizon into the average cost of a period."""
        return 1 - self.clock.discount if self.discounted else self.period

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
    def stages(self) -> int:
        """How many values a state's clock takes: the period if `finite`, and else the countdown."""
        return self.horizon_periods or self.planning_periods + 1

    @property
    def phases(self) -> int:
        return self.demand.phases

    @property
    def layers(self) -> int:
        """A state is its levels and its `layer`."""
        return self.phases * self.stages

    def layer(self, phases: Ints, clocks: Ints) -> Ints:
        """(batch,) the number of each pair of a phase and a clock."""
        return phases * self.stages + clocks

    def layer_of(self, state: State) -> Ints:
        return self.layer(state.phases, state.age if self.finite else state.countdown)

    @property
    def is_fleet(self) -> bool:
        """Whether it has one of the two structures that the bounds and fleet policies assume."""
        visits, demand = self.visits, self.demand
        if self.has_rates:
            shared = demand.has_target and not demand.required and visits.called
        else:
            shared = demand.required > 0 and not demand.has_target and not visits.called
        return shared and visits.chosen and self.revealed.structure <= _OF_FLEETS

    @property
    def cost_terms(self) -> tuple[str, ...]:
        terms = ["setup"] * bool(self.visits.chosen or self.visits.setup_cost)
        if self.has_tables:
            booked = (term for kind in self.kinds for pair in kind.table.terms for term in pair)
            terms += dict.fromkeys(booked)
            terms += ["running"] * bool(self.structure & {"labels", "running_cost"})
            terms += ["holding"] * self.stock.limited
        else:
            terms += ["preventive", "corrective"]
        if self.demand.has_target:
            terms += ["shortage_penalty", "shortfall", "surplus"]
        elif self.has_rates:
            terms.append("lost_revenue")
        terms += ["downtime"] * bool(self.demand.required) + ["inspection"] * self.inspects
        return tuple(terms)

    @property
    def has_duty(self) -> bool:
        """Whether it can fall short of a target, or of the units that are required."""
        return self.demand.target > 0 or self.demand.required > 0

    @property
    def has_availability(self) -> bool:
        return self.has_duty or self.units == 1

    @property
    def target_tolerance(self) -> float:
        """A total this near the target meets it. It covers the rounding of float32 actions."""
        return 1e-7 * self.capacity

    @property
    def target_steps(self) -> int:
        """The fewest rate steps, summed over the units, that meet the target. Not for a plant."""
        return max(0, math.ceil((self.demand.target - self.target_tolerance) * self.rate_steps))

    @property
    def spare_units(self) -> int:
        """How many units can be down without a penalty. Not for a plant with a target."""
        for_target = math.ceil(self.target_steps / max(self.rate_steps, 1))
        return self.units - max(for_target, self.demand.required)

    @property
    def usual_rate(self) -> float:
        """The rate of an even share of the mean load."""
        demand = self.demand
        if not demand.has_target or self.labelled:
            return 1.0
        return float(demand.shares @ np.minimum(demand.targets / self.capacity, 1))

    @cached_property
    def typical_life(self) -> float:
        """Roughly the periods from new to failed and renewed, for the longest-lived unit."""
        rate = self.usual_rate
        laws = ((kind.wear, kind.wear.usual_increment(self.units, rate)) for kind in self.kinds)
        lives = [
            law.levels / increment for law, increment in laws if increment and not self.labelled
        ]
        for kind in self.kinds:
            if self.labelled and isinstance(kind.wear, MatrixWear):
                # A life begins at the start, or with a repair.
                firsts = np.append(kind.table.leads_to[kind.table.leads_to >= 0], kind.table.start)
                lives.append(float(kind.wear.lives[firsts].max()))
        waits = self.planning_periods + self.longest_outage + self.stock.lead_periods
        life = 1 + waits + max(lives, default=0.0)
        # A whole number must stay whole, whatever the rounding in the user's units of measure.
        return round(life) if math.isclose(life, round(life), rel_tol=1e-12) else life

    @property
    def smallest_cost(self) -> float:
        """The cheapest thing that is not free, in the optimum's units; 0 only if all is free.

        An event counts once in a unit's life, and a cost of time for the whole of it.
        """
        demand, output = self.demand, float(self.capacities.min())
        life = (self.horizon_periods or self.typical_life) * self.period
        events = (*np.unique(self.repair_costs).tolist(), self.visits.setup_cost)
        rates = [demand.revenue * max(demand.multipliers), demand.shortage_penalty]
        rates += [demand.shortage_cost * output, demand.surplus_bonus * output]
        rates.append(self.stock.holding_cost)
        costs = [*events, demand.downtime_penalty, *(rate * life for rate in rates)]
        costs += np.unique(self.inspection_costs).tolist()
        for table in (kind.table for kind in self.kinds if self.has_tables):
            costs += np.unique(np.abs(table.running_cost) * life / self.period).tolist()[:2]
            costs += np.unique(np.abs(table.repair_cost)).tolist()[:2]
        is_total = self.finite or self.discounted
        return min(filter(None, costs), default=0.0) / (1 if is_total else life)

    @cached_property
    def can_profit(self) -> bool:
        """Whether a period's cost can be negative."""
        tables = (kind.table for kind in self.kinds if self.has_tables)
        return self.demand.surplus_bonus > 0 or any((table.costs < 0).any() for table in tables)

    def wear_matrices(self) -> Floats:
        """(kinds, conditions, levels + 1, levels + 1) the chance of each next level."""
        return np.array([by_level(kind.wear, self.conditions) for kind in self.kinds])

    def to_wear(self, levels: ArrayLike) -> Floats:
        """The wear at the lower edge of each level (..., units); exactly the limit when failed."""
        levels, limits = np.asarray(levels, order="C"), self.failure_levels
        if self.labelled:
            return levels.astype(np.int64)
        if self.longest_outage and (levels > self.levels).any():
            levels = np.where(levels > self.levels, self.as_seen(levels)[..., 0], levels)
        return np.where(levels >= self.levels, limits, levels * limits / self.levels)

    def to_levels(self, wear: ArrayLike) -> Ints:
        """The level that holds each amount of wear (..., units); `levels` only when failed."""
        wear, limits = np.asarray(wear), self.failure_levels
        if self.labelled:
            bad = ~((wear >= 0) & (wear <= limits) & (wear == np.floor(wear)))
            for *row, unit in np.argwhere(bad)[:1]:
                raise InputError(
                    f"The state of {self.unit_names[unit]} cannot be {wear[*row, unit]:g}. Give a "
                    f"whole number from 0 to {self.table_of(unit).states - 1}."
                )
            return wear.astype(np.int64)
        levels = np.minimum(wear * (self.levels / limits) + 1e-9, self.levels - 1)
        return np.where(wear >= limits, self.levels, levels).astype(np.int64)

    def to_fractional_levels(self, wear: ArrayLike) -> Floats:
        """Wear in levels, without rounding; exactly `levels` only when failed."""
        wear, limits = np.ascontiguousarray(wear, dtype=np.float64), self.failure_levels
        if self.labelled:
            return self.to_levels(wear).astype(np.float64)
        levels = np.minimum(wear * self.levels / limits, math.nextafter(self.levels, 0))
        return np.where(wear >= limits, float(self.levels), levels)
