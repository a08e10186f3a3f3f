"""The best choices other than the optimal one, and what each would add to the cost.

The extra cost is that of choosing so once and optimally ever after: the choice's optimal advantage.
Like units at the same level are interchangeable, so swapping their roles is no other choice.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cbmp_exact import Solution
from cbmp_exact._evaluation import Advantages
from cbmp_exact._mdp import Tolerance
from cbmp_gym import States
from cbmp_gym._engine import Settled, production_costs
from cbmp_gym._system import CheckedDecisions, System, phases_of, select
from cbmp_gym._utils import Bools, Floats, Ints
from .choice import Choice, as_choice, can_schedule, carry_out

# The rates are compared in tables with an axis for each unit, of at most this many entries.
_MOST_ENTRIES = 2e7


class Alternative(NamedTuple):
    choice: Choice
    extra_cost: float


def next_best(solution: Solution, state: States, best: Choice) -> dict[str, Alternative]:
    """The best choice that differs from the optimal `best` in each part that has any other."""
    search = _Deviations(solution, state, best)
    found = {"schedule": search.scheduling(), "maintain": search.units(), "rates": search.rates()}
    return {part: alternative for part, alternative in found.items() if alternative}


def can_compare_rates(system: System) -> bool:
    widest = max(system.levels, system.rate_steps) + 1
    return bool(widest**system.units <= _MOST_ENTRIES)


def _up_to(highest: Ints) -> Ints:
    """(count, len(highest)) all vectors from 0 to `highest`, in row-major order."""
    return np.indices((highest + 1).tolist(), dtype=np.int32).reshape(len(highest), -1).T


def _peers(system: System, levels: Ints) -> Ints:
    """(units,) labels from 0, equal where units are interchangeable."""
    return np.unique(system.kind_of * (system.levels + 1) + levels, return_inverse=True)[1]


class _Deviations:
    def __init__(self, solution: Solution, state: States, best: Choice) -> None:
        self._system, self._policy = solution.policy.system, solution.policy
        self._state, self._best, self._advantages = state, best, Advantages(solution)
        self._levels = self._system.to_levels(state.wear[0])
        self._peers = _peers(self._system, self._levels)
        self._phase = int(phases_of(self._system, state)[0])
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
        # Two subsets are the same choice if they leave interchangeable units alone.
        kept = np.sort(np.where(subsets, -1, self._peers))
        other = (kept != np.sort(np.where(self._best.maintain, -1, self._peers))).any(axis=1)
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
        # Of the orders in which peers can take their rates, keep the ascending one.
        axes = np.indices(costs.shape, sparse=True)
        peers = _peers(system, levels)
        for label in np.unique(peers):
            alike = np.flatnonzero(peers == label)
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
        group, sizes = self._peers, np.bincount(self._peers)
        # Among peers, the unit with the highest reading goes first.
        order = np.lexsort((-self._state.wear[0], group))
        place = np.empty_like(order)
        place[order] = np.arange(system.units)
        place -= (np.cumsum(sizes) - sizes)[group]
        taken = _up_to(sizes)
        taken = taken[taken.sum(axis=1) <= (system.visits.crew or system.units)]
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
            clocks = settled.countdown[[row]], settled.phases[[row]]
            chosen.rates[:] = self._policy.rates_after(levels, levels, *clocks)
        return Alternative(as_choice(system, self._state, chosen), least)

    def _decisions(self, schedule: bool, subsets: Bools) -> CheckedDecisions:
        return CheckedDecisions(np.zeros(subsets.shape), np.full(len(subsets), schedule), subsets)

    def _next_layer(self, settled: Settled) -> int:
        clock = self._state.age if self._system.finite else settled.countdown
        return self._phase * self._system.ticks + int(clock[0])

    def _costs_of_rates(self, system: System, levels: Ints, layer: int) -> Floats:
        """Production cost plus the expected next value, with an axis of rate steps for each unit.

        A failed unit has only the step 0.
        """
        space = self._policy.space
        values = system.demand.ahead(self._advantages.next_values(space))[layer]
        room = system.levels - levels
        increments = _up_to(room)
        expected = values[space.rank(levels + increments)].reshape(room + 1)
        for kind, level, left in zip(system.kind_of, levels, room, strict=True):
            table = system.kinds[kind].wear.table(system.conditions, level)
            probabilities = np.column_stack([table.exactly[:, :left], table.at_least[:, left]])
            expected = np.tensordot(
                expected, probabilities if left else probabilities[:1], axes=(0, 1)
            )
        steps = zip(system.capacities, np.indices(expected.shape, sparse=True), strict=True)
        outputs = np.asarray(sum(capacity * step for capacity, step in steps)) / system.rate_steps
        return expected + production_costs(system, outputs, self._phase)
