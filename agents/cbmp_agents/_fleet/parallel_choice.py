"""The lookahead's decisions in `parallel`: some failed units, and the most worn of the others."""

import numpy as np

from cbmp_exact._utils import helper
from cbmp_gym._utils import Bools, Floats, Ints, kernel_using
from .values import MOST_SPARES, Expected, add_failures

_MOST_TRIED = 16


@kernel_using("values")
def choose_parallel(
    expected: Expected, levels: Ints, prices: Floats, least: Floats, maintain: Bools
) -> None:
    """Fill `maintain` and its cost to go, without this period's penalty; see `choose_sharing`."""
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


@helper
def _cost_to_go(
    expected: Expected,
    scratch: tuple[Ints, Floats, Floats],
    counts: Ints,
    prices: Floats,
    repaired: int,
    renewed: int,
) -> float:
    after, logs, chances = scratch
    top, working, left = len(counts) - 1, repaired + renewed, renewed
    after[top] = counts[top] - repaired
    for level in range(top - 1, -1, -1):
        after[level] = max(counts[level] - left, 0)
        left -= counts[level] - after[level]
        working += after[level]
    after[0] += repaired + renewed

    value = expected.bias[0] + renewed * prices[1] + repaired * prices[2]
    for k in range(len(logs)):
        logs[k] = 0.0
    for level in range(top + 1):
        value += after[level] * expected.additive[0, level, working]
        for k in range(len(logs)):
            logs[k] += after[level] * expected.logs[0, level, working, k]
    for k in range(len(logs)):
        value += expected.weights[0, k] * np.exp(logs[k])

    limit = expected.spare - after[top]
    if limit < 0:
        return value + expected.penalty[0]
    if limit <= MOST_SPARES:
        for failures in range(limit + 2):
            chances[failures] = failures == 0
        for level in range(top):
            add_failures(chances, limit, expected.failing[level, working], after[level])
        value += expected.penalty[0] * chances[limit + 1]
    return value
