"""Which units to maintain at a visit, chosen one unit at a time instead of over all subsets."""

from typing import NamedTuple

import numpy as np

from cbmp_gym._system import System
from cbmp_gym._utils import Array, Bools, Floats, Ints, kernel
from .spaces import CountSpace, Space


class Renewal(NamedTuple):
    """For each state, all (size,): the state after maintenance, what that costs, and the sum of
    that cost and the value there."""

    target: Ints
    cost: Floats
    value: Floats


class Renewals:
    """The states that maintaining one unit leads to, in a reduced space."""

    def __init__(self, system: System, space: Space) -> None:
        self._costs = np.array([system.unit.preventive_cost, system.unit.corrective_cost])
        if isinstance(space, CountSpace):
            self._next, self._failed = _count_neighbours(space.at_or_below, space.place)
        else:
            self._next, self._failed = _grid_neighbours(space.remaining, space.place)

    def cheapest(self, values: Floats, margin: float = 0.0) -> Renewal:
        """The best subset in each state, given the values (size,) just after maintenance.

        A unit is added only if that is better by more than `margin`.
        """
        return Renewal(*_running_minimum(values, self._next, self._failed, self._costs, margin))


@kernel
def _running_minimum(
    values: Floats, neighbours: Ints, failed: Array, costs: Floats, margin: float
) -> tuple[Array, Array, Array]:
    size, slots = neighbours.shape
    target, cost, best = np.empty(size, dtype=np.int64), np.empty(size), np.empty(size)
    for state in range(size - 1, -1, -1):
        value, chosen = values[state], -1
        for slot in range(slots):
            renewed = neighbours[state, slot]
            if renewed < 0:
                break
            candidate = costs[failed[state, slot]] + best[renewed]
            if candidate + margin < value:
                value, chosen = candidate, slot
        best[state], target[state], cost[state] = value, state, 0.0
        if chosen >= 0:
            renewed = neighbours[state, chosen]
            target[state] = target[renewed]
            cost[state] = cost[renewed] + costs[failed[state, chosen]]
    return target, cost, best


@kernel
def _grid_neighbours(remaining: Ints, place: Ints) -> tuple[Array, Array]:
    size, units = remaining.shape
    new = place.shape[1] - 2
    neighbours = np.full((size, units), -1, dtype=np.int32)
    failed = np.zeros((size, units), dtype=np.uint8)
    for state in range(size):
        slot = 0
        for unit in range(units):
            if remaining[state, unit] < new:
                rank = place[units, new]
                for other in range(units):
                    if other != unit:
                        rank += place[units - other - (other < unit), remaining[state, other]]
                neighbours[state, slot], failed[state, slot] = rank, remaining[state, unit] == 0
                slot += 1
    return neighbours, failed


@kernel
def _count_neighbours(at_or_below: Ints, place: Ints) -> tuple[Array, Array]:
    size, levels = at_or_below.shape
    units = place.shape[1] - 2
    neighbours = np.full((size, min(units, levels)), -1, dtype=np.int32)
    failed = np.zeros(neighbours.shape, dtype=np.uint8)
    for state in range(size):
        slot, rank = 0, state
        for level in range(1, levels + 1):
            below = at_or_below[state, level - 1]
            rank += place[level, below + 1] - place[level, below]
            if (at_or_below[state, level] if level < levels else units) > below:
                neighbours[state, slot], failed[state, slot] = rank, level == levels
                slot += 1
    return neighbours, failed


@kernel
def renewed_units(before: Ints, after: Ints) -> Bools:
    """Which units to maintain to get from `before` to `after`, both (batch, units) ascending."""
    renewed = np.zeros(before.shape, dtype=np.bool_)
    for row in range(len(before)):
        kept = before.shape[1] - 1
        for unit in range(kept, -1, -1):
            if before[row, unit] == after[row, kept]:
                kept -= 1
            else:
                renewed[row, unit] = True
    return renewed


def unit_guess(system: System, worn: float) -> Floats:
    """(levels + 1,) a rough value of one unit, worth maintaining from this share of its life.

    A first policy that maintains sensibly halves the number of iterations.
    """
    values = (
        system.unit.preventive_cost * (np.arange(system.levels + 1) / system.levels / worn) ** 2
    )
    values[-1] += system.unit.corrective_cost + system.visits.setup_cost
    return values
