"""A value function of a set of units, whose expectation over their wear is exact and cheap.

    V(x) = bias + sum_i v(x_i) + sum_k a_k prod_i f_k(x_i) + the penalty that x is sure to pay

Units wear independently, so the expectation of a product is the product of the units' own
expectations, and that of the penalty is a Poisson-binomial tail.

A unit's x is its cell, level * kinds + kind. So cells rise with wear, and the failed ones are last.
"""

from typing import NamedTuple

import numpy as np

from cbmp_exact._bounds import priced_plant, single_unit_relaxation
from cbmp_gym._engine import (
    add_failures,
    begin_failures,
    expected_penalty,
    pack_rules,
    shares_of_kinds,
    sure_penalty,
    value_scale,
)
from cbmp_gym._system import System
from cbmp_gym._utils import Array, Floats, Ints, kernel_using

_LEAST_LOG = -100.0
_EVERY_SET_UP_TO = 5


class SetValue(NamedTuple):
    """One set of terms for each layer: each countdown in each phase of the demand.

    Attributes:
        bias: (layers,)
        additive: (layers, cells) v.
        weights: (layers, products) a.
        logs: (layers, cells, products) log f.
    """

    bias: Floats
    additive: Floats
    weights: Floats
    logs: Floats

    def at(self, counts: Floats, layers: Ints) -> Floats:
        """(batch,) without the sure penalty, given the units in each cell (batch, cells)."""
        values = np.empty(len(counts))
        for layer, (bias, additive, weights, logs) in enumerate(zip(*self, strict=True)):
            rows = layers == layer
            values[rows] = bias + counts[rows] @ additive + np.exp(counts[rows] @ logs) @ weights
        return values


class PostDecisionValues(NamedTuple):
    """The post-decision value: the expectation of a `SetValue` over a period's wear and demand.

    A row is a rate step, or how many work.

    Attributes:
        additive: (layers, cells, rows)
        factors, logs: (layers, cells, rows, products) E f and its logarithm.
        failing: (cells, rows) the probability of ending the period failed.
        penalty: (layers, shares) what a loss of capacity is sure to cost; see `sure_penalty`.
        capacity, shares: (cells,)
        first_failed: The first cell of a failed unit.
        crew: The most units that a visit renews.
        any_order: Whether a unit can be more worth renewing than one that is more worn.
        every_set: Whether that is so, and the units are few enough to try every set of them.
        multiplier, needed: (layers,) the demand, and the least sum of capacity * rate step for it.
        negligible: A cost too small to work out, or to prefer one decision to an earlier one.
    """

    bias: Floats
    additive: Floats
    weights: Floats
    factors: Floats
    logs: Floats
    failing: Floats
    penalty: Floats
    capacity: Floats
    shares: Ints
    kinds: int
    first_failed: int
    crew: int
    any_order: bool
    every_set: bool
    rules: Array
    multiplier: Floats
    needed: Floats
    negligible: float


def cells_of(system: System, levels: Ints) -> Ints:
    return levels * len(system.kinds) + system.kind_of


def cell_counts(system: System, cells: Ints) -> Floats:
    """(batch, cells) the units in each."""
    size = (system.levels + 1) * len(system.kinds)
    entries = cells + size * np.arange(len(cells))[:, None]
    return np.bincount(entries.ravel(), minlength=len(cells) * size).reshape(-1, size) * 1.0


def visit_scale(system: System) -> float:
    """What a visit for one unit costs, or if that is free, any size of the problem's costs."""
    preventive, corrective = system.repair_costs.max(axis=1).tolist()
    return system.visits.setup_cost + preventive or corrective or value_scale(system)


def wear_matrices(system: System) -> Floats:
    """(kinds, levels + 1, rows, levels + 1) the probability of each next level."""
    return np.ascontiguousarray(system.wear_matrices().swapaxes(1, 2))


def next_phases(system: System) -> tuple[Ints, Floats]:
    """Both (phases, the most that can follow one): those that can, and their probabilities."""
    matrix = system.demand.matrix
    likeliest = np.argsort(-matrix, axis=1, kind="stable")
    following = likeliest[:, : np.count_nonzero(matrix, axis=1).max()]
    return following, np.take_along_axis(matrix, following, axis=1)


def expect(system: System, value: SetValue, matrices: Floats) -> PostDecisionValues:
    kinds, size, rows = matrices.shape[:3]
    layers, products = value.weights.shape
    additive = np.empty((layers, size, kinds, rows))
    factors: Floats = np.empty((*additive.shape, products))
    for kind, flat in enumerate(matrices.reshape(kinds, -1, size)):
        additive[:, :, kind] = (value.additive[:, kind::kinds] @ flat.T).reshape(layers, size, rows)
        own = flat @ np.exp(value.logs[:, kind::kinds].clip(_LEAST_LOG))
        factors[:, :, kind] = own.reshape(layers, size, rows, products)
    factors = factors.reshape(layers, size * kinds, rows, products)
    # The products of all the phases that can follow stand side by side.
    following, probabilities = (
        np.repeat(part, system.stages, axis=0) for part in next_phases(system)
    )
    following = following * system.stages + np.arange(layers)[:, None] % system.stages
    factors = np.concatenate([factors[layer] for layer in following.T], axis=3)
    demand = system.demand
    needed = (demand.targets - system.target_tolerance) * system.rate_steps
    return PostDecisionValues(
        demand.ahead(value.bias),
        demand.ahead(additive.reshape(layers, -1, rows)),
        np.hstack(
            [value.weights[following[:, j]] * own[:, None] for j, own in enumerate(probabilities.T)]
        ),
        factors,
        np.log(factors),
        np.ascontiguousarray(matrices[..., -1].swapaxes(0, 1)).reshape(-1, rows),
        demand.ahead(sure_penalty(system)),
        np.tile([float(kind.capacity) for kind in system.kinds], size),
        np.tile(shares_of_kinds(system), size),
        kinds,
        system.levels * kinds,
        system.visits.crew or system.units,
        system.is_plant,
        system.is_plant and system.units <= _EVERY_SET_UP_TO,
        pack_rules(system),
        np.repeat(demand.multipliers, system.stages),
        np.repeat(needed if system.is_plant else float(system.target_steps), system.stages),
        1e-10 * visit_scale(system),
    )


def relaxed_value(system: System) -> SetValue:
    """The fleet's value as the sum of its units' values in the relaxation."""
    if system.is_plant:
        additive = np.moveaxis(priced_plant(system).values, 0, 2).reshape(system.layers, -1)
    else:
        additive = single_unit_relaxation(system).solution.policy.values[:, ::-1].copy()
    layers = len(additive)
    return SetValue(
        np.zeros(layers), additive, np.zeros((layers, 0)), np.zeros((*additive.shape, 0))
    )


@kernel_using("cbmp_gym._engine.reserve")
def shortage_probability(short: Floats, phases: Ints, shares: Ints, failing: Floats) -> Floats:
    """(batch,) given `is_short`, and each unit's probability of being failed (batch, units)."""
    tails, probabilities = np.empty(len(failing)), np.empty(short.shape[1] + 1)
    for row, phase in enumerate(phases):
        limit = begin_failures(probabilities, short[phase], 0)
        for unit in range(len(shares) if limit >= 0 else 0):
            add_failures(probabilities, limit, failing[row, unit], shares[unit], 1)
        tails[row] = expected_penalty(probabilities, limit, short[phase], 0)
    return tails
