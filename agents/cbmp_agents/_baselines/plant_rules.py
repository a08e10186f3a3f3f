"""The rules that plants use without condition monitoring: run to failure, and a calendar.

Both call a visit for any failed unit that can be repaired, and share the target about evenly.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from cbmp_gym import Decisions, States
from cbmp_gym._engine import Stepper, apply_decisions
from cbmp_gym._system import (
    NOT_ALLOWED,
    CheckedDecisions,
    Kind,
    State,
    System,
    Traits,
    WearOrder,
    at_rates,
    choice_type,
    recall,
    state_of,
    traits_for,
)
from cbmp_gym._utils import Array, Bools, Floats, Ints
from .base import Baseline
from .trial import trial_weights
from .tuning import cheapest

# Intervals are tried from the first of these shares of a life to the second.
_SHORTEST, _LONGEST, _INTERVALS = 1 / 30, 2.0, 40
# Each round of tuning takes about so many steps of a unit, and the next keeps this share of rules.
_UNIT_STEPS, _KEPT, _ROUNDS = 4_000_000, 0.2, 3
_FEWEST_RUNS, _MOST_RUNS = 2, 1024


class _Operator:
    """Carries out the repairs that are due, and those of failed units."""

    def __init__(self, system: System) -> None:
        self.system, steps = system, np.arange(system.rate_steps + 1) / max(system.rate_steps, 1)
        size = max(kind.states for kind in system.kinds)
        # By kind and state, the repair for a failure, and the output at each common rate step.
        self._corrective = np.zeros((len(system.kinds), size), np.int64)
        self._output = np.zeros((len(system.kinds), size, len(steps)))
        for number, kind in enumerate(system.kinds):
            self._corrective[number, : kind.states] = corrective_repairs(kind)
            rates = _rounded_up(steps, kind.wear.rate_steps)
            self._output[number, : kind.states] = at_rates(kind.table.output, rates).T

    def decide(self, state: State, due: Any = math.inf, repair: Any = 1) -> CheckedDecisions:
        """`due` (batch, units) has the periods until each unit's date for this `repair`."""
        system, batch = self.system, len(state.levels)
        corrective = self._corrective[system.kind_of, state.levels.astype(np.int64)]

        def asked(within: int, schedule: Bools) -> CheckedDecisions:
            repairs = np.where(corrective > 0, corrective, (due <= within) * repair)
            rates = np.zeros(repairs.shape)
            return CheckedDecisions(rates, schedule, repairs.astype(choice_type(system)))

        ahead = asked(system.planning_periods, np.zeros(batch, np.bool_))
        at_a_visit = apply_decisions(
            system, state._replace(countdown=np.ones(batch, np.int64)), ahead
        )
        useful = ((at_a_visit.maintained > 0) & (ahead.maintain > 0)).any(axis=1)
        now = asked(0, useful & (state.countdown == 0))
        done = apply_decisions(system, state, now)
        return CheckedDecisions(self._even_rates(done.state), now.schedule, done.maintained)

    def _even_rates(self, after: State) -> Floats:
        """The lowest that meet the target, at most a step apart. The least worn run faster."""
        system, demand = self.system, self.system.demand
        if not (demand.target and system.has_rates):
            return np.ones(after.levels.shape)
        order = WearOrder(after.levels, system.kind_of)
        output = self._output[system.kind_of, order.sort(after.levels).astype(np.int64)]
        needed = (demand.targets[after.phases] - system.target_tolerance)[:, None]
        enough = output.sum(axis=1) >= needed
        high = np.where(enough.any(axis=1), enough.argmax(axis=1), system.rate_steps)[:, None]
        low, rows = np.maximum(high - 1, 0), np.arange(len(high))
        least, most = output[rows, :, low[:, 0]], output[rows, :, high[:, 0]]
        before = least.sum(axis=1, keepdims=True) + (most - least).cumsum(axis=1) - (most - least)
        steps = order.unsort(np.where(before < needed, high, low))
        return _rounded_up(steps / system.rate_steps, system.unit_steps)


def _rounded_up(rates: Floats, steps: Any) -> Floats:
    return np.where(steps > 0, np.ceil(rates * steps - 1e-9) / np.maximum(steps, 1), 1.0)


def corrective_repairs(kind: Kind) -> Ints:
    """(states,) in each failed state, the cheapest repair that ends the failure; else 0."""
    table = kind.table
    ends = (table.leads_to != NOT_ALLOWED) & table.failed & ~table.failed[table.leads_to]
    costs = np.where(ends, table.repair_cost, np.inf)
    return np.vstack([np.full(table.states, np.inf), costs]).argmin(axis=0)


