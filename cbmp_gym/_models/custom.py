"""Units that the user gives as tables, under the visits and the target of load sharing."""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator

from cbmp_gym._system import System, Visits, at_rates, by_level
from cbmp_gym._utils import Flag, InputError, NonNegative
from .base import MOST_KINDS, MOST_UNITS, Crew, Discount, Problem
from .lists import Matrices, Multipliers
from .load_sharing import LoadSharing
from .options import Amount, LeadTime, Spares, stock_of
from .units import MOST_ENTRIES, Repair, Unit, as_kind, as_plain, read_kinds


class Custom(Problem):
    name: ClassVar[str] = "custom"

    kinds: Annotated[Any, PlainValidator(read_kinds), PlainSerializer(as_plain)] = Field(
        None, validate_default=True
    )
    setup_cost: NonNegative = 0.0
    planning_time: NonNegative = 0.0
    target: NonNegative = 0.0
    shortage_penalty: NonNegative = 0.0
    shortage_cost: NonNegative = 0.0
    surplus_bonus: NonNegative = 0.0
    shortage_before_repair: Flag = False
    crew: Crew = None
    demand: Multipliers = (1.0,)
    demand_transitions: Matrices = None
    discount: Discount = None
    spares: Spares = None
    lead_time: LeadTime = None
    holding_cost: Amount = 0.0

    if not TYPE_CHECKING:
        period: ClassVar[float] = 1.0
        wear_matrix: ClassVar[None] = None
        units = property(lambda self: sum(kind.count for kind in self.kinds))
        levels = failure_level = property(lambda self: self.system.levels)

    def _describe(self) -> System:
        if self.units > MOST_UNITS or len(self.kinds) > MOST_KINDS:
            raise InputError(
                f"kinds has {self.units:,} units in {len(self.kinds):,} tables, and the limits are "
                f"{MOST_UNITS:,} and {MOST_KINDS:,}. Give fewer."
            )
        # The engine keeps every kind's tables at the size of the largest.
        sizes = [(*np.shape(kind.transitions)[::-1], 1)[1:3] for kind in self.kinds]
        states, rates = np.max(sizes, axis=0).tolist()
        if len(self.kinds) * rates * states**2 > 4 * MOST_ENTRIES:
            raise InputError(
                f"kinds x most rates x most states squared exceeds {4 * MOST_ENTRIES:,}. Use fewer "
                "states or rates, and count for like units."
            )
        given = [as_kind(kind) for kind in self.kinds]
        numbers = {kind: number for number, kind in enumerate(dict.fromkeys(given))}
        pattern = np.repeat([numbers[kind] for kind in given], [kind.count for kind in self.kinds])
        visits = Visits(
            called=True,
            chosen=True,
            charge_shortage=self.shortage_before_repair,
            planning_periods=self._periods("planning_time"),
            setup_cost=self.setup_cost,
            crew=self._crew(self.crew),
        )
        prices = {name: getattr(self, name) for name in _PER_TIME}
        demand = self._demand(has_target=True, target=self.target, **prices)
        parts = visits, demand, self._clock(), tuple(pattern.tolist()) * (len(numbers) > 1)
        return System(self.name, tuple(numbers), self.units, *parts, stock=stock_of(self))


_PER_TIME = "shortage_penalty", "shortage_cost", "surplus_bonus"


def to_tables(problem: Problem) -> Problem:
    """A load-sharing problem as a `custom` one, as a start for a model of your own.

    A state is a level of wear, and an agent observes the wear as a share and whether the unit has
    failed. The states of any repair times follow the levels. A `custom` period is one time unit,
    so its average is `period` times the original's.

    Examples:
        >>> tables = cbmp_gym.to_tables(cbmp_gym.problem("load-sharing", levels=50, rate_steps=5))
        >>> (kind,) = tables.kinds
        >>> kind.count, kind.transitions.shape, kind.repairs[0].name
        (2, (6, 51, 51), 'replacement')
    """
    if not isinstance(problem, LoadSharing):
        raise InputError(f"to_tables takes a load-sharing problem, not {problem!r:.60}. Give one.")
    system, period = problem.system, problem.period
    system.require_seen("to_tables")
    firsts = np.flatnonzero(np.diff(system.kind_of, prepend=-1))
    if (
        len(firsts) * (system.rate_steps + 1) * max(k.states for k in system.kinds) ** 2
        > MOST_ENTRIES
    ):
        raise InputError(
            f"The tables would have over {MOST_ENTRIES:,} entries. Lower levels or rate_steps, and "
            "list like units next to each other."
        )
    kinds = []
    for first, count in zip(firsts, np.diff(firsts, append=system.units), strict=True):
        kind = system.kinds[system.kind_of[first]]
        table = kind.table
        jobs = zip(table.repairs, table.repair_cost, table.leads_to, table.spare, strict=True)
        repairs = [
            Repair(
                name=name,
                cost=cost,
                leads_to=to.clip(0),
                allowed=np.flatnonzero(to >= 0),
                spare=spare,
            )
            for name, cost, to, spare in jobs
        ]
        kinds.append(
            Unit(
                transitions=table.with_outages(by_level(kind.wear, system.conditions)),
                count=int(count),
                output=table.output[-1] * system.output_unit,
                running_cost=at_rates(table.running_cost, system.conditions),
                repairs=repairs,
                busy=np.flatnonzero(table.busy),
                features=system.features_of(kind),
            )
        )
    shared = {name: getattr(problem, name) for name in Custom.model_fields.keys() - {"kinds"}}
    shared |= {name: shared[name] * period for name in (*_PER_TIME, "holding_cost")}
    shared |= {
        "planning_time": system.planning_periods,
        "lead_time": system.stock.lead_periods or None,
    }
    return Custom(kinds=kinds, **shared)
