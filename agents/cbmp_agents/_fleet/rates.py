"""Share the target among a fleet's units so that the expected value is least.

The products are linearised, which leaves a sum over the units, and one price for output then finds
its minimum. Units at one level are priced together. A small fleet is then polished pair by pair.
"""

from typing import NamedTuple

import numpy as np

from cbmp_exact._utils import add_scaled, dot, helper
from cbmp_gym._utils import Floats, Ints
from .values import MOST_SPARES, Expected, add_failures

SMALL_FLEET = 4
_BISECTIONS = 14


class Work(NamedTuple):
    """Scratch memory.

    Attributes:
        products: (products,)
        chances: (MOST_SPARES + 2,)
        scores: (levels + 1, rates) for each distinct level.
        groups: (levels + 1, 4) its count, its rates at two prices, and its first unit.
    """

    products: Floats
    chances: Floats
    scores: Floats
    groups: Ints


def make_work(expected: Expected) -> Work:
    levels, rates, products = expected.logs.shape[1:]
    return Work(
        np.empty(products),
        np.empty(MOST_SPARES + 2),
        np.empty((levels, rates)),
        np.empty((levels, 4), dtype=np.int64),
    )


@helper
def best_rates(
    expected: Expected,
    work: Work,
    total_cost: Floats,
    target: int,
    layer: int,
    levels: Ints,
    rates: Ints,
) -> float:
    """Fill `rates` for ascending `levels`, and return the production cost plus expected value."""
    failed, full = len(expected.failing) - 1, expected.failing.shape[1] - 1
    working = len(levels)
    while working > 0 and levels[working - 1] == failed:
        working -= 1
    for unit in range(len(levels)):
        rates[unit] = min(full, (target + working - 1 - unit) // working) if unit < working else 0
    if working * full > target:
        bonus = total_cost[-2] - total_cost[-1] if len(total_cost) - 2 >= target else 0.0
        if working > 2 or bonus > 0:
            for _ in range(2 if len(work.products) else 1):
                _weighted_products(expected, work, layer, levels, rates)
                _price(expected, work, target, bonus, layer, levels[:working], rates)
        if len(levels) <= SMALL_FLEET or working == 2:
            for first in range(working):
                for second in range(first + 1, working):
                    _polish(expected, work, layer, levels, rates, first, second)
    _weighted_products(expected, work, layer, levels, rates)
    value, total = expected.bias[layer] + _risk(expected, work, layer, levels, rates), 0
    for product in work.products:
        value += product
    for unit in range(len(levels)):
        value += expected.additive[layer, levels[unit], rates[unit]]
        total += rates[unit]
    return value + total_cost[total]


@helper
def _weighted_products(
    expected: Expected, work: Work, layer: int, levels: Ints, rates: Ints
) -> None:
    # A sum of logarithms, as long products would pass through the slow subnormal numbers.
    products, count = work.products, len(work.products)
    for k in range(count):
        products[k] = 0.0
    for unit in range(len(levels)):
        add_scaled(products, 0, expected.logs[layer, levels[unit]], rates[unit] * count, count, 1.0)
    for k in range(count):
        products[k] = expected.weights[layer, k] * np.exp(max(products[k], -100.0))


@helper
def _risk(expected: Expected, work: Work, layer: int, levels: Ints, rates: Ints) -> float:
    failed, limit = len(expected.failing) - 1, expected.spare
    mean = 0.0
    for unit in range(len(levels)):
        limit -= levels[unit] == failed
        mean += expected.failing[levels[unit], rates[unit]] * (levels[unit] < failed)
    if limit < 0 or expected.penalty[layer] == 0:
        return expected.penalty[layer]
    # The chance of n failures or more is at most mean^n / n!.
    most = expected.penalty[layer]
    for failures in range(1, min(limit, MOST_SPARES) + 2):
        most *= mean / failures
    if limit > MOST_SPARES or most < expected.negligible:
        return 0.0
    for failures in range(limit + 2):
        work.chances[failures] = failures == 0
    for unit in range(len(levels)):
        if levels[unit] < failed:
            add_failures(work.chances, limit, expected.failing[levels[unit], rates[unit]], 1)
    return expected.penalty[layer] * work.chances[limit + 1]


@helper
def _price(
    expected: Expected, work: Work, target: int, bonus: float, layer: int, levels: Ints, rates: Ints
) -> None:
    """Minimise the linearised value of the working units, at the target or a paid surplus."""
    scores, groups, products = work.scores, work.groups, work.products
    steps, distinct, low, high = scores.shape[1], 0, np.inf, -np.inf
    for unit in range(len(levels)):
        if unit == 0 or levels[unit] != levels[unit - 1]:
            logs = expected.logs[layer, levels[unit]]
            for rate in range(steps):
                linear = dot(logs, rate * len(products), products, 0, len(products))
                scores[distinct, rate] = expected.additive[layer, levels[unit], rate] + linear
                if rate:
                    slope = scores[distinct, rate] - scores[distinct, rate - 1]
                    low, high = min(low, slope), max(high, slope)
            groups[distinct, 0], groups[distinct, 3] = 0, unit
            groups[distinct, 1], groups[distinct, 2] = 0, steps - 1
            distinct += 1
        groups[distinct - 1, 0] += 1

    # Columns 1 and 2 hold the rates at a price too low and at one high enough; each search stays
    # between them.
    for turn in range(-1 if bonus > 0 else 0, _BISECTIONS):
        price, total = bonus if turn < 0 else (low + high) / 2, 0
        for group in range(distinct):
            best = groups[group, 1]
            least = scores[group, best] - price * best
            for rate in range(best + 1, groups[group, 2] + 1):
                if scores[group, rate] - price * rate + expected.negligible < least:
                    best, least = rate, scores[group, rate] - price * rate
            rates[groups[group, 3]] = best
            total += groups[group, 0] * best
        if turn < 0:
            target = max(target, total)
        for group in range(distinct):
            if total <= target:
                groups[group, 1] = rates[groups[group, 3]]
            if total >= target:
                groups[group, 2] = rates[groups[group, 3]]
        if total == target:
            break
        low, high = (price, high) if total < target else (low, price)

    for group in range(distinct):
        target -= groups[group, 0] * groups[group, 1]
    for group in range(distinct):
        for unit in range(groups[group, 3], groups[group, 3] + groups[group, 0]):
            extra = min(target, groups[group, 2] - groups[group, 1])
            rates[unit] = groups[group, 1] + extra
            target -= extra


@helper
def _polish(
    expected: Expected, work: Work, layer: int, levels: Ints, rates: Ints, first: int, second: int
) -> None:
    """The best division of two units' output."""
    products, full = work.products, expected.failing.shape[1] - 1
    for k in range(len(products)):
        products[k] = expected.weights[layer, k]
    for unit in range(len(levels)):
        if unit != first and unit != second:
            for k in range(len(products)):
                products[k] *= expected.factors[layer, levels[unit], rates[unit], k]
    both, best, least = rates[first] + rates[second], 0, np.inf
    for rate in range(max(0, both - full), min(full, both) + 1):
        rates[first], rates[second] = rate, both - rate
        one = expected.factors[layer, levels[first], rate]
        other = expected.factors[layer, levels[second], both - rate]
        value = _risk(expected, work, layer, levels, rates)
        value += expected.additive[layer, levels[first], rate]
        value += expected.additive[layer, levels[second], both - rate]
        for k in range(len(products)):
            value += products[k] * one[k] * other[k]
        if value + expected.negligible < least:
            best, least = rate, value
    rates[first], rates[second] = best, both - best
