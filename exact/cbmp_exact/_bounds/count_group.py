"""The bound from a group of `parallel` units, solved together on count vectors."""

from types import SimpleNamespace
from typing import cast

import numpy as np

from cbmp_exact._bounds.relaxation import greatest
from cbmp_exact._bounds.working_ranges import (
    GroupCosts,
    usual_wear,
    with_cheaper_prevention,
    working_ranges,
)
from cbmp_exact._counts import CountWear, ParallelChain, WearMap, _broadcast
from cbmp_exact._gamma import Improvement, value_scale
from cbmp_exact._mdp import iterate
from cbmp_exact._states import CountSpace, Plan, Renewals, space_size
from cbmp_exact._utils import LANES
from cbmp_gym._models import Parallel
from cbmp_gym._utils import Floats, Ints

EXPECTATIONS_AT_A_PRICE = 150
PRECISION = 5e-4


class _WearAtEach(CountWear):
    """Wear whose lanes carry up to `LANES` given numbers of working units, in every state."""

    def __init__(self, problem: Parallel, space: CountSpace, working: Ints) -> None:
        # The base class asks for a row for each lane, and takes the rest from `space`.
        rows = SimpleNamespace(
            _wear_table=lambda lanes: problem._wear_table(np.resize(working, len(lanes)))
        )
        super().__init__(cast(Parallel, rows), space)
        self._count = len(working)

    def expect_each(self, values: Floats) -> Floats:
        """(len(working), size), valid until the next call."""
        _broadcast(values, self._lanes, self._size)
        for move in self._moves:
            self._thin(move, 0, self._size, transposed=False)
        return self._lanes.T[: self._count]


class _Group:
    """A `Model` of the group at `price`: replace, then choose a range of the number working."""

    def __init__(self, problem: Parallel, group: int) -> None:
        self.price, self.expectations = 0.0, 0
        self._space = space = CountSpace(group, problem.levels)
        self.states, self.start = space.size, space.size - 1
        self._setup = problem.setup_cost * group / problem.units
        alone = with_cheaper_prevention(problem).replace(units=group, required=1)
        self.scale, self._renewals = value_scale(alone), Renewals(alone, space)
        _, most = working_ranges(problem)
        lanes = np.split(most, range(LANES, len(most), LANES))
        self._wears = [_WearAtEach(problem, space, working) for working in lanes]
        self._mean = np.full(group + 1, usual_wear(problem))
        self._costs = GroupCosts(problem, space.at_or_below[:, -1], self._expect)

    def guess(self) -> Floats:
        return np.zeros(self.states)

    def _expect(self, values: Floats) -> Floats:
        self.expectations += 1
        return np.concatenate([wear.expect_each(values) for wear in self._wears])

    def improve(self, values: Floats, margin: float = 0.0) -> Improvement:
        costs, states = self._costs.at(self.price), np.arange(self.states)
        totals = costs + self._expect(values)
        chosen = totals.argmin(axis=0), states
        after = totals[chosen]
        renewal = self._renewals.cheapest(after)
        visit = self._setup + renewal.value
        replace = visit < after
        target = np.where(replace, renewal.target, states)
        cost = costs[chosen][target] + replace * (self._setup + renewal.cost)
        # Policy iteration only takes expectations, and never spreads mass.
        wear = SimpleNamespace(
            space=self._space, mean=self._mean, expect=lambda later: self._expect(later)[chosen]
        )
        chain = ParallelChain(cast(WearMap, wear), cost, target)
        plan = Plan(replace, target, np.zeros((0, self.states, 0), dtype=np.int32))
        return Improvement(np.minimum(after, visit), plan, lambda: chain, after, renewal.value)


def count_group_work(levels: int, group: int) -> float:
    """About the cost of one expectation: each move passes over the states, after an overhead."""
    return levels * (levels + 1) / 2 * (space_size(group, levels) + 1000)


def count_group_bound(problem: Parallel, group: int, low: float, high: float) -> float:
    """The bound from any `group` of the units, at the best price found from `low` to `high`."""
    model = _Group(problem, group)
    width, start = PRECISION * (high * group or model.scale), model.guess()

    def bound_at(price: float) -> float:
        nonlocal start
        model.price, model.expectations, best = price, 0, -np.inf
        for current in iterate(model, start, lambda _: width):
            if current.lower > best:
                best, start = current.lower, current.values
            # Every step proves its lower end, so a slow solve can be cut short.
            if current.upper - best <= width or model.expectations > EXPECTATIONS_AT_A_PRICE:
                break
        return best * problem.units / group

    return greatest(bound_at, low, high, 1e-2)[0]
