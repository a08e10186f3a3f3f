"""The lookahead's decisions in load sharing. A visit renews the most worn units."""

import numpy as np

from cbmp_exact._utils import helper
from cbmp_gym._utils import Bools, Floats, Ints, kernel_using
from .rates import SMALL_FLEET, Work, best_rates
from .values import Expected


@kernel_using("rates", "cbmp_exact._utils.simd", "values")
def choose_sharing(
    expected: Expected,
    work: Work,
    total_cost: Floats,
    target: int,
    levels: Ints,
    countdown: Ints,
    prices: Floats,
    least: Floats,
    rates: Ints,
    schedule: Bools,
    maintain: Bools,
) -> None:
    """Fill the decisions and their cost to go, for ascending `levels` (batch, units).

    `prices` (batch, 3) are the setup, preventive and corrective costs to decide by.
    """
    units, last, failed = levels.shape[1], len(expected.bias) - 1, len(expected.failing) - 1
    after, trial = np.empty(units, dtype=np.int64), np.empty(units, dtype=np.int64)
    for row in range(len(levels)):
        own, least[row] = levels[row], np.inf
        for scheduled in range(2 if countdown[row] == 0 else 1):
            layer = last if scheduled else max(countdown[row] - 1, 0)
            visit = layer == 0 and (scheduled or countdown[row] == 1)
            # How many to renew: every number in a small fleet, and else a climb to a local minimum.
            climbs = visit and units > 2 * SMALL_FLEET
            count = _worth_renewing(expected, own, prices[row, 1]) if climbs else 0
            best, best_value, step, growing, misses = count, np.inf, 1, True, 0
            while step:
                value = np.inf
                if 0 <= count <= units:
                    value = scheduled * prices[row, 0] + _renew(
                        own, count, prices[row], failed, after
                    )
                    value += best_rates(expected, work, total_cost, target, layer, after, trial)
                if value + expected.negligible < least[row]:
                    least[row], schedule[row] = value, scheduled
                    for unit in range(units):
                        # Renewed units are last before the visit, and first after it.
                        rates[row, unit] = trial[(unit + count) % units]
                        maintain[row, unit] = unit >= units - count
                if not climbs:
                    count, step = count + 1, int(visit and count < units)
                    continue
                if value + expected.negligible < best_value:
                    step *= 1 + (growing and count != best)
                    best, best_value, misses = count, value, 0
                elif misses == 0:
                    step, misses = -step, 1
                else:
                    step, growing, misses = int(step / 2), False, 0
                count = best + step


@helper
def _renew(levels: Ints, count: int, prices: Floats, failed: int, after: Ints) -> float:
    """Fill `after`, and return the cost of renewing the last `count` units."""
    repairs = 0.0
    for unit in range(len(levels)):
        after[unit] = levels[unit - count] if unit >= count else 0
        if unit >= len(levels) - count:
            repairs += prices[2] if levels[unit] == failed else prices[1]
    return repairs


@helper
def _worth_renewing(expected: Expected, levels: Ints, price: float) -> int:
    """A first guess, from the additive term alone."""
    own, count = expected.additive[0, :, expected.additive.shape[2] // 2], 0
    for level in levels:
        count += level == len(own) - 1 or own[level] - own[0] > price
    return count
