"""Share the target among a fleet's units so that the expected value is least.

The products are linearised, which leaves a sum over the units, and one Lagrange multiplier, the
price of output, finds its minimum. Units in one cell are priced together. A small fleet is then
polished pair by pair. Last, falling short on purpose is tried.
"""

from typing import NamedTuple

import numpy as np

from cbmp_exact._utils import add_scaled, dot
from cbmp_gym._engine import (
    COST_TERMS,
    MOST_SPARES,
    add_failures,
    begin_failures,
    expected_penalty,
    production_cost,
)
from cbmp_gym._utils import Floats, Ints, helper
from .values import PostDecisionValues

SMALL_FLEET = 4
_BISECTIONS = 14


class SearchSpace(NamedTuple):
    """Scratch memory.

    Attributes:
        products: (products,)
        probabilities: (MOST_SPARES + 2,)
        scores: (most groups, rates) for each run of units in one cell.
        groups: (most groups, 4) its count, its rates at two prices, and its first unit.
        terms: (1, len(COST_TERMS))
        trial: (units,) rates.
        may_fall_short: Whether to try missing the target on purpose.
    """

    products: Floats
    probabilities: Floats
    scores: Floats
    groups: Ints
    terms: Floats
    trial: Ints
    may_fall_short: bool


def make_workspace(expected: PostDecisionValues, units: int, may_fall_short: bool) -> SearchSpace:
    cells, rates, products = expected.logs.shape[1:]
    return SearchSpace(
        np.empty(products),
        np.empty(MOST_SPARES + 2),
        np.empty((cells + expected.kinds, rates)),
        np.empty((cells + expected.kinds, 4), dtype=np.int64),
        np.empty((1, len(COST_TERMS))),
        np.empty(units, dtype=np.int64),
        may_fall_short,
    )


@helper
def best_rates(
    expected: PostDecisionValues, work: SearchSpace, layer: int, cells: Ints, rates: Ints
) -> float:
    """Fill `rates` for `cells` that have the failed last. Returns production cost plus value."""
    full, target, rules = expected.failing.shape[1] - 1, expected.needed[layer], expected.rules[0]
    working, capacity = 0, 0.0
    while working < len(cells) and cells[working] < expected.first_failed:
        working, capacity = working + 1, capacity + expected.capacity[cells[working]]
    common = int(min(max(target, 0.0) / capacity, full)) if working else 0
    missing = target - common * capacity
    for unit in range(len(cells)):
        rates[unit] = min(full, common + (missing > 0)) if unit < working else 0
        missing -= expected.capacity[cells[unit]]
    if working and capacity * full > target:
        bonus = rules.surplus_bonus * rules.period / full
        if working > 2 or bonus > 0:
            for _ in range(2 if len(work.products) else 1):
                _weighted_products(expected, work, layer, cells, rates)
                target = _minimise_lagrangian(expected, work, bonus, layer, cells[:working], rates)
        if len(cells) <= SMALL_FLEET * (1 + expected.any_order) or working == 2:
            for first in range(working):
                for second in range(first + 1, working):
                    _polish(expected, work, target, layer, cells, rates, first, second)
    value = _value(expected, work, layer, cells, rates)
    if working and work.may_fall_short:
        return _fall_short(expected, work, layer, cells, rates, working, value)
    return value


@helper
def _value(
    expected: PostDecisionValues, work: SearchSpace, layer: int, cells: Ints, rates: Ints
) -> float:
    """Production cost plus the expected value."""
    _weighted_products(expected, work, layer, cells, rates)
    value, total = expected.bias[layer] + _risk(expected, work, layer, cells, rates), 0.0
    for product in work.products:
        value += product
    for unit in range(len(cells)):
        value += expected.additive[layer, cells[unit], rates[unit]]
        total += rates[unit] * expected.capacity[cells[unit]]
    total /= expected.failing.shape[1] - 1
    return value + production_cost(expected.rules[0], expected.multiplier[layer], total, work.terms)


