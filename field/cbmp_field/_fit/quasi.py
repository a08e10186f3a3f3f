"""The quasi-likelihood of wear with gauge noise, a wear curve and units that differ.

It uses only each reading's mean and variance, so skewed wear does not bias it. The variances'
dependence on the mean is held fixed while maximising, and then brought up to date. That makes the
equations for the mean those of the gamma likelihood, and keeps its tests valid.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from cbmp_field._curve import Curve
from cbmp_field._log import Intervals
from cbmp_gym._utils import Floats
from .bends import Bends
from .kalman import Innovations, kalman_filter
from .law import LIMITS, WearFit, coordinates_of, mean_parameters, relative_wear
from .scoring import fisher_scoring, with_ridge

# The coordinates of three variances: of wear and of noise, as shares of their first guess, and of
# the units' paces.
WEAR, NOISE, SPREAD = "wear_sd", "reading_sd", "spread"
_LEAST_WEAR_VARIANCE, _STEEPEST_BEND = 1e-8, 12.0
_MOST_UPDATES, _CONVERGED = 8, 1e-4


class QuasiLikelihood:
    """A `LogLikelihood` over the `free` coordinates, with all coordinates in `at`."""

    def __init__(
        self, data: Intervals, first: WearFit, given: Mapping[str, float], curve: Bends | Curve
    ) -> None:
        self.data, self.given, self._curves = data, given, curve
        self.at = coordinates_of(first.parameters) | {WEAR: 1.0, NOISE: 0.0, SPREAD: 0.0}
        self.free = [name for name in first.intervals if name in self.at]
        self.limits = LIMITS | dict.fromkeys((NOISE, SPREAD), (0.0, np.inf))
        self.limits[WEAR] = _LEAST_WEAR_VARIANCE, np.inf
        self._last_curve: tuple[list[float], Curve] | None = None
        relative = relative_wear(first.parameters, data.span_rate)
        self._weights = self._floored(data.total(relative**2))
        rest = data.wear - first.parameters["full_wear"] * data.total(relative)
        # The variances that a coordinate of 1 stands for.
        self.noise_unit = float(np.mean(rest**2))
        self.wear_unit = self.noise_unit / float(self._weights.mean())
        self.maximum = -np.inf

    def changed(
        self,
        *,
        free: Sequence[str] = (),
        fixed: Mapping[str, float] = {},
        start: Mapping[str, float] = {},
    ) -> Self:
        """A copy with more coordinates `free`, some `fixed` at a value, or another `start`."""
        other = copy.copy(self)
        other.at = dict.fromkeys(free, 0.0) | self.at | dict(start) | dict(fixed)
        other.free = [name for name in dict.fromkeys([*self.free, *free]) if name not in fixed]
        other.limits = dict(self.limits)
        return other

    @property
    def bends(self) -> list[str]:
        """The free coordinates of the curve."""
        return [name for name in self.free if name in getattr(self._curves, "shapes", ())]

    def on(self, data: Intervals) -> Self:
        """A copy for other intervals. It has yet to be `reweighted`."""
        other = self.changed()
        other.data = data
        other._weights = np.ones(len(data.wear)) * self._weights.mean()  # noqa: SLF001
        other.update_weights()
        return other

    def parameters(self) -> dict[str, float]:
        units = {WEAR: self.wear_unit, NOISE: self.noise_unit}
        sds = {name: math.sqrt(self.at[name] * unit) for name, unit in units.items()}
        return mean_parameters(self.at) | sds | dict(self.given)

    def curve(self, at: Mapping[str, float] | None = None) -> Curve:
        at, bends = at or self.at, self._curves
        if isinstance(bends, Curve):
            return bends
        key = [at.get(name, 0.0) for name in bends.shapes]
        if self._last_curve is None or self._last_curve[0] != key:
            self._last_curve = key, bends.curve(at)
        return self._last_curve[1]

    def filtered(self, at: Mapping[str, float] | None = None) -> Innovations:
        at = at or self.at
        variance = at[WEAR] * self.wear_unit * self._weights
        noise, curve = at[NOISE] * self.noise_unit, self.curve(at)
        return kalman_filter(self.data, self._means(at), variance, curve, noise, at[SPREAD])

    def wear_variances(self) -> Floats:
        """(intervals,)"""
        return self.at[WEAR] * self.wear_unit * self._weights

    def shapes(self) -> Floats:
        """(intervals,) the gamma shape of each one's wear."""
        return self._means(self.at) ** 2 * self.filtered().scale / self.wear_variances()

    def maximised(self) -> Self:
        """Move to the maximum, and note its value in `maximum`."""
        limits = [self.limits.get(name, (-_STEEPEST_BEND, _STEEPEST_BEND)) for name in self.free]
        lower, upper = np.array(limits).T
        point = np.clip(self.point, lower, upper)
        point, self.maximum, _ = fisher_scoring(self, point, lower, upper, _CONVERGED)
        self.at = self._at(point)
        return self

    def reweighted(self) -> Self:
        """Maximise and update the weights in turn, until they agree."""
        for _ in range(_MOST_UPDATES):
            self.maximised()
            if self.update_weights() < 0.01:
                break
        return self.maximised()

    def update_weights(self) -> float:
        """Returns how far they moved, in their logarithm."""
        squares = self.data.total(relative_wear(self.parameters(), self.data.span_rate) ** 2)
        old, self._weights = self._weights, self._floored(squares * self.filtered().scale)
        return float(np.log(self._weights / old).std() + abs(np.log(self._weights / old).mean()))

    @property
    def point(self) -> Floats:
        return np.array([self.at[name] for name in self.free])

    def log_likelihood(self, point: Floats) -> float:
        innovation, variance, *_ = self.filtered(self._at(point))
        return float(-0.5 * (innovation**2 / variance + np.log(2 * np.pi * variance)).sum())

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        innovation, variance, *_ = self.filtered(self._at(point))
        sd, nudges = np.sqrt(variance), np.full(len(point), 1e-6)
        for index, name in enumerate(self.free):
            nudges[index] *= point[index] + 1e-3 if name in (WEAR, NOISE, SPREAD) else 1
        # Of the mean and the variance, each scaled so that its information is 1.
        slopes = np.empty((len(point), 2, len(innovation)))
        for own, nudge in zip(slopes, np.diag(nudges), strict=True):
            moved = self.filtered(self._at(point + nudge))
            own[:] = (innovation - moved.innovation) / sd, (moved.variance / variance - 1) / 2**0.5
            own /= nudge.sum()
        flat, errors = slopes.reshape(len(point), -1), innovation / sd
        return flat @ np.r_[errors, (errors**2 - 1) / 2**0.5], with_ridge(flat @ flat.T)

    def covariance(self, names: Sequence[str]) -> Floats:
        places = [self.free.index(name) for name in names]
        return np.linalg.inv(self.derivatives(self.point)[1])[np.ix_(places, places)]

    def _at(self, point: Floats) -> dict[str, float]:
        return self.at | dict(zip(self.free, map(float, point), strict=True))

    def _means(self, at: Mapping[str, float]) -> Floats:
        values = mean_parameters(at) | dict(self.given)
        return values["full_wear"] * self.data.total(relative_wear(values, self.data.span_rate))

    @staticmethod
    def _floored(weights: Floats) -> Floats:
        """An idle interval may not outweigh the whole log."""
        return np.maximum(weights, 1e-4 * weights.mean())
