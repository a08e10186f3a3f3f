"""A unit's true wear given its noisy readings, by Bayes' rule on a fine grid of steady wear."""

import functools
import math
from collections.abc import Iterable

import numpy as np
from scipy import special

from cbmp_field._curve import Curve
from cbmp_field._words import rounded
from cbmp_gym._system import GammaWear
from cbmp_gym._utils import Floats
from .readings import WearBelief

_CELLS, _MOST_POINTS = 2000, 100
_NEGLIGIBLE = 1e-14


def filtered(
    law: GammaWear, noise: float, first: float, steps: Iterable[tuple[float, float, float]]
) -> WearBelief:
    """The wear of a unit that still works, from its path's `first` reading and the later `steps`.

    Each has the mean and the variance of the steady wear since the last reading, and the reading.
    """
    curve = Curve(law.curve, law.failure_level)
    cell = curve.steady[-1] / _CELLS
    wear = curve.to_wear(cell * np.arange(_CELLS))
    # The grid cannot follow a gauge that is finer than itself.
    sd = np.maximum(noise, np.gradient(wear) / 2)

    def likelihood(reading: float) -> Floats:
        squares = ((reading - wear) / sd) ** 2
        return np.exp((squares.min() - squares) / 2) / sd

    # A path that starts at exactly 0 was written down as new, not measured.
    probabilities, reading = likelihood(first) if first else np.eye(1, _CELLS)[0], first
    for mean, variance, reading in steps:
        held = np.flatnonzero(probabilities > _NEGLIGIBLE * probabilities.max())
        moves = _moves(rounded(mean / cell, 6), rounded(variance / cell**2, 6))
        ahead = np.convolve(probabilities[held[0] : held[-1] + 1], moves)[: _CELLS - held[0]]
        # The floor lets a reading speak where the model rules it out.
        prior = np.full(_CELLS, _NEGLIGIBLE * probabilities.max())
        prior[held[0] : held[0] + len(ahead)] += ahead
        probabilities = prior * likelihood(reading)
        probabilities /= probabilities.sum()
    held = np.flatnonzero(probabilities > _NEGLIGIBLE * probabilities.max())
    groups = np.arange(len(held)) * _MOST_POINTS // len(held)
    weights, totals = (np.bincount(groups, (probabilities * part)[held]) for part in (1, wear))
    return WearBelief(
        reading, totals[weights > 0] / weights[weights > 0], weights[weights > 0] / weights.sum()
    )


@functools.lru_cache(maxsize=1024)
def _moves(mean: float, variance: float) -> Floats:
    """Probabilities by the number of cells moved. Wear between two is shared, to keep its mean."""
    if variance <= 1e-12 * mean**2 or not mean:
        edges = np.arange(-1, min(math.ceil(mean), _CELLS) + 2)
        return np.diff(np.maximum(mean - edges, 0), 2)
    shape, scale = mean**2 / variance, variance / mean
    edges = np.arange(-1, min(special.gammainccinv(shape, _NEGLIGIBLE) * scale, _CELLS) + 2)
    tails = special.gammaincc([[shape + 1], [shape]], edges.clip(0) / scale)
    return np.diff(mean * tails[0] - edges * tails[1], 2).clip(0)