@helper
def _fall_short(
    expected: PostDecisionValues,
    work: SearchSpace,
    layer: int,
    cells: Ints,
    rates: Ints,
    working: int,
    value: float,
) -> float:
    """Change the `rates`, whose `value` was just found, if it is cheaper to miss the target.

    Each unit then produces only while its wear costs less than the output that would be lost.
    """
    rules, full, trial = expected.rules[0], expected.failing.shape[1] - 1, work.trial
    price, total, saving = rules.shortage_cost * rules.period / full, 0.0, 0.0
    for unit, cell in enumerate(cells):
        trial[unit], size = rates[unit], expected.capacity[cell]
        total += rates[unit] * size
        if unit < working:
            now = _linear(expected, work, layer, cell, rates[unit]) - price * size * rates[unit]
            least = now
            # The cost of wear is nearly convex in the rate, so the first rise ends the search.
            for rate in range(rates[unit] - 1, -1, -1):
                score = _linear(expected, work, layer, cell, rate) - price * size * rate
                if score + expected.negligible < least:
                    trial[unit], least = rate, score
                elif len(cells) > SMALL_FLEET:
                    break
            saving += now - least
    penalty = rules.shortage_penalty * rules.period * (total >= expected.needed[layer])
    # Output beyond the target, which whole rate steps force, can be given up for nothing.
    saving += price * max(total - rules.target * expected.multiplier[layer] * full - 1e-6, 0.0)
    # The linear estimate leaves out the risk of a penalty, and so gets some room.
    if saving <= 0 or 4 * saving < penalty:
        return value
    # A small fleet tries every rate of each unit in turn. A large one tries just the estimate.
    least, small = np.inf, len(cells) <= SMALL_FLEET
    for unit in range(working if small else 1):
        best = trial[unit]
        for rate in range(0 if small else best, full + 1 if small else best + 1):
            trial[unit] = rate
            own = _value(expected, work, layer, cells, trial)
            if own + expected.negligible < least:
                best, least = rate, own
        trial[unit] = best
    if least + expected.negligible >= value:
        return value
    for unit in range(len(cells)):
        rates[unit] = trial[unit]
    return least


@helper
def _linear(
    expected: PostDecisionValues, work: SearchSpace, layer: int, cell: int, rate: int
) -> float:
    """A unit's part in the expected value, with the products linearised as they are in `work`."""
    count = len(work.products)
    linear = dot(expected.logs[layer, cell], rate * count, work.products, 0, count)
    return expected.additive[layer, cell, rate] + linear


@helper
def _weighted_products(
    expected: PostDecisionValues, work: SearchSpace, layer: int, cells: Ints, rates: Ints
) -> None:
    # A sum of logarithms, as long products would pass through the slow subnormal numbers.
    products, count = work.products, len(work.products)
    for k in range(count):
        products[k] = 0.0
    for unit in range(len(cells)):
        add_scaled(products, 0, expected.logs[layer, cells[unit]], rates[unit] * count, count, 1.0)
    for k in range(count):
        products[k] = expected.weights[layer, k] * np.exp(max(products[k], -100.0))


