"""The fleet agent's weights, and the `SetValue` that they stand for.

Each term is piecewise linear in the share of its life that a unit has used, with the failed state
apart. log f is minus an exponential, which keeps every product between
0 and 1 in states that training never met.
"""

from collections.abc import Sequence

import numpy as np

from cbmp_gym._system import System
from cbmp_gym._utils import Floats
from .lookahead import Lookahead
from .values import SetValue, relaxed_value

_ADDITIVE_KNOTS, _PRODUCT_KNOTS = 30, 10
# Beyond this many kinds, they share the products, which would have too many weights otherwise.
_MOST_KINDS_APART = 4
Layer = tuple[Floats, Floats]
"""A matrix of weights, and one more for each of its rows."""


def bases(system: System) -> tuple[Floats, Floats]:
    """(cells, knots) how each cell mixes the knots, for v and for log f."""
    kinds = len(system.kinds)
    in_products = np.eye(kinds) if kinds <= _MOST_KINDS_APART else np.ones((kinds, 1))
    additive = np.kron(_basis(system.levels, _ADDITIVE_KNOTS), np.eye(kinds))
    return additive, np.kron(_basis(system.levels, _PRODUCT_KNOTS), in_products)


def _basis(levels: int, knots: int) -> Floats:
    if levels <= knots:
        return np.eye(levels + 1)
    # Values change fastest near failure, so that is where knots are densest.
    positions = (levels - 1) * (1 - np.linspace(1, 0, knots) ** 1.5)
    mix = np.zeros((levels + 1, knots + 1))
    for knot, heights in enumerate(np.eye(knots)):
        mix[:-1, knot] = np.interp(np.arange(levels), positions, heights)
    mix[-1, -1] = 1
    return mix


def layer_shapes(system: System, products: int) -> list[tuple[int, int]]:
    """For each layer, the knots of v with the bias, and then those of each log f with its a."""
    additive, product = (mix.shape[1] for mix in bases(system))
    return [(1, additive), (products, product)] * system.layers


def fleet_policy(fleet: System, layers: Sequence[Layer], scale: float, plain: bool) -> Lookahead:
    """The policy of these weights, on a fleet `scale` times as large as the one trained on."""
    value = set_value(layers, bases(fleet), scale)
    if scale > 1 and not plain:
        # The value differs from the relaxation's by what units lose in waiting for a shared visit.
        # The best time between visits, and with it that loss, falls with the root of the size.
        kept = scale**-0.5
        additive = kept * value.additive + (1 - kept) * relaxed_value(fleet).additive
        value = SetValue(kept * value.bias, additive, kept * value.weights, value.logs)
    return Lookahead(fleet, value, plain=plain)


def set_value(
    layers: Sequence[Layer], mixes: tuple[Floats, Floats], scale: float = 1.0
) -> SetValue:
    """The value of a fleet `scale` times as large as the one trained on, as that many of those."""
    return SetValue(
        scale * np.array([bias[0] for _, bias in layers[::2]]),
        np.array([mixes[0] @ knots[0] for knots, _ in layers[::2]]),
        scale * np.array([weights for _, weights in layers[1::2]]),
        np.array([-np.exp(np.minimum(mixes[1] @ knots.T, 50)) for knots, _ in layers[1::2]])
        / scale,
    )
