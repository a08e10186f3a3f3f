"""Which units to maintain at a visit, chosen one unit at a time instead of over all subsets."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from cbmp_gym._system import Kind, System
from cbmp_gym._utils import Array, Bools, Floats, Ints, kernel, row_kernel
from .spaces import CountSpace, GridSpace

NO_REPAIRS = np.zeros((0, 0), dtype=np.int16)


class Renewal(NamedTuple):
    """For each state, all (size,): the state after maintenance, what that costs, and the sum of
    that cost and the value there. Where units have several, (size, units) the `repairs` too."""

    target: Ints
    cost: Floats
    value: Floats
    repairs: Ints = NO_REPAIRS


class Renewals:
    """The states that maintaining one unit leads to, in a reduced space."""

    def __init__(self, system: System, space: GridSpace | CountSpace) -> None:
        self._crew = system.visits.crew
        if isinstance(space, CountSpace):
            self._next, self._failed, owners = _slots_of_kinds(space)
        else:
            self._next = np.full(space.remaining.shape, -1, dtype=np.int32)
            self._failed = (space.remaining == 0).view(np.uint8)
            _grid_neighbours(space.remaining, space.place, space.follows, self._next)
            owners = space.order
        # (slots, 2)
        self._costs = np.ascontiguousarray(system.repair_costs.T[owners])

    def cheapest(self, values: Floats, margin: float = 0.0) -> Renewal:
        """The best subset in each state, given the values (size,) just after maintenance.

        A unit is added only if that is better by more than `margin`.
        """
        best = Renewal(np.arange(len(values)), np.zeros(len(values)), values.copy())
        for _ in range(self._crew or 1):
            # A pass that reads its own results allows any number of units, and else one more.
            fewer = deepcopy(best) if self._crew else best
            _running_minimum(
                values, self._next, self._failed, self._costs, margin, *fewer[:3], *best[:3]
            )
        return best


@row_kernel()
def _running_minimum(
    values: Floats,
    neighbours: Ints,
    failed: Array,
    costs: Floats,
    margin: float,
    onward_target: Ints,
    onward_cost: Floats,
    onward_value: Floats,
    target: Ints,
    cost: Floats,
    best: Floats,
) -> None:
    size, slots = neighbours.shape
    for state in range(size - 1, -1, -1):
        value, chosen = values[state], -1
        for slot in range(slots):
            renewed = neighbours[state, slot]
            if renewed >= 0:
                candidate = costs[slot, failed[state, slot]] + onward_value[renewed]
                if candidate + margin < value:
                    value, chosen = candidate, slot
        if chosen >= 0:
            renewed = neighbours[state, chosen]
            best[state], target[state] = value, onward_target[renewed]
            cost[state] = onward_cost[renewed] + costs[chosen, failed[state, chosen]]


@row_kernel()
def _grid_neighbours(remaining: Ints, place: Ints, follows: Bools, neighbours: Ints) -> None:
    size, units = remaining.shape
    new = place.shape[1] - 2
    for state in range(size):
        for unit in range(units):
            if remaining[state, unit] < new:
                # The renewed unit moves to the front of its kind, and those it passes move back.
                rank, at = state - place[units - unit, remaining[state, unit]], unit
                while follows[at]:
                    at, left = at - 1, remaining[state, at - 1]
                    rank += place[units - at - 1, left] - place[units - at, left]
                neighbours[state, unit] = rank + place[units - at, new]


def _slots_of_kinds(space: CountSpace) -> tuple[Array, Array, Ints]:
    """The neighbours and failed flags (size, slots), and a unit of each slot's kind (slots,)."""
    tables = [_count_neighbours(counts.at_or_below, counts.place) for counts in space.counts]
    owners = np.repeat([units[0] for units in space.members], [own.shape[1] for own, _ in tables])
    if len(tables) == 1:
        return *tables[0], owners
    states, neighbours, failed = np.arange(space.size, dtype=np.int32), [], []
    for (renewed, flags), stride in zip(tables, space.strides, strict=True):
        own = states // stride % len(renewed)
        moved = states[:, None] + (renewed[own] - own[:, None]) * stride
        neighbours.append(np.where(renewed[own] < 0, -1, moved))
        failed.append(flags[own])
    return np.hstack(neighbours), np.hstack(failed), owners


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


def renewed_units(space: GridSpace | CountSpace, before: Ints, after: Ints) -> Bools:
    """Which units to maintain to get from `before` to `after`, both as `levels_of` has them."""
    if len(space.members) == 1:
        return _renewed_of_a_kind(before, after)
    renewed = np.empty(before.shape, dtype=np.bool_)
    for units in space.members:
        renewed[:, units] = _renewed_of_a_kind(before.take(units, 1), after.take(units, 1))
    return renewed


@kernel
def _renewed_of_a_kind(before: Ints, after: Ints) -> Bools:
    renewed = np.zeros(before.shape, dtype=np.bool_)
    for row in range(len(before)):
        kept = before.shape[1] - 1
        for unit in range(kept, -1, -1):
            if before[row, unit] == after[row, kept]:
                kept -= 1
            else:
                renewed[row, unit] = True
    return renewed


def unit_guess(system: System, unit: Kind, worn: float) -> Floats:
    """(levels + 1,) a rough value of one unit, worth maintaining from this share of its life.

    A first policy that maintains sensibly halves the number of iterations.
    """
    values = unit.preventive_cost * (np.arange(system.levels + 1) / system.levels / worn) ** 2
    values[-1] += unit.corrective_cost + system.visits.setup_cost
    return values
