"""Draws from small tables of probabilities: the next demand, a reading, or a starting level."""

import numpy as np

from cbmp_gym._system import Demand
from cbmp_gym._utils import Floats, Ints, row_kernel


def move_demand(demand: Demand, phases: Ints, rng: np.random.Generator) -> None:
    """Move `phases` (batch,) on by one period."""
    if demand.transitions is not None:
        phases[:] = draw_from(demand.matrix, phases, rng)
    elif demand.phases > 1:
        phases += 1
        phases[phases == demand.phases] = 0


def draw_from(table: Floats, rows: Ints, rng: np.random.Generator) -> Ints:
    """An outcome for each of `rows`, by that row's weights in `table` (kinds of draw, outcomes)."""
    drawn = np.empty(rows.shape, dtype=np.int64)
    _find_outcomes(table.cumsum(axis=1), rows.ravel(), rng.random(rows.size), drawn.reshape(-1))
    return drawn


@row_kernel()
def _find_outcomes(ends: Floats, rows: Ints, uniform: Floats, drawn: Ints) -> None:
    for index, row in enumerate(rows):
        passed = 0
        for outcome in range(ends.shape[1]):
            passed += ends[row, outcome] <= uniform[index] * ends[row, -1]
        drawn[index] = passed


def draw(weights: Floats, rng: np.random.Generator) -> Ints:
    """Outcomes (...), with chances in proportion to their `weights` (..., outcomes)."""
    table = weights.reshape(-1, weights.shape[-1])
    return draw_from(table, np.arange(len(table)).reshape(weights.shape[:-1]), rng)
