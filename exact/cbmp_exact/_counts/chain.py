"""A fixed policy's chain, for units that wear by how many work. Every state is an anchor."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from cbmp_exact._mdp import LEAST_LEAVING
from cbmp_exact._states import CountSpace
from cbmp_exact._utils import at
from cbmp_gym._utils import Floats, Ints, kernel_using
from .thinning import thinning_roundings


class WearMap(Protocol):
    space: CountSpace
    mean: Floats
    """(units + 1, kinds, levels) a unit's mean wear in a period, first by how many work."""

    def expect(self, values: Floats) -> Floats: ...

    def spread(self, mass: Floats) -> Floats: ...


class CountMoves:
    """One period's wear after each move. See `MoveWear`. `target` (moves,) is the state before."""

    def __init__(self, wear: WearMap, target: Ints) -> None:
        self._wear, self._target, self.roundings = wear, target, thinning_roundings(wear.space)

    def expect(self, values: Floats) -> Floats:
        return self._wear.expect(values)[self._target]

    def spread(self, mass: Floats) -> Floats:
        before = np.bincount(self._target, mass, self._wear.space.size)
        return self._wear.spread(before.astype(float))


class CountChain:
    """See `Chain`.

    Args:
        target: (states,) the state after each one's replacements.
        known: Some values, which must not change, and their expectation after wear.
        quickly: Stands in for the wear's `expect` in `relax`, where rare outcomes do not matter.
    """

    def __init__(
        self,
        wear: WearMap,
        cost: Floats,
        target: Ints,
        known: tuple[Floats, Floats] | None = None,
        quickly: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self.cost, self.start = cost, len(cost) - 1
        self.roundings = thinning_roundings(wear.space)
        self._wear, self._target, self._known = wear, target, known
        self._kinds, self._quickly = _side_by_side(wear.space), quickly or wear.expect

    def step(self, values: Floats) -> Floats:
        return self._step(values, self._wear.expect)

    def _step(self, values: Floats, expect: Callable[[Floats], Floats]) -> Floats:
        known = self._known
        return (known[1] if known and values is known[0] else expect(values))[self._target]

    def sweep(self, values: Floats, cost: Floats) -> Floats:
        return cost + self.step(values)

    def relax(self, values: Floats, cost: Floats) -> Floats:
        # One period at a time carries values slowly. The preconditioner is a sweep of a simpler
        # chain, in which one unit at a time wears by one level.
        residual = cost + self._step(values, self._quickly) - values if values.any() else cost
        ahead = _until_visit(*self._kinds, self._wear.mean, self._target, residual)
        return values + residual + ahead[self._target]

    def spread(self, mass: Floats) -> Floats:
        return self._wear.spread(np.bincount(self._target, mass, len(mass)).astype(float))

    def push(self, mass: Floats) -> tuple[Floats, Floats]:
        return mass, self.spread(mass)

    def futures(self) -> Ints:
        return self._target


def _side_by_side(space: CountSpace) -> tuple[Ints, Ints, Ints]:
    """All the kinds' `at_or_below` stacked, where each one's starts, and their `place` (kinds, ...)
    in ranks of the whole space."""
    tables = [counts.at_or_below for counts in space.counts]
    place = np.zeros((len(tables), space.levels + 1, max(space.groups) + 2), dtype=np.int64)
    for own, counts, stride in zip(place, space.counts, space.strides, strict=True):
        own[:, : counts.units + 2] = counts.place * stride
    stacked = tables[0] if len(tables) == 1 else np.vstack(tables)
    return stacked, np.cumsum([0, *map(len, tables)]), place


@kernel_using("cbmp_exact._mdp.chain", "cbmp_exact._utils.simd")
def _until_visit(
    at_or_below: Ints, starts: Ints, place: Ints, mean: Floats, target: Ints, cost: Floats
) -> Floats:
    """Roughly the `cost` of the periods after this one and before the next replacement."""
    size, kinds, levels = len(cost), len(place), at_or_below.shape[1]
    total, ahead, rows = np.empty(size), np.empty(size), starts[:-1].copy()
    for state in range(size):
        working, onward, leaving = 0, 0.0, 0.0
        for kind in range(kinds):
            working += at_or_below[rows[kind], levels - 1]
        for kind in range(kinds):
            # Level 0 leads to the state just before, so it comes last and the rest need not wait.
            for level in range(levels - 1, -1, -1):
                count = at(at_or_below, rows[kind] * levels + level)
                below = at(at_or_below, rows[kind] * levels + level - 1) if level else 0
                if count > below:
                    flow = (count - below) * at(mean, (working * kinds + kind) * levels + level)
                    entry = (kind * (levels + 1) + level + 1) * place.shape[2] + count
                    worn = state - at(place, entry) + at(place, entry - 1)
                    onward, leaving = onward + flow * at(total, worn), leaving + flow
        for kind in range(kinds - 1, -1, -1):
            rows[kind] += 1
            if rows[kind] < starts[kind + 1]:
                break
            rows[kind] = starts[kind]
        own = cost[state] if target[state] == state else 0.0
        summed = (own + onward) * (1 / max(leaving, LEAST_LEAVING))
        total[state] = summed if target[state] == state else 0.0
        # On average, half of this period has passed before the simpler chain moves.
        ahead[state] = summed - 0.5 * own
    return ahead
