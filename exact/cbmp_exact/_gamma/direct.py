"""The expectation over gamma wear as one sum over all outcomes, for rates that nothing shares."""

import numpy as np

from cbmp_exact._states import GridSpace
from cbmp_exact._utils import add_scaled, dot, helper
from cbmp_gym._utils import Floats, Ints, kernel_using
from .contraction import Layout, probability_of, survive_start
from .tables import Wear


def direct_layout(space: GridSpace, wear: Wear) -> Layout:
    """A layout for an unreduced space, with none of the columns that sharing work would need."""
    unused, width, offset = np.zeros((0, 0)), np.ones(1, np.int64), np.zeros(2, np.int64)
    first_row = np.zeros(space.units, np.int64)
    return Layout(space.place, space.follows, *wear, first_row, unused, unused, width, offset)


@kernel_using("contraction", "cbmp_exact._utils.simd")
def expect_each(
    layout: Layout, values: Floats, layers: Ints, remaining: Ints, rates: Ints
) -> Floats:
    """(batch,) the expectation of `values` (layers, size) from each row of (batch, units)."""
    expected, outcome = np.empty(len(layers)), np.zeros(remaining.shape[1], dtype=np.int64)
    for row in range(len(layers)):
        layer = values[layers[row]]
        expected[row] = direct_sum(layout, outcome, remaining[row], rates[row], layer, 0.0)
    return expected


@helper
def direct_sum(
    layout: Layout, outcome: Ints, remaining: Ints, rates: Ints, layer: Floats, mass: float
) -> float:
    """Spread `mass` from one state over `layer`, or if that is 0, return its expectation.

    `outcome` (units,) counts through the outcomes, and is all zeros before and after.
    """
    last, survive = len(remaining) - 1, layout.survive
    left, rate = remaining[last], rates[last]
    first, fail = survive_start(layout, rate, left) + 1, layout.fail[rate, left]
    expected = 0.0
    while True:
        probability, row = 1.0, 0
        for unit in range(last):
            probability *= probability_of(layout, rates[unit], remaining[unit], outcome[unit])
            row += layout.place[last + 1 - unit, outcome[unit]]
        if mass != 0:
            layer[row] += mass * probability * fail
            add_scaled(layer, row + 1, survive, first, left, mass * probability)
        else:
            expected += probability * (
                fail * layer[row] + dot(survive, first, layer, row + 1, left)
            )
        unit = last - 1
        while unit >= 0 and outcome[unit] == remaining[unit]:
            outcome[unit] = 0
            unit -= 1
        if unit < 0:
            return expected
        outcome[unit] += 1
