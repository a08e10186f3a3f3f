"""The sets of units that the lookahead tries at a visit. Units come by ascending cell.

In the papers' models the most worn go first. A small plant tries every set. In a larger one, a
second queue puts first those whose renewal gains most.
"""

import numpy as np

from cbmp_gym._utils import Bools, Floats, Ints, helper, kernel
from .values import PostDecisionValues


@helper
def renewal_price(expected: PostDecisionValues, prices: Floats, cell: int) -> float:
    return prices[1 + cell % expected.kinds + expected.kinds * (cell >= expected.first_failed)]


@kernel
def make_queue(
    expected: PostDecisionValues, number: int, layer: int, row: int, cells: Ints, prices: Floats
) -> Ints:
    """(units,) the units in the order of renewal. Gains are judged as if all wore by one `row`."""
    if number == 0:
        return np.arange(len(cells) - 1, -1, -1)
    logs, products = expected.logs[layer, :, row], np.zeros(expected.weights.shape[1])
    for cell in cells:
        for k in range(len(products)):
            products[k] += logs[cell, k]
    for k in range(len(products)):
        products[k] = expected.weights[layer, k] * np.exp(products[k])
    losses = np.empty(len(cells))
    for unit, cell in enumerate(cells):
        new = cell % expected.kinds
        losses[unit] = renewal_price(expected, prices, cell)
        losses[unit] += expected.additive[layer, new, row] - expected.additive[layer, cell, row]
        for k in range(len(products)):
            losses[unit] += products[k] * (logs[new, k] - logs[cell, k])
    return np.argsort(losses, kind="mergesort")


@helper
def mark(candidate: int, every_set: bool, queue: Ints, marked: Bools) -> int:
    """Fill `marked` with a set by its bits, or with so many from the queue. Returns its size."""
    count = 0
    for place in range(len(queue)):
        marked[queue[place]] = (candidate >> place) & 1 if every_set else place < candidate
        count += marked[queue[place]]
    return count
