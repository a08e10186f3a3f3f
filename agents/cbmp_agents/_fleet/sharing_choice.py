"""The lookahead's decisions in load sharing."""

import numpy as np

from cbmp_gym._utils import Bools, Floats, Ints, borrow, helper, kernel_using
from .candidates import make_queue, mark, renewal_price
from .rates import SMALL_FLEET, SearchSpace, best_rates
from .values import PostDecisionValues


@kernel_using(
    "candidates",
    "rates",
    "cbmp_gym._engine.reserve",
    "values",
    "cbmp_exact._utils.simd",
    "cbmp_gym._engine.costs",
    "cbmp_gym._engine.dynamics",
)
def choose_sharing(
    expected: PostDecisionValues,
    work: SearchSpace,
    cells: Ints,
    countdown: Ints,
    phases: Ints,
    prices: Floats,
    least: Floats,
    rates: Ints,
    schedule: Bools,
    maintain: Bools,
) -> None:
    """Fill the decisions and their cost to go, for ascending `cells` (batch, units).

    `prices` (batch, ...) are those to decide by; see `Lookahead`.
    """
    expected, work, cells, prices = borrow((expected, work, cells, prices))
    units, last = cells.shape[1], expected.rules[0].planning_periods
    after, trial = np.empty(units, dtype=np.int64), np.empty(units, dtype=np.int64)
    places, marked = np.empty(units, dtype=np.int64), np.empty(units, dtype=np.bool_)
    every_set, middle = expected.every_set, expected.additive.shape[2] // 2
    for row in range(len(cells)):
        own, least[row] = cells[row], np.inf
        for scheduled in range(2 if countdown[row] == 0 else 1):
            stage = last if scheduled else max(countdown[row] - 1, 0)
            layer = phases[row] * (last + 1) + stage
            visit = stage == 0 and (scheduled or countdown[row] == 1)
            highest = (2**units - 1 if every_set else expected.crew) * visit
            # How many to renew: every number in a small fleet, and else a climb to a local minimum.
            climbs = visit and units > 2 * SMALL_FLEET
            for number in range(2 if visit and expected.any_order and not every_set else 1):
                queue = make_queue(expected, number, layer, middle, own, prices[row])
                count = _worth_renewing(expected, layer, own, prices[row]) if climbs else 0
                best, best_value, step, growing, misses = count, np.inf, 1, True, 0
                while step:
                    value = np.inf
                    if (
                        0 <= count <= highest
                        and mark(count, every_set, queue, marked) <= expected.crew
                    ):
                        value = scheduled * prices[row, 0]
                        value += _renew(expected, own, marked, prices[row], after, places)
                        value += best_rates(expected, work, layer, after, trial)
                    if value + expected.negligible < least[row]:
                        least[row], schedule[row] = value, scheduled
                        for unit in range(units):
                            rates[row, unit], maintain[row, unit] = (
                                trial[places[unit]],
                                marked[unit],
                            )
                    if not climbs:
                        count, step = count + 1, int(count < highest)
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
def _renew(
    expected: PostDecisionValues,
    cells: Ints,
    marked: Bools,
    prices: Floats,
    after: Ints,
    places: Ints,
) -> float:
    """Fill `after` with the renewed units first, and each unit's place in it. Returns the cost."""
    repairs, place = 0.0, 0
    for kind in range(expected.kinds):
        for unit in range(len(cells)):
            if marked[unit] and cells[unit] % expected.kinds == kind:
                after[place], places[unit], place = kind, place, place + 1
                repairs += renewal_price(expected, prices, cells[unit])
    for unit in range(len(cells)):
        if not marked[unit]:
            after[place], places[unit], place = cells[unit], place, place + 1
    return repairs


@helper
def _worth_renewing(expected: PostDecisionValues, layer: int, cells: Ints, prices: Floats) -> int:
    """A first guess, from the additive term alone."""
    own, count = expected.additive[layer, :, expected.additive.shape[2] // 2], 0
    for cell in cells:
        gain = own[cell] - own[cell % expected.kinds]
        count += cell >= expected.first_failed or gain > renewal_price(expected, prices, cell)
    return min(count, expected.crew)