@helper
def _risk(
    expected: PostDecisionValues, work: SearchSpace, layer: int, cells: Ints, rates: Ints
) -> float:
    penalty, lost, mean, largest = expected.penalty[layer], 0, 0.0, 1
    for unit, cell in enumerate(cells):
        failed = cell >= expected.first_failed
        lost, largest = lost + expected.shares[cell] * failed, max(largest, expected.shares[cell])
        mean += expected.failing[cell, rates[unit]] * (not failed)
    limit = begin_failures(work.probabilities, penalty, lost)
    # The probability of n failures or more is at most mean^n / n!.
    most, harmless = penalty[-1] * mean, 0
    while harmless < limit and penalty[lost + harmless + 1] == penalty[lost]:
        harmless += 1
    for failures in range(2, harmless // largest + 2):
        most *= mean / failures
    if limit >= 0 and most >= expected.negligible:
        for unit, cell in enumerate(cells):
            if cell < expected.first_failed:
                failing = expected.failing[cell, rates[unit]]
                add_failures(work.probabilities, limit, failing, expected.shares[cell], 1)
    return expected_penalty(work.probabilities, limit, penalty, lost)


@helper
def _minimise_lagrangian(
    expected: PostDecisionValues,
    work: SearchSpace,
    bonus: float,
    layer: int,
    cells: Ints,
    rates: Ints,
) -> float:
    """Minimise the linearised value of the working units, at the target or a paid surplus.

    Returns that output.
    """
    target, capacity = expected.needed[layer], expected.capacity
    scores, groups = work.scores, work.groups
    steps, distinct, low, high = scores.shape[1], 0, np.inf, -np.inf
    for unit in range(len(cells)):
        if unit == 0 or cells[unit] != cells[unit - 1]:
            for rate in range(steps):
                scores[distinct, rate] = _linear(expected, work, layer, cells[unit], rate)
                if rate:
                    slope = scores[distinct, rate] - scores[distinct, rate - 1]
                    slope /= capacity[cells[unit]]
                    low, high = min(low, slope), max(high, slope)
            groups[distinct, 0], groups[distinct, 3] = 0, unit
            groups[distinct, 1], groups[distinct, 2] = 0, steps - 1
            distinct += 1
        groups[distinct - 1, 0] += 1

    # Columns 1 and 2 hold the rates at a price too low and at one high enough; each search stays
    # between them.
    for turn in range(-1 if bonus > 0 else 0, _BISECTIONS):
        price, total = bonus if turn < 0 else (low + high) / 2, 0.0
        for group in range(distinct):
            best, size = groups[group, 1], capacity[cells[groups[group, 3]]]
            least = scores[group, best] - price * size * best
            for rate in range(best + 1, groups[group, 2] + 1):
                if scores[group, rate] - price * size * rate + expected.negligible < least:
                    best, least = rate, scores[group, rate] - price * size * rate
            rates[groups[group, 3]] = best
            total += groups[group, 0] * best * size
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

    missing = target
    for group in range(distinct):
        missing -= groups[group, 0] * groups[group, 1] * capacity[cells[groups[group, 3]]]
    for group in range(distinct):
        for unit in range(groups[group, 3], groups[group, 3] + groups[group, 0]):
            size = capacity[cells[unit]]
            extra = min(_steps_for(missing, size), groups[group, 2] - groups[group, 1])
            rates[unit] = groups[group, 1] + extra
            missing -= extra * size
    return target


@helper
def _steps_for(output: float, capacity: float) -> int:
    """The fewest rate steps that make this much, whatever the rounding in it."""
    return max(int(np.ceil(output / capacity - 1e-9)), 0)


@helper
def _polish(
    expected: PostDecisionValues,
    work: SearchSpace,
    target: float,
    layer: int,
    cells: Ints,
    rates: Ints,
    first: int,
    second: int,
) -> None:
    """The best division of what the others leave of the `target` between two units."""
    products, full = work.products, expected.failing.shape[1] - 1
    for k in range(len(products)):
        products[k] = expected.weights[layer, k]
    for unit in range(len(cells)):
        if unit != first and unit != second:
            target -= rates[unit] * expected.capacity[cells[unit]]
            for k in range(len(products)):
                products[k] *= expected.factors[layer, cells[unit], rates[unit], k]
    best, least = (rates[first], rates[second]), np.inf
    sizes = expected.capacity[cells[first]], expected.capacity[cells[second]]
    for rate in range(min(full, _steps_for(target, sizes[0])) + 1):
        rest = _steps_for(target - rate * sizes[0], sizes[1])
        if rest > full:
            continue
        rates[first], rates[second] = rate, rest
        one = expected.factors[layer, cells[first], rate]
        other = expected.factors[layer, cells[second], rest]
        value = _risk(expected, work, layer, cells, rates)
        value += expected.additive[layer, cells[first], rate]
        value += expected.additive[layer, cells[second], rest]
        for k in range(len(products)):
            value += products[k] * one[k] * other[k]
        if value + expected.negligible < least:
            best, least = (rate, rest), value
    rates[first], rates[second] = best
