"""Add points where the lower bound's policy goes, and the mixtures reveal most."""

import numpy as np

from cbmp_exact._pomdp import BeliefPoints, distinct_rows
from cbmp_gym._engine import draw
from cbmp_gym._utils import Floats
from .lower_bound import InspectionGrid, points_of, uncertainty

_SAMPLES, _CANDIDATES = 50_000, 6
_LONGEST_RUN = 100


def finer_points(grid: InspectionGrid, size: int, rng: np.random.Generator) -> list[BeliefPoints]:
    """Each unit's points, with more of them up to `size`."""
    met = _beliefs_met(grid, rng)
    return [_extended(own, met[:, unit], size) for unit, own in enumerate(grid.points)]


def _beliefs_met(grid: InspectionGrid, rng: np.random.Generator) -> Floats:
    """(count, units, outcomes) before they are mixed, each about as often as it counts."""
    model = grid.model
    lasting = min(max(model.discount, 0.1), 1 - 3 / _LONGEST_RUN)
    samples = min(_SAMPLES, 100 * _SAMPLES // len(model.actions) + 500)
    beliefs = np.tile(model.start, (round(samples * (1 - lasting)), 1, 1))
    met: list[Floats] = []
    while len(beliefs) and len(met) < _LONGEST_RUN:
        first, rows = distinct_rows(beliefs.reshape(len(beliefs), -1))
        met.append(model.sample(beliefs, grid.best_actions(beliefs[first])[rows], rng))
        beliefs = met[-1][: int(lasting * len(beliefs))].copy()
        for unit, points in enumerate(grid.points):
            first, rows = distinct_rows(beliefs[:, unit])
            beliefs[:, unit] = points.beliefs[draw(points.mix(beliefs[first, unit])[rows], rng)]
    return np.concatenate(met)


def _extended(points: BeliefPoints, met: Floats, size: int) -> BeliefPoints:
    first, rows = distinct_rows(met)
    candidates, counts = met[first], np.bincount(rows)

    def revealed(trial: BeliefPoints) -> Floats:
        return counts * (
            uncertainty(candidates) - trial.mix(candidates) @ uncertainty(trial.beliefs)
        )

    losses = revealed(points)
    while len(points) < size and losses.max() > 1e-9:
        kept, likeliest = points.beliefs[: points.uncertain], np.argsort(-losses, kind="stable")
        trials = [points_of(np.vstack([kept, candidates[one]])) for one in likeliest[:_CANDIDATES]]
        points, losses = min(((x, revealed(x)) for x in trials), key=lambda pair: pair[1].sum())
    return points
