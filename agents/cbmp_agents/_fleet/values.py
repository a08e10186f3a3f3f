"""A value function of a set of units, whose expectation over their wear is exact and cheap.

    V(x) = bias + sum_i v(x_i) + sum_k a_k prod_i f_k(x_i) + the penalty that x is sure to pay

Units wear independently, so the expectation of a product is the product of the units' own
expectations, and that of the penalty is a Poisson-binomial tail.
"""

from typing import NamedTuple

import numpy as np

from cbmp_exact._bounds import Fleet
from cbmp_exact._gamma import value_scale
from cbmp_exact._states import layer_count
from cbmp_exact._utils import helper
from cbmp_gym._models import Parallel
from cbmp_gym._utils import Array, Floats, Ints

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


def sure_penalty(problem: Fleet) -> Floats:
    """(layers,) the penalty for too many failed units, until the earliest repair."""
    if isinstance(problem, Parallel):
        return np.array([problem.downtime_penalty])
    periods = (np.arange(layer_count(problem)) - 1) % layer_count(problem)
    return periods * problem.shortage_penalty * problem.period


def visit_scale(problem: Fleet) -> float:
    """What a visit for one unit costs, or if that is free, any size of the problem's costs."""
    visit = problem.setup_cost + problem.preventive_cost
    return visit or problem.corrective_cost or value_scale(problem)


def wear_matrices(problem: Fleet) -> Floats:
    """(levels + 1, rows, levels + 1) the chance of each next level."""
    rows: Array = np.arange(problem.units + 1) if isinstance(problem, Parallel) else problem._rates
    return np.ascontiguousarray(problem._wear_table(rows).by_level().swapaxes(0, 1))


def expect(problem: Fleet, value: SetValue, matrices: Floats) -> Expected:
    shape, flat = (len(value.bias), *matrices.shape[:2]), matrices.reshape(-1, len(matrices))
    factors = (flat @ np.exp(value.logs.clip(_LEAST_LOG))).reshape(*shape, value.weights.shape[1])
    return Expected(
        value.bias,
        (value.additive @ flat.T).reshape(shape),
        value.weights,
        factors,
        np.log(factors),
        np.ascontiguousarray(matrices[:, :, -1]),
        sure_penalty(problem),
        problem._spare_units,
        1e-10 * visit_scale(problem),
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
