"""The best choices other than the optimal one, and what each would add to the cost.

The extra cost is that of choosing so once and optimally ever after: the choice's optimal advantage.
Like units at the same level are interchangeable, so swapping their roles is no other choice.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from cbmp_exact import Solution
from cbmp_exact._evaluation import Advantages
from cbmp_exact._general import GeneralMethod
from cbmp_exact._mdp import Tolerance
from cbmp_gym import States
from cbmp_gym._system import NOT_ALLOWED, CheckedDecisions, choice_type, select, state_of
from cbmp_gym._utils import Array, Floats, Ints
from .choice import Choice, as_choice, can_schedule, carry_out

# Of choices to compare, and of states to take an expectation over.
_MOST_ENTRIES = 2e7
_BATCH = 2**18
# Best averages that differ by a smaller share are the same but for rounding.
_SAME_AVERAGE = 1e-11


class Alternative(NamedTuple):
    """`extra_average` is what it adds to the long-run average. If any, `extra_cost` is infinite."""

    choice: Choice
    extra_cost: float
    extra_average: float


class _TooManyError(Exception):
    pass


def next_best(
    solution: Solution, state: States, best: Choice
) -> tuple[dict[str, Alternative], list[str]]:
    """The best choice that differs from the optimal `best` in each part that has any other, and
    the parts that have too many to compare."""
    search, found, left_out = _Deviations(solution, state, best), {}, []
    parts = {"schedule": search.scheduling, "maintain": search.units, "rates": search.rates}
    for part, find in parts.items():
        try:
            found[part] = find()
        except _TooManyError:
            left_out.append(part)
    return {part: other for part, other in found.items() if other}, left_out


class _Deviations:
    def __init__(self, solution: Solution, state: States, best: Choice) -> None:
        self._system, self._policy = system, policy = solution.policy.system, solution.policy
        self._state, self._best, self._levels = state, best, state_of(system, state).levels[0]
        weights = (1,) if policy.gains is None else (1, 2)
        self._advantages = [Advantages(solution, weight) for weight in weights]
        # The solution cannot tell costs this close apart.
        self._tie = Tolerance(None, system.smallest_cost).width(solution.cost)
        self._tie *= 1 if system.finite else system.per_period

    def scheduling(self) -> Alternative | None:
        if not can_schedule(self._system, self._state):
            return None
        schedule = not self._best.schedule
        return self._with_best_rates(schedule, self._repairs(schedule))

    def units(self) -> Alternative | None:
        if not self._system.visits.chosen:
            return None
        best = self._best
        others = self._without(best.maintain, self._repairs(best.schedule), self._levels)
        return self._with_best_rates(best.schedule, others)

    def rates(self) -> Alternative | None:
        system, best = self._system, self._best
        if best.rates is None:
            return None
        if not system.has_tables and (system.levels + 1) ** system.units > _MOST_ENTRIES:
            raise _TooManyError
        levels = self._after(best.schedule, best.maintain)
        own = np.rint(best.rates * system.unit_steps).astype(np.int64)
        steps = self._without(own, self._steps(levels), levels)
        return self._cheapest(best.schedule, np.broadcast_to(best.maintain, steps.shape), steps)

    def _peers(self, levels: Ints) -> Ints:
        """(units,) labels from 0, equal where units are interchangeable."""
        return np.unique(self._system.kind_of * (levels.max() + 1) + levels, return_inverse=True)[1]

    def _distinct(self, options: Sequence[Sequence[int]], levels: Ints, sign: int) -> Ints:
        """(count, units) every distinct way to give each unit one of its options.

        Among peers, the highest reading gets the first option, or the last if `sign` is -1.
        """
        peers, order = self._peers(levels), np.argsort(-self._state.wear[0], kind="stable")
        groups = [order[peers[order] == label][::sign] for label in range(peers.max() + 1)]
        sizes = (math.comb(len(options[own[0]]) + len(own) - 1, len(own)) for own in groups)
        if math.prod(sizes) > _MOST_ENTRIES:
            raise _TooManyError
        rows = np.zeros((1, len(peers)), dtype=np.int32)
        for own in groups:
            ways = np.array(list(combinations_with_replacement(options[own[0]], len(own))))
            rows, tiled = rows.repeat(len(ways), axis=0), np.tile(ways, (len(rows), 1))
            rows[:, own] = tiled
        return rows

    def _without(self, row: Array, rows: Ints, levels: Ints) -> Ints:
        """The `rows` that are not `row` (units,) with peers swapped."""
        apart = self._peers(levels) * (1 + int(rows.max(initial=row.max())))
        return rows[(np.sort(rows + apart) != np.sort(row + apart)).any(axis=1)]

    def _repairs(self, schedule: bool) -> Ints:
        """(count, units) every distinct set of repairs that could be done in this period."""
        system = self._system
        on_call = schedule and not system.planning_periods
        if not system.visits.chosen or not (on_call or self._state.countdown[0] == 1):
            return np.zeros((1, system.units), dtype=np.int32)
        tables = [(system.table_of(unit), level) for unit, level in enumerate(self._levels)]
        allowed = [np.flatnonzero(table.leads_to[:, at] != NOT_ALLOWED) for table, at in tables]
        rows = self._distinct([[0, *own + 1] for own in allowed], self._levels, -1)
        free = (system.visits.crew or system.units) - sum(table.busy[at] for table, at in tables)
        possible = np.count_nonzero(rows, axis=1) <= max(free, 0)
        if self._state.stock is not None:
            each = zip(tables, rows.T, strict=True)
            used = sum(np.array([0, *table.spare])[own] for (table, _), own in each)
            possible &= used <= self._state.stock[0]
        # Nobody calls a visit on the spot to maintain nothing.
        return rows[possible][int(on_call) :]

    def _steps(self, levels: Ints) -> Ints:
        """(count, units) every distinct set of rate steps. A unit that cannot run has only 0."""
        system = self._system
        runs = [system.table_of(unit).runs[level] for unit, level in enumerate(levels)]
        return self._distinct([range(top + 1) for top in system.unit_steps * runs], levels, 1)

    def _after(self, schedule: bool, repairs: Array) -> Ints:
        chosen = self._decisions(schedule, repairs[None])
        return carry_out(self._system, self._state, chosen).state.levels[0]

    def _decisions(self, schedule: bool, repairs: Array, steps: Any = 0) -> CheckedDecisions:
        top = self._system.unit_steps
        rates = np.where(top > 0, steps / top.clip(1), 1.0) + np.zeros(repairs.shape)
        repairs = repairs.astype(choice_type(self._system), order="C")
        return CheckedDecisions(rates, np.full(len(repairs), schedule), repairs)

    def _with_best_rates(self, schedule: bool, repairs: Ints) -> Alternative | None:
        if self._policy.gains is None or not len(repairs):
            return self._cheapest(schedule, repairs)
        # The plan's rates put the average first only after the best repairs. Such a problem was
        # small enough to list, so try them all.
        steps = [self._steps(self._after(schedule, row)) for row in repairs]
        return self._cheapest(schedule, repairs.repeat([*map(len, steps)], 0), np.vstack(steps))

    def _cheapest(
        self, schedule: bool, repairs: Array, steps: Ints | None = None
    ) -> Alternative | None:
        """The best of some repairs (count, units), with these rate steps or else the plan's."""
        if not len(repairs):
            return None
        system, gains, best = self._system, self._policy.gains, self._best

        def decisions(rows: slice) -> CheckedDecisions:
            return self._decisions(schedule, repairs[rows], 0 if steps is None else steps[rows])

        batches = (decisions(slice(at, at + _BATCH)) for at in range(0, len(repairs), _BATCH))
        found = np.hstack([self._advantages_of(chosen, steps is not None) for chosen in batches])
        if steps is not None:
            own = 0 if best.rates is None else np.rint(best.rates * system.unit_steps)
            found -= self._advantages_of(
                self._decisions(best.schedule, best.maintain[None], own), True
            )
        extra, lasting = found[0], np.zeros(len(repairs))
        if gains is not None:
            # Counting the weighted gains once more adds only what a choice loses of them.
            lost, (largest, weighted) = found[1] - found[0], np.abs(gains).max(axis=(1, 2))
            noise = _SAME_AVERAGE * (weighted + np.abs(self._policy.values).max())
            lasting = np.where(lost > noise, lost * largest / weighted / system.period, 0.0)
            extra = np.where(lost > lost.min() + noise, np.inf, extra)
        # The first of the least, so that no tie is left to rounding.
        row = int((extra <= extra.min() + self._tie).argmax())
        chosen = decisions(slice(row, row + 1))
        if steps is None and system.has_rates:
            after = carry_out(system, self._state, chosen).state
            chosen.rates[:] = self._policy.rates_after(after.levels, after)
        cost = math.inf if lasting[row] else float(extra[row]) if extra[row] > self._tie else 0.0
        return Alternative(as_choice(system, self._state, chosen), cost, float(lasting[row]))

    def _advantages_of(self, chosen: CheckedDecisions, with_rates: bool) -> Floats:
        """(weights, batch) the decisions' advantages, or else those with optimal rates."""
        system, count = self._system, len(chosen.schedule)
        decided = carry_out(system, self._state, chosen)
        states, found = select(self._state, np.zeros(count, dtype=np.int64)), []
        for index, advantages in enumerate(self._advantages):
            expected: Floats | None = None if with_rates else np.zeros(count)
            # The general method shares its sums between choices, which pays from three units on.
            if with_rates and system.has_rates and system.units > 2:
                method, values = self._general
                after = method.space().rank_of(decided.state)
                target = system.layer_of(decided.state) * values[0].shape[1] + after
                expected = method.expected(values[index], target, decided.rates)
            found.append(advantages.parts(states, decided, expected)[:, : 2 + with_rates].sum(1))
        return np.array(found)

    @cached_property
    def _general(self) -> tuple[GeneralMethod, list[Floats]]:
        method = GeneralMethod(self._system)
        return method, [own.expectation.over(method.space()) for own in self._advantages]
