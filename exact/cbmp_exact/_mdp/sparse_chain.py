"""A chain that is listed as a sparse matrix, with Gauss-Seidel sweeps in an order found for it."""

import numpy as np
from scipy import sparse

from cbmp_gym._utils import Floats, Ints, kernel, row_kernel
from .chain import LEAST_LEAVING


class SparseChain:
    """See `Chain`. A sweep takes each state after those that it leads to, as far as cycles allow.

    So it spans a whole life, however the states are numbered. A move that closes a cycle takes the
    old value, as at an anchor.
    """

    def __init__(
        self, cost: Floats, matrix: sparse.csr_array, start: int, roundings: float
    ) -> None:
        self.cost, self.start, self._matrix = cost, start, matrix
        self.roundings = roundings + float(np.diff(matrix.indptr).max())
        moves = sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))
        self._moves = moves.indptr.astype(np.int64), moves.indices.astype(np.int64), moves.data
        leaving = moves.sum(axis=1)
        order = _finishing_order(*self._moves[:2], start)
        self._sweeping = *self._moves, order, leaving, np.maximum(leaving, LEAST_LEAVING)

    def step(self, values: Floats) -> Floats:
        stepped: Floats = self._matrix @ values
        return stepped

    def spread(self, mass: Floats) -> Floats:
        spread: Floats = mass @ self._matrix
        return spread

    def sweep(self, values: Floats, cost: Floats) -> Floats:
        _pull(*self._sweeping, cost, swept := values.copy())
        return swept

    def relax(self, values: Floats, cost: Floats) -> Floats:
        return self.sweep(values, cost)

    def push(self, mass: Floats) -> tuple[Floats, Floats]:
        periods, arrived = np.empty_like(mass), mass.copy()
        _push(*self._sweeping, periods, arrived)
        return periods, arrived

    def futures(self) -> Ints:
        return np.arange(len(self.cost))


@kernel
def _finishing_order(starts: Ints, targets: Ints, first: int) -> Ints:
    """The order in which a depth-first search from `first` finishes with the states."""
    size = len(starts) - 1
    order, path, edge = np.empty(size, np.int64), np.empty(size, np.int64), starts[:-1].copy()
    seen, finished = np.zeros(size, np.bool_), 0
    for turn in range(size):
        root = (first + turn) % size
        path[0], depth, seen[root] = root, 0 if seen[root] else 1, True
        while depth:
            state = path[depth - 1]
            if edge[state] == starts[state + 1]:
                order[finished], finished, depth = state, finished + 1, depth - 1
                continue
            target = targets[edge[state]]
            edge[state] += 1
            if not seen[target]:
                path[depth], depth, seen[target] = target, depth + 1, True
    return order


@row_kernel()
def _pull(
    starts: Ints,
    targets: Ints,
    probabilities: Floats,
    order: Ints,
    leaving: Floats,
    divisor: Floats,
    cost: Floats,
    values: Floats,
) -> None:
    for state in order:
        total = cost[state] + (divisor[state] - leaving[state]) * values[state]
        for entry in range(starts[state], starts[state + 1]):
            total += probabilities[entry] * values[targets[entry]]
        values[state] = total / divisor[state]


@row_kernel()
def _push(
    starts: Ints,
    targets: Ints,
    probabilities: Floats,
    order: Ints,
    leaving: Floats,
    divisor: Floats,
    periods: Floats,
    mass: Floats,
) -> None:
    """`_pull` transposed, step by step in reverse."""
    for state in order[::-1]:
        periods[state] = spent = mass[state] / divisor[state]
        mass[state] = (divisor[state] - leaving[state]) * spent
        for entry in range(starts[state], starts[state + 1]):
            mass[targets[entry]] += probabilities[entry] * spent
