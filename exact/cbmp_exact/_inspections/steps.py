"""Bellman steps on a grid with a few points for each unit, taking one unit's expectation at a time.

Values are flat, in row-major order.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from cbmp_exact._pomdp import VECTOR_MATH, run_in_parts, vector_kernel
from cbmp_gym._utils import Bools, Floats, Ints, kernel_using
from .model import ACTIONS, InspectionModel


class _Sparse(NamedTuple):
    """Each unit's moves, as (units, points, ACTIONS) counts of the entries in the last axis."""

    sizes: Ints
    counts: Ints
    targets: Ints
    probabilities: Floats
    prices: Floats


class GridStep:
    def __init__(self, model: InspectionModel, moves: Sequence[Floats], downtime: Floats) -> None:
        """`moves` are each unit's (points, ACTIONS, points)."""
        self._model, self._downtime = model, downtime
        # The kernel wants a leading unit and two more, and one with a single point changes nothing.
        extra = max(0, 3 - len(moves))
        moves = [*[np.ones((1, ACTIONS, 1))] * extra, *moves]
        most = max(map(len, moves))
        padded = np.zeros((len(moves), most, ACTIONS, most))
        for room, own in zip(padded, moves, strict=True):
            room[: len(own), :, : len(own)] = own
        targets = np.argsort(padded == 0, axis=3, kind="stable")
        self._sparse = _Sparse(
            np.array([len(own) for own in moves]),
            np.count_nonzero(padded, axis=3),
            targets,
            np.take_along_axis(padded, targets, 3),
            np.pad(model.prices, ((extra, 0), (0, 0))),
        )

    def __call__(self, values: Floats) -> Floats:
        model, stepped = self._model, np.empty_like(values)
        step = partial(_step, self._sparse, model.discount, model.setup_cost, values, stepped)
        run_in_parts(step, self._sparse.sizes[0], len(values) * ACTIONS**model.units)
        stepped += self._downtime
        return stepped


@vector_kernel
def _expect(
    moves: _Sparse, unit: int, point: int, action: int, source: Floats, out: Floats, scale: float
) -> None:
    """The unit's price and `scale` times the expectation over the first axis of `source`."""
    size, price = len(out), moves.prices[unit, action]
    for index in range(size):
        out[index] = price
    for entry in range(moves.counts[unit, point, action]):
        probability = scale * moves.probabilities[unit, point, action, entry]
        first = np.uint64(moves.targets[unit, point, action, entry] * size)
        for index in range(size):
            out[index] += probability * source[first + np.uint64(index)]


@kernel_using("model", fastmath=VECTOR_MATH)
def _step(
    moves: _Sparse,
    discount: float,
    setup_cost: float,
    values: Floats,
    stepped: Floats,
    firsts: Ints,
    cancelled: Bools,
) -> None:
    sizes = moves.sizes
    leading, rows, columns = len(sizes) - 2, sizes[-2], sizes[-1]
    strides = np.array([sizes[unit + 1 :].prod() for unit in range(leading)])
    partial_sums = np.empty((leading, strides[0]))
    # The last two units' axes are swapped here, so that every inner loop is along a row.
    best, idle = np.empty(strides[0]), np.empty(strides[0])
    line, swapped = np.empty(columns), np.empty(columns * ACTIONS * rows)
    last = np.empty(ACTIONS * rows)
    digits = np.zeros(leading, np.int64)
    for first in firsts:
        best[:] = np.inf
        digits[0], changed = first * ACTIONS, 0
        while digits[0] < (first + 1) * ACTIONS and not cancelled[0]:
            offset, passive = 0, True
            for unit in range(leading):
                point, action = divmod(digits[unit], ACTIONS)
                if unit >= changed:
                    source = partial_sums[unit - 1] if unit else values
                    out = partial_sums[unit, : strides[unit]]
                    _expect(moves, unit, point, action, source, out, 1.0 if unit else discount)
                offset += point * strides[unit] if unit else 0
                passive &= action == 0
            for action in range(ACTIONS):
                for row in range(rows):
                    _expect(moves, leading, row, action, partial_sums[-1], line, 1.0)
                    for column in range(columns):
                        swapped[(column * ACTIONS + action) * rows + row] = line[column]
            for column in range(columns):
                own = best[offset + column * rows : offset + (column + 1) * rows]
                for action in range(ACTIONS):
                    _expect(moves, leading + 1, column, action, swapped, last, 1.0)
                    one, two = last[rows : 2 * rows], last[2 * rows :]
                    for row in range(rows):
                        own[row] = min(min(own[row], last[row]), min(one[row], two[row]))
                    if passive and action == 0:
                        for row in range(rows):
                            idle[offset + column * rows + row] = last[row]
            changed = leading - 1
            digits[changed] += 1
            while changed and digits[changed] == sizes[changed] * ACTIONS:
                digits[changed] = 0
                changed -= 1
                digits[changed] += 1
        for offset in range(0, strides[0], rows * columns):
            for row in range(rows):
                for column in range(columns):
                    own_index = offset + column * rows + row
                    least = min(idle[own_index], setup_cost + best[own_index])
                    stepped[first * strides[0] + offset + row * columns + column] = least


def expected_values(values: Floats, moves: Sequence[Floats], rows: Ints) -> Floats:
    """(batch, joint actions) the expectation of `values` after each action.

    Args:
        moves: Each unit's (beliefs, ACTIONS, points).
        rows: (batch, units) which of its beliefs each unit has.
    """
    sizes = np.array([own.shape[2] for own in moves])
    firsts = np.cumsum([0, *map(len, moves)])[:-1]
    padded = np.vstack([np.pad(x, ((0, 0), (0, 0), (0, sizes.max() - x.shape[2]))) for x in moves])
    expected = np.empty((len(rows), ACTIONS ** len(moves)))
    work = partial(_expect_each, values, sizes, padded, rows + firsts, expected)
    run_in_parts(work, len(rows), expected.size * 200)
    return expected


@kernel_using("model", fastmath=VECTOR_MATH)
def _expect_each(
    values: Floats,
    sizes: Ints,
    moves: Floats,
    rows: Ints,
    expected: Floats,
    part: Ints,
    cancelled: Bools,
) -> None:
    for index in part:
        # Gather the values of the points that the units can reach, last unit first.
        reached = [np.flatnonzero(moves[row].sum(axis=0)) for row in rows[index]]
        places, stride = np.zeros(1, np.int64), 1
        for unit in range(len(sizes) - 1, -1, -1):
            wider = np.empty((len(reached[unit]), len(places)), np.int64)
            for position, point in enumerate(reached[unit]):
                for entry in range(len(places)):
                    wider[position, entry] = places[entry] + point * stride
            places, stride = wider.ravel(), stride * sizes[unit]
        block = values[places].reshape(1, -1)
        for unit, row in enumerate(rows[index]):
            rest = block.shape[1] // len(reached[unit])
            summed = np.zeros((len(block) * ACTIONS, rest))
            for action in range(len(summed)):
                out = summed[action]
                for position, point in enumerate(reached[unit]):
                    probability = moves[row, action % ACTIONS, point]
                    if probability:
                        source = block[action // ACTIONS, position * rest : (position + 1) * rest]
                        for entry in range(rest):
                            out[entry] += probability * source[entry]
            block = summed
        for action in range(len(block)):
            expected[index, action] = block[action, 0]
        if cancelled[0]:
            return
