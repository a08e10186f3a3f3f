"""Expectations over the units' moves, taken one unit at a time.

A move is a post-decision state with a condition for each unit: its rate step or, where the load is
shared, the number of units that work. Given those, the units move independently.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cbmp_exact._mdp import IN_A_PERIOD
from cbmp_exact._states import ProductSpace
from cbmp_exact._utils import TooLargeError
from cbmp_gym._system import MatrixWear, SharedLoadWear, System, between_steps, by_level, deliver
from cbmp_gym._utils import Floats, Ints, row_kernel

# A matrix with a larger share of entries that are not 0 is quicker as a dense one.
_DENSE = 0.05


class Transitions:
    """Attributes:
    by_working: Whether the conditions are numbers of working units.
    stacked: For each axis of the space, its matrices for all conditions, one below the other.
    quickest: The same, as dense arrays where that is quicker.
    """

    def __init__(self, system: System) -> None:
        self.system, self.space = system, ProductSpace(system)
        self.by_working = isinstance(system.kinds[0].wear, SharedLoadWear)
        dense, stacked = [], []
        for kind in system.kinds:
            given = isinstance(law := kind.wear, MatrixWear) and law
            own = given.probabilities if given else by_level(law, system.conditions)
            own = kind.table.with_outages(own).reshape(-1, kind.states)
            stacked.append(
                given.stacked if given and not system.longest_outage else sparse.csr_array(own)
            )
            dense.append(own if stacked[-1].nnz > _DENSE * own.size else stacked[-1])
        orders = self.space.orders
        deliver(later := orders.all.copy())
        deliveries = sparse.eye_array(orders.size, format="csr")[orders.rank(later)]
        self.stacked = [deliveries, *(stacked[kind] for kind in system.kind_of)]
        self.quickest = [deliveries, *(dense[kind] for kind in system.kind_of)]
        # Each term of a sum is rounded, and so was its probability.
        terms = [np.diff(own.indptr).max() for own in (*self.stacked[1:], self._demand)]
        self.roundings = IN_A_PERIOD + float(2 * sum(terms) + 4 * system.units)

    @cached_property
    def _demand(self) -> sparse.csr_array:
        return sparse.csr_array(self.system.demand.matrix)

    @cached_property
    def staying(self) -> list[Floats]:
        """For each axis, each row's probability of no move."""
        rows = [np.arange(own.shape[0]) for own in self.stacked]
        return [
            np.ravel(own[x, x % own.shape[1]]) for own, x in zip(self.stacked, rows, strict=True)
        ]

    def along(self, values: Floats, axis: int, condition: int = 0) -> Floats:
        """`along` one axis of the space, under one condition if it has several."""
        size, matrix = self.space.shape[axis], self.quickest[axis]
        if matrix.shape[0] > size:
            matrix = matrix[condition * size : (condition + 1) * size]
        return along(values, matrix)

    def on_grid(self, target: Ints, rates: Floats) -> tuple[sparse.csr_array, Ints, Ints]:
        """Any rates (batch, units) from some post-decision states, as mixtures of the grid's.

        Returns the weights (batch, moves), and each move's state and conditions (moves, units).
        """
        system, owner, weight = self.system, np.arange(len(target)), np.ones(len(target))
        if self.by_working:
            working = (self.space.levels_of(target % self.space.size) < system.levels).sum(axis=1)
            conditions = np.repeat(working[:, None], system.units, axis=1)
        elif not system.has_rates:
            conditions = np.zeros((len(target), system.units), dtype=np.int64)
        else:
            conditions, shares = between_steps(rates, system.unit_steps)
            if shares.any() and not isinstance(system.kinds[0].wear, MatrixWear):
                raise TooLargeError(
                    f"Exact evaluation of this {system.name} needs rates on its grid. Round them, "
                    "or use method='simulation'."
                )
            for unit in np.flatnonzero(shares.any(axis=0)):
                share = shares[owner, unit]
                mixed, higher = share > 0, np.arange(system.units) == unit
                weight = np.append(weight * (1 - share), (weight * share)[mixed])
                conditions = np.vstack([conditions, conditions[mixed] + higher])
                owner = np.append(owner, owner[mixed])
        weights = sparse.csr_array((weight, (owner, np.arange(len(owner)))))
        return weights, target[owner], conditions

    def rows(self, target: Ints, conditions: Ints) -> Ints:
        """(axes, moves) each one's row of `stacked`."""
        rows = self.space.digits(target % self.space.size)
        rows[:, 1:] += conditions * self.space.shape[1:]
        return rows.T

    def outcomes(self, target: Ints, conditions: Ints) -> float:
        """The entries of `listed`."""
        rows = zip(self.stacked, self.rows(target, conditions), strict=True)
        counts = math.prod(np.diff(own.indptr)[row].astype(np.float64) for own, row in rows)
        return float(np.sum(counts)) * self._demand.nnz / self.system.phases

    def listed(self, target: Ints, conditions: Ints) -> sparse.csr_array:
        """(moves, states) the probability of each next state, with the demand's move."""
        stages = self.system.planning_periods + 1
        phases, countdown = np.divmod(target // self.space.size, stages)
        rows = zip(self.stacked, self.rows(target, conditions), strict=True)
        factors = [own[row] for own, row in rows][self.space.shape[0] == 1 :]
        if self.system.phases * stages > 1:
            factors[:0] = self._demand[phases], sparse.eye_array(stages, format="csr")[countdown]
        return _row_products(factors)


def along(values: Floats, matrix: Any) -> Floats:
    """The expectation over a move along the first axis, which takes it from first to last: for a
    `matrix` (rows, states), `values` (states, rest) become (rest, rows)."""
    if matrix.shape == (1, 1):  # A certain move.
        return values.reshape(-1, 1)
    return np.ascontiguousarray(values.reshape(matrix.shape[1], -1).T @ matrix.T)


def quickest(matrix: sparse.csr_array) -> Any:
    return matrix.toarray() if matrix.nnz > _DENSE * math.prod(matrix.shape) else matrix


def _row_products(factors: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """The Kronecker product of each row of the first with the same rows of the others."""
    left, *others = factors
    for right in others:
        own, its = np.diff(left.indptr), np.diff(right.indptr)
        counts, firsts = np.repeat(its, own), np.repeat(right.indptr[:-1], own)
        entries = np.repeat(firsts - counts.cumsum() + counts, counts) + np.arange(counts.sum())
        columns = (
            np.repeat(left.indices, counts) * np.int32(right.shape[1]) + right.indices[entries]
        )
        starts = np.append(0, (own * its).cumsum()).astype(np.int32)
        parts = np.repeat(left.data, counts) * right.data[entries], columns, starts
        left = sparse.csr_array(parts, (len(own), left.shape[1] * right.shape[1]))
    return left


class TableMoves:
    """See `MoveWear`. Moves that agree in their layer and their first units share those sums."""

    def __init__(
        self, transitions: Transitions, target: Ints, conditions: Ints, require: Callable[..., None]
    ) -> None:
        space, self.roundings = transitions.space, transitions.roundings
        self._stages: list[tuple[tuple[Ints, Ints, Floats, Ints, Ints], tuple[int, ...]]] = []
        self.staying = np.ones(len(target))
        node, nodes, rest = target // space.size, transitions.system.layers, space.size
        memory = work = 0.0
        rows = transitions.rows(target, conditions)
        axes = zip(transitions.stacked, transitions.staying, space.shape, rows, strict=True)
        for matrix, staying, size, row in axes:
            if matrix.shape == (1, 1):
                continue
            self.staying *= staying[row]
            keys, node = np.unique(node * len(staying) + row, return_inverse=True)
            parent, row = np.divmod(keys, len(staying))
            rest //= size
            arrays = matrix.indptr, matrix.indices, matrix.data, parent, row
            self._stages.append((arrays, (nodes, size, rest)))
            nodes, memory = len(keys), max(memory, 16.0 * len(keys) * rest)
            work += float(np.diff(matrix.indptr)[row].sum()) * rest
        self._node, self._nodes = node, nodes
        require(memory, 1e-7 * work)

    def expect(self, values: Floats) -> Floats:
        for arrays, shape in self._stages:
            before, values = values.reshape(shape), np.zeros((len(arrays[3]), shape[2]))
            _move(*arrays, np.ascontiguousarray(before), values, False)
        return values.ravel()[self._node]

    def spread(self, mass: Floats) -> Floats:
        mass = np.bincount(self._node, mass, self._nodes).astype(np.float64)
        for arrays, shape in reversed(self._stages):
            after, mass = mass.reshape(-1, shape[2]), np.zeros(shape)
            _move(*arrays, mass, after, True)
        return mass.ravel()


@row_kernel()
def _move(
    starts: Ints,
    outcomes: Ints,
    probabilities: Floats,
    parents: Ints,
    rows: Ints,
    before: Floats,
    after: Floats,
    transposed: bool,
) -> None:
    """Add the expectation of `before` (parents, states, rest) to `after` (nodes, rest), or spread
    the latter over the former."""
    for node in range(len(rows)):
        source, own = before[parents[node]], after[node]
        entries = range(np.uint64(starts[rows[node]]), np.uint64(starts[rows[node] + 1]))
        if len(own) == 1 and not transposed:
            total = 0.0
            for entry in entries:
                total += probabilities[entry] * source[np.uint32(outcomes[entry]), 0]
            own[0] = total
            continue
        for entry in entries:
            line, probability = source[np.uint32(outcomes[entry])], probabilities[entry]
            added, summed = (own, line) if transposed else (line, own)
            for index in range(len(own)):
                summed[index] += probability * added[index]
