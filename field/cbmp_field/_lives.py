"""When a unit fails, in continuous wear and time."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from cbmp_gym._utils import Floats
from ._curve import Curve

LIFE_QUANTILES = (0.5, 0.05, 0.95)
_STEPS = 100
# A jump is large if this many of them, at most, lead to failure. It then spans a few cells.
_FEW_JUMPS, _CELLS_A_JUMP, _FEWEST_CELLS = 60, 4, 60


class GammaProcess(NamedTuple):
    """Gamma wear at one rate.

    Attributes:
        mean: Its wear per time unit, where the curve's multiplier is 1.
        shape: Its gamma shape per time unit; infinite for no volatility.
        curve: Its `top` is the failure level.
    """

    mean: float
    shape: float
    curve: Curve

    def distances(self, wear: Floats) -> Floats:
        """The steady wear from each `wear` to failure.

        A jump is as large as the multiplier at its start makes it. The wear at a point was
        therefore made with the multiplier of about half a mean jump earlier, if jumps are small.
        """
        curve, left = self.curve, np.maximum(self.curve.top - wear, 0)[:, None]
        if curve.flat:
            return left[:, 0] / curve.speed[0]
        ahead = left * (np.arange(_STEPS) + 0.5) / _STEPS
        lag = self.mean / self.shape * curve.speed_at(wear[:, None] + ahead) / 2 + 1e-12 * curve.top
        earlier = wear[:, None] + ahead + lag * np.expm1(-ahead / lag)
        return (left / curve.speed_at(earlier)).mean(axis=1)


class GammaLife:
    """The time to failure from a `wear` (points,) that has these `probabilities`."""

    def __init__(self, process: GammaProcess, wear: Floats, probabilities: Floats) -> None:
        self._process, self._probabilities = process, probabilities
        self._distances = process.distances(wear)
        (mean, shape, curve), self._by_jumps = process, None
        left = curve.steady[-1] - curve.to_steady(wear).min()
        if not curve.flat and 0 < left < _FEW_JUMPS * mean / shape:
            cells = max(round(_CELLS_A_JUMP * left * shape / mean), _FEWEST_CELLS)
            self._by_jumps = _failure_by_jumps(process, wear, probabilities, cells)

    def failure_probability(self, time: float) -> float:
        (mean, shape, _), distances = self._process, self._distances
        if math.isinf(shape) or not mean * time:
            return float(self._probabilities @ (distances <= mean * time * (1 + 1e-12)))
        if self._by_jumps:
            pace, failing = self._by_jumps
            return float(failing @ special.gammainc(np.arange(1, len(failing) + 1), pace * time))
        return float(
            self._probabilities @ special.gammaincc(shape * time, distances * shape / mean)
        )

    def quantiles(self) -> list[float]:
        """The times by which it has failed with each probability in `LIFE_QUANTILES`."""
        mean, shape, _ = self._process
        about = self._distances.max() / mean + 1 / shape
        return [time_to(self.failure_probability, share, about) for share in LIFE_QUANTILES]


def time_to(failed_by: Callable[[float], float], probability: float, about: float) -> float:
    """When a unit has failed with this probability, searching from `about` that time."""
    if failed_by(0) >= probability:
        return 0.0
    low, high = 0.0, about
    while failed_by(high) < probability:
        low, high = high, 2 * high
    return optimize.brentq(lambda time: failed_by(time) - probability, low, high, xtol=1e-10 * high)


def _failure_by_jumps(
    process: GammaProcess, wear: Floats, probabilities: Floats, cells: int
) -> tuple[float, Floats]:
    """The wear as a chain on a grid, whose steps come at random: their rate, and the probability
    of failing at the first, the second, ... A jump that ends between two points is shared."""
    mean, shape, curve = process
    first = curve.to_steady(wear).min()
    # Failure lies half a cell before the last point, which takes half of what ends in that cell.
    points = curve.to_wear(
        first + (curve.steady[-1] - first) * np.arange(cells + 1) / (cells - 0.5)
    )
    jump = mean / shape * curve.speed_at(points[:-1, None])
    excess = shape * jump * special.expn(2, np.maximum(points - points[:-1, None], 0) / jump)
    # (points, later points) the rate of reaching each point or one beyond it.
    reaching = np.triu(-np.diff(excess) / np.diff(points))
    pace = float(reaching.diagonal().max())
    moves = np.triu(-np.diff(reaching, append=0)) / pace
    staying = 1 - reaching.diagonal() / pace
    places = np.minimum(np.interp(wear, points, np.arange(cells + 1)), cells - 1)
    spread = probabilities @ np.maximum(1 - np.abs(places[:, None] - np.arange(cells)), 0)
    failing = []
    while spread.sum() > 1e-9:
        moved = spread @ moves
        failing.append(moved[-1])
        spread *= staying
        spread[1:] += moved[:-1]
    return pace, np.array(failing)
