"""A value function of a set of units, whose expectation over their wear is exact and cheap.

    V(x) = bias + sum_i v(x_i) + sum_k a_k prod_i f_k(x_i) + the penalty that x is sure to pay

Units wear independently, so the expectation of a product is the product of the units' own
expectations, and that of the penalty is a Poisson-binomial tail.
"""

from typing import NamedTuple

import numpy as np

from cbmp_exact._bounds import single_unit_relaxation
from cbmp_exact._utils import helper
from cbmp_gym._engine import value_scale
from cbmp_gym._system import System
from cbmp_gym._utils import Floats, Ints

# With more spare units still working than this, the penalty is taken to be out of reach.
MOST_SPARES = 48
_LEAST_LOG = -100.0


class SetValue(NamedTuple):
    """One set of terms for each countdown.

    Attributes:
        bias: (layers,)
        additive: (layers, levels + 1) v.
        weights: (layers, products) a.
        logs: (layers, levels + 1, products) log f.
    """

    bias: Floats
    additive: Floats
    weights: Floats
    logs: Floats


class Expected(NamedTuple):
    """A `SetValue` after one period's wear. A row is a rate step, or how many units work.

    Attributes:
        additive: (layers, levels + 1, rows)
        factors, logs: (layers, levels + 1, rows, products) E f and its logarithm.
        failing: (levels + 1, rows) the chance of ending the period failed.
        penalty: (layers,) what more than `spare` failed units are sure to cost.
        negligible: A cost too small to work out, or to prefer one decision to an earlier one.
    """

    bias: Floats
    additive: Floats
    weights: Floats
    factors: Floats
    logs: Floats
    failing: Floats
    penalty: Floats
    spare: int
    negligible: float


def sure_penalty(system: System) -> Floats:
    """(layers,) the penalty for too many failed units, until the earliest repair."""
    periods = (np.arange(system.layers) - 1) % system.layers + system.visits.charge_shortage
    return periods * system.demand.shortage_penalty * system.period + system.demand.downtime_penalty


def visit_scale(system: System) -> float:
    """What a visit for one unit costs, or if that is free, any size of the problem's costs."""
    visit = system.visits.setup_cost + system.unit.preventive_cost
    return visit or system.unit.corrective_cost or value_scale(system)


def wear_matrices(system: System) -> Floats:
    """(levels + 1, rows, levels + 1) the chance of each next level."""
    return np.ascontiguousarray(system.wear_table().by_level().swapaxes(0, 1))


def expect(system: System, value: SetValue, matrices: Floats) -> Expected:
    shape, flat = (len(value.bias), *matrices.shape[:2]), matrices.reshape(-1, len(matrices))
    factors = (flat @ np.exp(value.logs.clip(_LEAST_LOG))).reshape(*shape, value.weights.shape[1])
    return Expected(
        value.bias,
        (value.additive @ flat.T).reshape(shape),
        value.weights,
        factors,
        np.log(factors),
        np.ascontiguousarray(matrices[:, :, -1]),
        sure_penalty(system),
        system.spare_units,
        1e-10 * visit_scale(system),
    )


@helper
def add_failures(chances: Floats, limit: int, failing: float, count: int) -> None:
    """Add `count` units to `chances`: of 0 ... `limit` failures, and then of more."""
    if failing > 1e-30:
        for _ in range(count):
            chances[limit + 1] += chances[limit] * failing
            for failures in range(limit, 0, -1):
                chances[failures] += (chances[failures - 1] - chances[failures]) * failing
            chances[0] *= 1 - failing


def level_counts(levels: Ints, top: int) -> Floats:
    """(batch, top + 1) the units at each level."""
    cells = levels + (top + 1) * np.arange(len(levels))[:, None]
    return np.bincount(cells.ravel(), minlength=len(levels) * (top + 1)).reshape(-1, top + 1) * 1.0


def relaxed_value(system: System) -> SetValue:
    """The fleet's value as the sum of its units' values in the relaxation."""
    additive = single_unit_relaxation(system).solution.policy.values[:, ::-1].copy()
    layers = len(additive)
    return SetValue(
        np.zeros(layers), additive, np.zeros((layers, 0)), np.zeros((*additive.shape, 0))
    )
