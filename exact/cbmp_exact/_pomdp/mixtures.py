"""Write beliefs as mixtures of given points, and of the certain beliefs.

Weights w on the points q are valid for a belief b if the rest, b - sum of w q, is nowhere negative.
Any valid weights give a proven bound. A linear program looks for those that keep the most
uncertainty, and its answer is then scaled back until it is valid, so no proof trusts it.
"""

import numpy as np

from cbmp_gym._utils import Floats, Ints
from .arrays import vector_kernel

# The program is solved on about this many levels of a belief, and checked on all.
_MOST_ROWS = 40
# A point that can carry less of a belief than this is left out of its program.
_LEAST_SHARE = 1e-3
_PIVOT_SIZE, _LEAST_GAIN = 1e-7, 1e-5


class BeliefPoints:
    """Some uncertain beliefs, followed by the certain ones.

    Attributes:
        beliefs: (points, outcomes).
        uncertain: How many come before the certain ones.
    """

    def __init__(self, uncertain: Floats, worth: Floats) -> None:
        """`worth` (uncertain,) is what each is worth keeping hidden, in any unit."""
        self.uncertain, outcomes = uncertain.shape
        self.beliefs = np.vstack([uncertain, np.eye(outcomes)])
        self._worth = worth / (worth.max(initial=0) or 1.0)
        held = uncertain > 0
        self._spans = np.column_stack(
            [held.argmax(axis=1), outcomes - held[:, ::-1].argmax(axis=1)]
        )

    def __len__(self) -> int:
        return len(self.beliefs)

    def mix(self, beliefs: Floats, rows: Ints | None = None, count: int = 0) -> Floats:
        """The weights (count, points) of `beliefs`, which may have any total.

        Each belief has its own row, or else is added to the one that `rows` gives it.
        """
        rows, count = (np.arange(len(beliefs)), len(beliefs)) if rows is None else (rows, count)
        weights = np.zeros((count, len(self)))
        given = np.ascontiguousarray(beliefs, dtype=np.float64)
        _mix(self.beliefs[: self.uncertain], self._spans, self._worth, given, rows, weights)
        return weights


@vector_kernel
def _mix(
    points: Floats, spans: Ints, worth: Floats, beliefs: Floats, rows: Ints, weights: Floats
) -> None:
    count, outcomes = points.shape
    inverse, used = np.empty(outcomes), np.empty(outcomes)
    columns, levels = np.empty(count, np.int64), np.empty(outcomes, np.int64)
    room = np.empty(count)
    table = np.empty((outcomes + 1) * (count + 1))
    for index in range(len(beliefs)):
        belief, out = beliefs[index], weights[rows[index]]
        total, peak = belief.sum(), belief.max()
        if not total > 1e-250:
            out[count:] += belief
            continue
        for level in range(outcomes):
            inverse[level] = total / max(belief[level], 1e-30 * total)
        width, low, high = 0, outcomes, 0
        for point in range(count):
            first, last = spans[point, 0], spans[point, 1]
            middle = (first + last) // 2
            if points[point, middle] * inverse[middle] * _LEAST_SHARE > 1:
                continue
            own, scale, most = points[point, first:last], inverse[first:last], 0.0
            for level in range(last - first):
                most = max(most, own[level] * scale[level])
            if most * _LEAST_SHARE < 1 and worth[point] > 0:
                columns[width], room[width] = point, 1 / most
                width, low, high = width + 1, min(low, first), max(high, last)
        stride, height = max(1, (high - low + _MOST_ROWS - 1) // _MOST_ROWS), 0
        for level in range(low, high):
            jumps = level == low or level == high - 1 or belief[level] < 0.3 * belief[level + 1]
            if jumps or level % stride == 0 or belief[level] == peak:
                levels[height], height = level, height + 1
        tableau = table[: (height + 1) * (width + 1)].reshape(height + 1, width + 1)
        for row in range(height):
            level = levels[row]
            for column in range(width):
                tableau[row, column] = (
                    points[columns[column], level] * inverse[level] * room[column]
                )
            tableau[row, width] = 1.0
        for column in range(width):
            tableau[height, column] = -worth[columns[column]] * room[column]
        tableau[height, width] = 0.0
        shares = _simplex(tableau)
        used[:] = 0.0
        for column in range(width):
            shares[column] *= room[column] * total
            if shares[column] > 0:
                own, share = points[columns[column]], shares[column]
                for level in range(low, high):
                    used[level] += share * own[level]
        rest = out[count:]
        rest += belief
        for column in range(width):
            if shares[column] > 0:
                point, over = columns[column], 1.0
                own = points[point]
                for level in range(spans[point, 0], spans[point, 1]):
                    if own[level] > 0:
                        over = max(over, used[level] / belief[level])
                share = shares[column] / over * (1 - 1e-13)
                out[point] += share
                for level in range(spans[point, 0], spans[point, 1]):
                    rest[level] -= share * own[level]
        for level in range(outcomes):
            rest[level] = max(rest[level], 0.0)


@vector_kernel
def _simplex(tableau: Floats) -> Floats:
    """The w >= 0 with A w <= 1 and nearly the least c w, from [[A, 1], [c, 0]], in place."""
    height, width = tableau.shape[0] - 1, tableau.shape[1] - 1
    basic, others = np.arange(width, width + height), np.arange(width)
    costs, lengths = tableau[height], np.ones(width + 1)
    for row in range(height):
        for column in range(width):
            lengths[column] += tableau[row, column] ** 2
    for _ in range(4 * height):
        # The steepest edge takes far fewer pivots than the largest gain does.
        column, steepest = -1, 0.0
        for trial in range(width):
            if (
                costs[trial] < -_LEAST_GAIN * costs[width]
                and costs[trial] ** 2 > steepest * lengths[trial]
            ):
                column, steepest = trial, costs[trial] ** 2 / lengths[trial]
        if column < 0:
            break
        row, least = -1, np.inf
        for trial in range(height):
            size = tableau[trial, column]
            if size > _PIVOT_SIZE and tableau[trial, width] < least * size:
                row, least = trial, tableau[trial, width] / size
        if row < 0:
            break
        pivot, scale = tableau[row].copy(), 1 / tableau[row, column]
        pivot[column] = 1.0
        pivot *= scale
        lengths[:] = 1.0
        for other in range(height + 1):
            line, factor = tableau[other], tableau[other, column]
            line[column] = 0.0
            if other == row:
                line[:], factor = 0.0, -1.0
            counted = 1.0 if other < height else 0.0
            for entry in range(width + 1):
                line[entry] -= factor * pivot[entry]
                lengths[entry] += counted * line[entry] * line[entry]
        basic[row], others[column] = others[column], basic[row]
    shares = np.zeros(width)
    for row in range(height):
        if basic[row] < width:
            shares[basic[row]] = max(tableau[row, width], 0.0)
    return shares