class _RunToFailure:
    def __init__(self, system: System) -> None:
        self._operator, self.traits = _Operator(system), traits_for(system)

    def __call__(self, states: States, /) -> Decisions:
        return Decisions(*self._operator.decide(state_of(self._operator.system, states))[:3])


@dataclass(frozen=True)
class _Dates:
    """A `Memory` of the periods until each unit's date. A repair that is late moves no later date.

    Attributes:
        interval, staggered, repair: Each is one value, or (batch, 1). Staggered dates are evenly
            spread over the interval.
    """

    system: System
    interval: Any
    staggered: Any
    repair: Any

    @property
    def key(self) -> "_Dates":
        return self

    def start(self, seen: Any, /) -> Array:
        units = self.system.units
        shares = np.where(self.staggered, np.arange(1, units + 1) / units, 1.0)
        return np.ceil(shares * self.interval) + np.zeros((len(seen.age), 1))

    def update(self, due: Array, done: Any, seen: Any, /) -> Array:
        """`seen` may be the engine's `State` too."""
        due = np.where((done.maintain > 0) & (due <= 0), (due - 1) % self.interval, due - 1)
        if not self.system.labelled:
            return due
        # To wait until the repair is allowed would be to maintain by the unit's condition.
        skipped = self._not_allowed[self.system.kind_of, self.repair - 1, seen[0].astype(np.int64)]
        return np.where(skipped & (due <= 0), (due - 1) % self.interval + 1, due)

    @cached_property
    def _not_allowed(self) -> Bools:
        """(kinds, repairs, states), but for the busy states."""
        system = self.system
        found = np.ones(
            (len(system.kinds), system.repair_counts.max(), system.levels + 1), np.bool_
        )
        for own, table in zip(found, (kind.table for kind in system.kinds), strict=True):
            own[: len(table.repairs), : table.states] = (
                table.leads_to == NOT_ALLOWED
            ) & ~table.busy
        return found


class _Calendar:
    def __init__(self, dates: _Dates) -> None:
        self._operator, self._dates = _Operator(dates.system), dates
        obstacle = "The rule keeps a calendar, which is no part of the state."
        self.traits = Traits(traits_for(dates.system).origin, obstacle=obstacle)

    def __call__(self, states: States, /) -> Decisions:
        state, due = state_of(self._operator.system, states), recall(states, self._dates)
        return Decisions(*self._operator.decide(state, due, self._dates.repair)[:3])


def run_to_failure(system: System) -> Baseline:
    return Baseline(_RunToFailure(system))


def calendar(system: System) -> Baseline:
    """The interval, the repair and whether to stagger are tuned by successive halving."""
    life, most = system.typical_life, int(system.repair_counts.max())
    intervals = np.unique(np.ceil(np.geomspace(_SHORTEST * life, _LONGEST * life, _INTERVALS)))
    rules = np.array(list(product(intervals, range(min(system.units, 2)), range(1, most + 1))), int)
    for _ in range(_ROUNDS):
        costs, kept = _costs(system, rules), math.ceil(_KEPT * len(rules))
        left = list(range(len(rules)))
        rules = rules[[left.pop(left.index(cheapest(left, costs.item))) for _ in range(kept)]]
    interval, staggered, repair = rules[0].tolist()
    tuned: dict[str, float | None] = {"interval": interval * system.period}
    tuned |= {"staggered": bool(staggered)} if system.units > 1 else {}
    tuned |= {"repair": repair} if most > 1 else {}
    return Baseline(_Calendar(_Dates(system, interval, staggered, repair)), tuned)


def _costs(system: System, rules: Ints) -> Floats:
    """(rules,) from one batch, in which each (interval, staggered, repair) has as many runs."""
    weights, rng = trial_weights(system), np.random.default_rng(0)
    runs = _UNIT_STEPS // (len(rules) * len(weights) * system.units)
    runs = min(max(runs, _FEWEST_RUNS), _MOST_RUNS)
    interval, staggered, repair = rules.repeat(runs, axis=0).T[:, :, None]
    stepper, operator = Stepper(system, len(repair)), _Operator(system)
    dates, totals = _Dates(system, interval, staggered, repair), np.zeros(len(repair))
    due = dates.start(stepper.state)
    for weight in weights:
        chosen = operator.decide(stepper.state, due, repair)
        totals -= weight * stepper.step(chosen, rng)[1]
        due = dates.update(due, chosen, stepper.state)
    return totals.reshape(len(rules), runs).mean(axis=1)
