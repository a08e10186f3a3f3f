"""The best choices other than the optimal one, and what each would add to the cost.

The extra cost is that of choosing so once and optimally ever after: the choice's optimal advantage.
Units at the same level of wear are interchangeable, so swapping their roles is no other choice.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cbmp_exact import Solution
from cbmp_exact._evaluation import Advantages
from cbmp_exact._mdp import Tolerance
from cbmp_gym import States
from cbmp_gym._engine import Settled, costs_by_total_steps
from cbmp_gym._system import CheckedDecisions, System, WearOrder, select
from cbmp_gym._utils import Bools, Floats, Ints
from .choice import Choice, as_choice, can_schedule, carry_out

# The rates are compared in tables with an axis for each unit, of at most this many entries.
_MOST_ENTRIES = 2e7


class Alternative(NamedTuple):
    choice: Choice
    extra_cost: float


def next_best(solution: Solution, state: States, best: Choice) -> dict[str, Alternative]:
    """The best choice that differs from the optimal `best` in each part that has any other."""
    search = _Search(solution, state, best)
    found = {"schedule": search.scheduling(), "maintain": search.units(), "rates": search.rates()}
    return {part: alternative for part, alternative in found.items() if alternative}


def can_compare_rates(system: System) -> bool:
    widest = max(system.levels, system.rate_steps) + 1
    return bool(widest**system.units <= _MOST_ENTRIES)


def _up_to(highest: Ints) -> Ints:
    """(count, len(highest)) all vectors from 0 to `highest`, in row-major order."""
    return np.indices((highest + 1).tolist(), dtype=np.int32).reshape(len(highest), -1).T


class _Search:
    def __init__(self, solution: Solution, state: States, best: Choice) -> None:
        self._system, self._policy = solution.policy.system, solution.policy
        self._state, self._best, self._advantages = state, best, Advantages(solution)
        self._levels = self._system.to_levels(state.wear[0])
        # The solution cannot tell costs this close apart.
        self._tie = Tolerance(None, self._system.smallest_cost).width(solution.cost)
        self._tie *= 1 if self._system.finite else self._system.period

    def scheduling(self) -> Alternative | None:
        if not can_schedule(self._system, self._state):
            return None
        schedule = not self._best.schedule
        return self._cheapest(schedule, self._subsets(schedule))

    def units(self) -> Alternative | None:
        if not self._system.visits.chosen:
            return None
        subsets = self._subsets(self._best.schedule)
        # Two subsets are the same choice if they leave the same levels alone.
        kept = np.sort(np.where(subsets, -1, self._levels))
        other = (kept != np.sort(np.where(self._best.maintain, -1, self._levels))).any(axis=1)
        return self._cheapest(self._best.schedule, subsets[other]) if other.any() else None

    def rates(self) -> Alternative | None:
        system, best = self._system, self._best
        if not system.has_rates or not can_compare_rates(system):
            return None
        assert best.rates is not None
        settled = carry_out(
            system, self._state, self._decisions(best.schedule, best.maintain[None])
        )
        levels = settled.levels[0].astype(np.int64)
        costs = self._costs_of_rates(system, levels, self._next_layer(settled))
        steps = np.rint(best.rates * system.rate_steps).astype(np.int64)
        least = costs[tuple(steps)]
        # Of the orders in which units at one level can take their rates, keep the ascending one.
        axes = np.indices(costs.shape, sparse=True)
        for level in np.unique(levels):
            alike = np.flatnonzero(levels == level)
            steps[alike] = np.sort(steps[alike])
            for one, other in pairwise(alike):
                costs = np.where(axes[one] > axes[other], np.inf, costs)
        costs[tuple(steps)] = np.inf
        if np.isinf(costs.min()):
            return None
        index, extra = self._least(costs.ravel() - least)
        rates = np.array(np.unravel_index(index, costs.shape)) / system.rate_steps
        return Alternative(best._replace(rates=rates), extra)

    def _least(self, extra: Floats) -> tuple[int, float]:
        """The first of the least extra costs, so that no tie is left to rounding."""
        index = int((extra <= extra.min() + self._tie).argmax())
        return index, float(extra[index]) if extra[index] > self._tie else 0.0

    def _subsets(self, schedule: bool) -> Bools:
        """(count, units) every distinct set of units that could be maintained in this period."""
        system = self._system
        on_call = schedule and not system.planning_periods
        if not system.visits.chosen or not (on_call or self._state.countdown[0] == 1):
            return np.zeros((1, system.units), dtype=np.bool_)
        _, group, sizes = np.unique(self._levels, return_inverse=True, return_counts=True)
        # Within a level, the unit with the highest reading goes first.
        order = np.argsort(-self._state.wear[0], kind="stable")
        place = np.empty_like(order)
        place[order] = np.arange(system.units)
        place -= system.units - np.cumsum(sizes)[group]
        taken = _up_to(sizes)
        # Nobody calls a visit on the spot to maintain nothing.
        return place < taken[int(on_call) :, group]

    def _cheapest(self, schedule: bool, subsets: Bools) -> Alternative:
        """The best of some sets of units, each with its optimal rates."""
        system, chosen = self._system, self._decisions(schedule, subsets)
        settled = carry_out(system, self._state, chosen)
        states = select(self._state, np.zeros(len(subsets), dtype=np.int64))
        # The first two parts take the rates to be optimal, and need no expectation.
        extra = self._advantages.parts(states, settled, np.zeros(len(subsets)))[:, :2].sum(axis=1)
        row, least = self._least(extra)
        chosen = select(chosen, [row])
        if system.has_rates:
            levels = settled.levels[[row]].astype(np.int64)
            steps = self._policy.plan.rates[settled.countdown[row], self._policy.space.rank(levels)]
            chosen.rates[:] = WearOrder(levels).unsort(steps / system.rate_steps)
        return Alternative(as_choice(system, self._state, chosen), least)

    def _decisions(self, schedule: bool, subsets: Bools) -> CheckedDecisions:
        return CheckedDecisions(np.zeros(subsets.shape), np.full(len(subsets), schedule), subsets)

    def _next_layer(self, settled: Settled) -> int:
        clock = self._state.age if self._system.finite else settled.countdown
        return int(clock[0])

    def _costs_of_rates(self, system: System, levels: Ints, layer: int) -> Floats:
        """Production cost plus the expected next value, with an axis of rate steps for each unit.

        A failed unit has only the step 0.
        """
        space, table = self._policy.space, system.wear_table()
        values = self._advantages.next_values(space)[layer]
        room = system.levels - levels
        increments = _up_to(room)
        expected = values[space.rank(levels + increments)].reshape(room + 1)
        for left in room:
            chances = np.column_stack([table.exactly[:, :left], table.at_least[:, left]])
            expected = np.tensordot(expected, chances if left else chances[:1], axes=(0, 1))
        total_steps = sum(np.indices(expected.shape, sparse=True))
        return expected + costs_by_total_steps(system)[total_steps]
