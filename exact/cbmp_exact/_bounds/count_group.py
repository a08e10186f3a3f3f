"""The bound from a group of `parallel` units, solved together on count vectors."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cbmp_exact._counts import CountChain, CountWear
from cbmp_exact._mdp import iterate
from cbmp_exact._states import CountSpace, Improvement, Plan, Renewals, space_size
from cbmp_exact._utils import LANES
from cbmp_gym._engine import value_scale
from cbmp_gym._system import System
from cbmp_gym._utils import Floats, Ints
from .relaxation import greatest, with_cheaper_prevention
from .unit import GroupCosts, usual_wear, working_ranges

EXPECTATIONS_AT_A_PRICE = 150
PRECISION = 5e-4


@dataclass
class _ChosenWear:
    """A `WearMap` for policy iteration, which takes expectations and never spreads mass."""

    space: CountSpace
    mean: Floats
    each_range: Callable[[Floats], Floats]
    chosen: tuple[Ints, Ints]

    def expect(self, values: Floats) -> Floats:
        return self.each_range(values)[self.chosen]

    def spread(self, mass: Floats) -> Floats:
        raise NotImplementedError


class _Group:
    """A `Model` of the group at `price`: replace, then choose a range of the number working."""

    def __init__(self, system: System, group: int) -> None:
        self.price, self.expectations = 0.0, 0
        self._space = space = CountSpace(np.zeros(group, dtype=np.int64), system.levels)
        self.states, self.start = space.size, space.size - 1
        self._setup = system.visits.setup_cost * group / system.units
        alone = replace(system, kinds=(with_cheaper_prevention(system.unit),), units=group)
        self.scale, self._renewals = value_scale(alone), Renewals(alone, space)
        _, most = working_ranges(system)
        lanes = np.split(most, range(LANES, len(most), LANES))
        self._wears = [CountWear(system, space, working) for working in lanes]
        self._ranges = len(most)
        self._mean = np.full((group + 1, 1, system.levels), usual_wear(system))
        self._costs = GroupCosts(system, space.working(), self._expect)

    def guess(self) -> Floats:
        return np.zeros(self.states)

    def _expect(self, values: Floats) -> Floats:
        self.expectations += 1
        return np.concatenate([wear.expect_each(values) for wear in self._wears])[: self._ranges]

    def improve(self, values: Floats, margin: float = 0.0) -> Improvement:
        costs, states = self._costs.at(self.price), np.arange(self.states)
        totals = costs + self._expect(values)
        chosen = totals.argmin(axis=0), states
        after = totals[chosen]
        renewal = self._renewals.cheapest(after)
        visit = self._setup + renewal.value
        visited = visit < after
        target = np.where(visited, renewal.target, states)
        cost = costs[chosen][target] + visited * (self._setup + renewal.cost)
        chain = CountChain(_ChosenWear(self._space, self._mean, self._expect, chosen), cost, target)
        plan = Plan(visited, target, np.zeros((0, self.states, 0), dtype=np.int32))
        return Improvement(
            np.minimum(after, visit), plan, lambda: chain, after, renewal.value[None]
        )


def count_group_work(levels: int, group: int) -> float:
    """About the cost of one expectation: each move passes over the states, after an overhead."""
    return levels * (levels + 1) / 2 * (space_size([group], levels) + 1000)


def count_group_bound(system: System, group: int, low: float, high: float) -> float:
    """The bound from any `group` of the units, at the best price found from `low` to `high`."""
    model = _Group(system, group)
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
        return best * system.units / group

    return greatest(bound_at, low, high, 1e-2)[0]
