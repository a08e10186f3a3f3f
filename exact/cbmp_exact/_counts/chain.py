"""A fixed policy's chain, for units that wear by how many work. Every state is an anchor."""

from typing import Protocol

import numpy as np

from cbmp_exact._mdp import LEAST_LEAVING
from cbmp_exact._states import GridSpace, Space
from cbmp_gym._system import System
from cbmp_gym._utils import Floats, Ints, kernel_using


class WearMap(Protocol):
    space: Space
    mean: Floats
    """(units + 1,) one unit's mean wear in a period, by how many work."""

    def expect(self, values: Floats) -> Floats: ...

    def spread(self, mass: Floats) -> Floats: ...


class LabelledWear:
    """One period's wear on an unreduced space, for policies that tell the units apart."""

    def __init__(self, system: System, space: GridSpace) -> None:
        self._units, self._working = space.units, (space.remaining > 0).sum(axis=1)
        table = system.wear_table()
        self.space: Space = space
        self.mean = table.at_least[:, 1:].sum(axis=1)
        self._matrices = table.by_remaining()

    def expect(self, values: Floats) -> Floats:
        expected = np.empty_like(values)
        for working, matrix in enumerate(self._matrices):
            np.copyto(expected, self._each_unit(values, matrix.T), where=self._working == working)
        return expected

    def spread(self, mass: Floats) -> Floats:
        spread = np.zeros_like(mass)
        for working, matrix in enumerate(self._matrices):
            spread += self._each_unit(mass * (self._working == working), matrix)
        return spread

    def _each_unit(self, tensor: Floats, matrix: Floats) -> Floats:
        # Each product moves the first axis to the end, so all of them restore the order.
        for _ in range(self._units):
            tensor = tensor.reshape(len(matrix), -1).T @ matrix
        return tensor.ravel()


class LabelledMoves:
    """One period's wear after each move. See `MoveWear`. `target` (moves,) is the state before."""

    def __init__(self, system: System, space: GridSpace, target: Ints) -> None:
        self._wear, self._target = LabelledWear(system, space), target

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
    """

    def __init__(
        self, wear: WearMap, cost: Floats, target: Ints, known: tuple[Floats, Floats] | None = None
    ) -> None:
        self.cost, self.start = cost, len(cost) - 1
        self._wear, self._target, self._known = wear, target, known

    def step(self, values: Floats) -> Floats:
        if self._known and values is self._known[0]:
            return self._known[1][self._target]
        return self._wear.expect(values)[self._target]

    def sweep(self, values: Floats, cost: Floats) -> Floats:
        return cost + self.step(values)

    def relax(self, values: Floats, cost: Floats) -> Floats:
        # One period at a time carries values slowly. The preconditioner is a sweep of a simpler
        # chain, in which one unit at a time wears by one level.
        residual = self.sweep(values, cost) - values if values.any() else cost
        space = self._wear.space
        counted = not isinstance(space, GridSpace)
        digits = space.remaining if isinstance(space, GridSpace) else space.at_or_below
        ahead = _until_visit(digits, space.place, counted, self._wear.mean, self._target, residual)
        return values + residual + ahead[self._target]

    def push(self, mass: Floats) -> tuple[Floats, Floats]:
        return mass, self._wear.spread(np.bincount(self._target, mass, len(mass)).astype(float))

    def futures(self) -> Ints:
        return self._target


@kernel_using("cbmp_exact._mdp.chain")
def _until_visit(
    digits: Ints, place: Ints, counted: bool, mean: Floats, target: Ints, cost: Floats
) -> Floats:
    """Roughly the `cost` of the periods after this one and before the next replacement."""
    size, length = digits.shape
    total, ahead = np.zeros(size), np.empty(size)
    for state in range(size):
        working, onward = 0, 0.0
        for position in range(length):
            digit = digits[state, position]
            movers = digit - working if counted else min(digit, 1)
            if movers:
                row = position + 1 if counted else length - position
                onward += movers * total[state - place[row, digit] + place[row, digit - 1]]
                working += movers
        pace = mean[working]
        own = cost[state] if target[state] == state else 0.0
        summed = (own + pace * onward) / max(pace * working, LEAST_LEAVING)
        total[state] = summed if target[state] == state else 0.0
        # On average, half of this period has passed before the simpler chain moves.
        ahead[state] = summed - 0.5 * own
    return ahead
