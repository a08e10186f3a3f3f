"""The lookahead's decisions in `parallel`."""

import numpy as np

from cbmp_gym._engine import MOST_SPARES, add_failures, begin_failures, expected_penalty
from cbmp_gym._utils import Bools, Floats, Ints, helper, kernel_using
from .candidates import mark, renewal_price
from .values import PostDecisionValues

_MOST_TRIED = 16
# In a fleet of more units than this, each greedy step renews several.
_ONE_AT_A_TIME = 64


@kernel_using("cbmp_gym._engine.reserve", "values")
def choose_parallel(
    expected: PostDecisionValues, levels: Ints, prices: Floats, least: Floats, maintain: Bools
) -> None:
    """Fill `maintain` and its cost to go, without this period's penalty; see `choose_sharing`.

    The units are alike, and it renews some failed ones and the most worn of the others.
    """
    units, top = levels.shape[1], len(expected.failing) - 1
    counts, after = np.empty(top + 1, dtype=np.int64), np.empty(top + 1, dtype=np.int64)
    scratch = (after, np.empty(expected.weights.shape[1]), np.empty(MOST_SPARES + 2))
    for row in range(len(levels)):
        counts[:] = 0
        for level in levels[row]:
            counts[level] += 1
        down, worn = counts[top], units - counts[top] - counts[0]
        # Whole levels come first, for a spread of repairs. Then single units are added or spared.
        best, repaired, renewed, whole = np.inf, 0, 0, 0
        for level in range(top, 0, -1):
            whole += counts[level] * (level < top)
            if level == top or counts[level]:
                for repairs in range(down, -1, -1 - down // _MOST_TRIED):
                    if repairs + whole:
                        value = _cost_to_go(expected, scratch, counts, prices[row], repairs, whole)
                        if value + expected.negligible < best:
                            best, repaired, renewed = value, repairs, whole
        for more_repairs, more in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            while 0 <= repaired + more_repairs <= down and 0 <= renewed + more <= worn:
                trial = repaired + more_repairs, renewed + more
                value = _cost_to_go(expected, scratch, counts, prices[row], trial[0], trial[1])
                if value + expected.negligible >= best:
                    break
                best, repaired, renewed = value, trial[0], trial[1]
        least[row] = _cost_to_go(expected, scratch, counts, prices[row], 0, 0)
        if prices[row, 0] + best + expected.negligible < least[row]:
            least[row] = prices[row, 0] + best
            maintain[row, units - down - renewed : units - down + repaired] = True


@kernel_using("candidates", "cbmp_gym._engine.reserve", "values")
def choose_parallel_plant(
    expected: PostDecisionValues, cells: Ints, prices: Floats, least: Floats, maintain: Bools
) -> None:
    """`choose_parallel` for any plant.

    A small one tries every set. A larger one adds whichever unit helps most, while the crew has
    room, and keeps the best set that it met.
    """
    units, size = cells.shape[1], len(expected.failing)
    after, marked = np.empty(size, dtype=np.int64), np.empty(units, dtype=np.bool_)
    scratch = (after, np.empty(expected.weights.shape[1]), np.empty(MOST_SPARES + 2))
    every_set, queue = expected.every_set, np.arange(units)
    for row in range(len(cells)):
        own, count, least[row], misses, best = cells[row], 0, np.inf, 0, np.inf
        for candidate in range(2**units if every_set else units + 1):
            if every_set or candidate == 0:
                count = mark(candidate, every_set, queue, marked)
            elif count < expected.crew and misses < _MOST_TRIED:
                most = min(1 + units // _ONE_AT_A_TIME, expected.crew - count)
                count += _mark_the_best(expected, scratch, own, prices[row], marked, most)
            else:
                break
            if count > expected.crew:
                continue
            value = _renew(expected, after, own, prices[row], marked) + prices[row, 0] * (count > 0)
            value = _add_value(expected, scratch, expected.bias[0] + value)
            misses, best = (misses + 1, best) if value >= best or not count else (0, value)
            if value + expected.negligible < least[row]:
                least[row], maintain[row] = value, marked


@helper
def _renew(
    expected: PostDecisionValues, after: Ints, cells: Ints, prices: Floats, marked: Bools
) -> float:
    """Fill the counts by cell `after` renewing the `marked`, and return what that costs."""
    cost = 0.0
    for cell in range(len(after)):
        after[cell] = 0
    for unit, cell in enumerate(cells):
        after[cell % expected.kinds if marked[unit] else cell] += 1
        cost += renewal_price(expected, prices, cell) * marked[unit]
    return cost


@helper
def _mark_the_best(
    expected: PostDecisionValues,
    scratch: tuple[Ints, Floats, Floats],
    cells: Ints,
    prices: Floats,
    marked: Bools,
    most: int,
) -> int:
    """Mark up to `most` more units, from the cell where one more helps most. Returns how many.

    The scratch holds the counts that `marked` leaves.
    """
    after, best, least, count = scratch[0], -1, np.inf, 0
    for cell in range(len(after) - 1, expected.kinds - 1, -1):
        if after[cell]:
            after[cell] -= 1
            after[cell % expected.kinds] += 1
            value = _add_value(expected, scratch, renewal_price(expected, prices, cell))
            after[cell] += 1
            after[cell % expected.kinds] -= 1
            if value + expected.negligible < least:
                best, least = cell, value
    for unit in range(len(cells) - 1, -1, -1):
        if cells[unit] == best and not marked[unit] and count < most:
            marked[unit], count = True, count + 1
    return count


@helper
def _cost_to_go(
    expected: PostDecisionValues,
    scratch: tuple[Ints, Floats, Floats],
    counts: Ints,
    prices: Floats,
    repaired: int,
    renewed: int,
) -> float:
    after, top, left = scratch[0], len(counts) - 1, renewed
    after[top] = counts[top] - repaired
    for level in range(top - 1, -1, -1):
        after[level] = max(counts[level] - left, 0)
        left -= counts[level] - after[level]
    after[0] += repaired + renewed
    cost = expected.bias[0] + renewed * prices[1] + repaired * prices[2]
    return _add_value(expected, scratch, cost)


@helper
def _add_value(
    expected: PostDecisionValues, scratch: tuple[Ints, Floats, Floats], value: float
) -> float:
    """Add the expected value of the counts by cell that the scratch holds, without its bias."""
    (after, logs, probabilities), working, lost = scratch, 0, 0
    for cell in range(len(after)):
        working += after[cell] * (cell < expected.first_failed)
        lost += after[cell] * (cell >= expected.first_failed)
    for k in range(len(logs)):
        logs[k] = 0.0
    for cell in range(len(after)):
        value += after[cell] * expected.additive[0, cell, working]
        for k in range(len(logs)):
            logs[k] += after[cell] * expected.logs[0, cell, working, k]
    for k in range(len(logs)):
        value += expected.weights[0, k] * np.exp(logs[k])
    limit = begin_failures(probabilities, expected.penalty[0], lost)
    for cell in range(expected.first_failed if limit >= 0 else 0):
        add_failures(probabilities, limit, expected.failing[cell, working], 1, after[cell])
    return value + expected_penalty(probabilities, limit, expected.penalty[0], lost)
