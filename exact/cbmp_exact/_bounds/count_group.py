"""The bound from a group of `parallel` units, solved together on count vectors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cbmp_exact._counts import CountChain, CountWear, thinning_roundings
from cbmp_exact._mdp import iterate
from cbmp_exact._states import CountSpace, Improvement, Plan, Renewals, space_size
from cbmp_exact._utils import LANES
from cbmp_gym._engine import value_scale
from cbmp_gym._system import System, by_level
from cbmp_gym._utils import Floats, Ints
from .lagrangian import greatest, with_cheaper_prevention
from .ranges import GroupCosts, mean_increments, working_ranges

EXPECTATIONS_AT_A_PRICE = 110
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


def _expectation(system: System, space: CountSpace) -> Callable[[Floats], Floats]:
    """From values (size,) to their expectation (ranges, size) after each range's wear."""
    _, most = working_ranges(system)
    if space.units == 1:
        # On a fine grid, one product is far quicker than a move for each pair of levels.
        matrices = np.ascontiguousarray(by_level(system.unit.wear, most)[:, ::-1, ::-1])
        return lambda values: matrices @ values
    lanes = np.split(most, range(LANES, len(most), LANES))
    wears = [CountWear(system, space, working) for working in lanes]
    return lambda values: np.concatenate([wear.expect_each(values) for wear in wears])[: len(most)]


class _GroupModel:
    """A `Model` of the group at `price`: replace, then choose a range of the number working."""

    def __init__(self, system: System, group: int) -> None:
        self.price, self.expectations = 0.0, 0
        self.space = space = CountSpace(np.zeros(group, dtype=np.int64), system.levels)
        self.states, self.start = space.size, space.size - 1
        self.roundings = thinning_roundings(space)
        self._setup = system.visits.setup_cost * group / system.units
        alone = replace(system, kinds=(with_cheaper_prevention(system.unit),), units=group)
        self.scale, self._renewals = value_scale(alone), Renewals(alone, space)
        self._after_wear = _expectation(system, space)
        self._means = mean_increments(system, working_ranges(system)[1])
        self._working = space.working()
        self._costs = GroupCosts(system, self._working, self._expect)

    def guess(self) -> Floats:
        return np.zeros(self.states)

    def _expect(self, values: Floats) -> Floats:
        self.expectations += 1
        return self._after_wear(values)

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
        # The preconditioner wants the wear by how many of the group work.
        mean = np.bincount(self._working, self._means[chosen[0]]) / np.bincount(self._working)
        means = np.repeat(mean[:, None, None], self.space.levels, axis=2)
        chain = CountChain(_ChosenWear(self.space, means, self._expect, chosen), cost, target)
        plan = Plan(visited, target, np.zeros((0, self.states, 0), dtype=np.int32))
        return Improvement(
            np.minimum(after, visit), plan, lambda: chain, after, renewal.value[None]
        )


def count_group_work(system: System, group: int) -> float:
    """About the cost of one expectation: each move passes over the states, after an overhead."""
    levels, passes = system.levels, -(-len(working_ranges(system)[1]) // LANES)
    return passes * (levels * (levels + 1) / 2 + 10) * (space_size([group], levels) + 1000)


class GroupBound(NamedTuple):
    """The greatest bound found from groups of `units`, its price, and its values (states,)."""

    bound: float
    price: float
    units: int
    values: Floats


def count_group_bound(
    system: System,
    group: int,
    prices: tuple[float, float],
    tries: int,
    smaller: GroupBound | None = None,
) -> GroupBound:
    """The bound from any `group` of the units, at a few prices between these two."""
    model, groups = _GroupModel(system, group), system.units / group
    width = PRECISION * (prices[1] * system.demand.required or model.scale) / groups
    start = _enlarged(smaller, model.space) if smaller else model.guess()
    best, budget = GroupBound(-np.inf, prices[0], group, start), tries * EXPECTATIONS_AT_A_PRICE

    def about(price: float) -> float:
        """The upper end, which guides the search because it converges first."""
        nonlocal best
        model.price, upper = price, np.inf
        most = min(model.expectations + 2 * EXPECTATIONS_AT_A_PRICE, budget)
        for current in iterate(model, best.values, lambda _: width):
            # Every step proves its lower end, so a slow solve can be cut short.
            if groups * current.lower > best.bound:
                best = GroupBound(groups * current.lower, price, group, current.values)
            upper = min(upper, current.upper)
            if upper - best.bound / groups <= width or model.expectations > most:
                break
        return upper

    greatest(about, *prices, 1e-3, tries)
    return best


def _enlarged(smaller: GroupBound, space: CountSpace) -> Floats:
    """(size,) values to start from: the average over the ways to leave out each further unit."""
    (counts,), values = space.counts, smaller.values
    levels = np.arange(space.levels)
    for units in range(smaller.units + 1, space.units + 1):
        # States are ordered by how many work, so those of fewer units come first.
        below = counts.at_or_below[: counts.place[space.levels, units + 1]]
        total = np.zeros(len(below))
        for level, held in enumerate(np.diff(below, prepend=0, append=units).T):
            fewer = below[held > 0] - (levels >= level)
            total[held > 0] += held[held > 0] * values[counts.place[levels + 1, fewer].sum(axis=1)]
        values = total / (units - 1)
    return values
