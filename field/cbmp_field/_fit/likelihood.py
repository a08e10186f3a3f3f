"""Maximum likelihood for steady gamma wear of like units, read without noise.

Over a time t at rate u, wear is gamma with mean g(u) t and shape t (full_wear / wear_sd)^2. An
interval that spans several rates is given the gamma with the exact mean and variance of the sum.
A censored interval contributes the probability of wear up to its bound. Confidence intervals come
from the observed information, on the log scale for all but `idle_wear`, which may be 0.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy import optimize, special

from cbmp_field._log import Intervals, too_few_intervals
from cbmp_gym import InputError
from cbmp_gym._utils import Floats
from .law import (
    LIMITS,
    WearFit,
    coordinates_of,
    mean_parameters,
    relative_wear,
    t_quantile,
    wald_intervals,
)
from .scoring import fisher_scoring, with_ridge

_ESTIMATES = ("full_wear", "wear_sd", "idle_wear", "wear_exponent")
# Loads within this share of full load of each other tell nothing about the curve between them.
_LOAD_RESOLUTION = 0.05
_STEP = 1e-6
_OUT_OF_ITERATIONS = 1


def log_moments(parameters: Mapping[str, float], data: Intervals) -> Floats:
    """The logarithms of each interval's mean and shape, (2, intervals)."""
    relative = relative_wear(parameters, data.span_rate)
    exposure, squares = data.total(relative), data.total(relative * relative)
    full, sd = parameters["full_wear"], parameters["wear_sd"]
    return np.log([full * exposure, (full / sd) ** 2 * exposure * exposure / squares])


def fit_wear(data: Intervals, base: Mapping[str, float], given: Mapping[str, float]) -> WearFit:
    """Fit what the loads identify. `given` holds values fixed; `base` lends the loads' effect."""
    loads = _count_loads(data.span_rate)
    idles = data.span_rate.min() < _LOAD_RESOLUTION
    curve = ("idle_wear", "wear_exponent") if idles else ("wear_exponent", "idle_wear")
    free = ["full_wear", "wear_sd", *[name for name in curve if name not in given][: loads - 1]]
    if idles and loads == 2 and "wear_exponent" in free:
        free.remove("wear_exponent")  # Idling and one load say nothing of the loads between.
    if (rising := int((~data.censored).sum())) <= len(free):
        raise too_few_intervals(rising)

    defaults = coordinates_of(base)

    def parameters_at(point: Floats) -> dict[str, float]:
        at = defaults | dict(zip(free, map(float, point), strict=True))
        return mean_parameters(at) | {"wear_sd": math.exp(at["wear_sd"])} | dict(given)

    exposure = data.total(relative_wear(base, data.span_rate))
    full = data.wear.sum() / exposure.sum()
    sd = math.sqrt(((data.wear - full * exposure) ** 2).sum() / exposure.sum())
    least_sd = 1e-4 * full * math.sqrt(exposure.mean())
    starts = defaults | {"full_wear": math.log(full), "wear_sd": math.log(max(sd, least_sd))}
    limits = LIMITS | {"wear_sd": (math.log(least_sd), np.inf)}
    lower, upper = np.array([limits[name] for name in free]).T
    likelihood = _GammaLikelihood(data, lambda point: log_moments(parameters_at(point), data))
    point = np.clip([starts[name] for name in free], lower, upper)
    enough = max(1e-10, 1e-12 * len(data.wear))
    point, log_likelihood, converged = fisher_scoring(likelihood, point, lower, upper, enough)
    if not converged:
        point, log_likelihood = likelihood.quasi_newton(point, lower, upper)
    parameters = parameters_at(point)
    if parameters["wear_sd"] < 1.01 * least_sd:
        raise InputError(
            "The readings follow the model's mean without scatter, so there is no wear_sd to fit. "
            "Check that --wear names measured wear, or write a scenario with wear_sd = 0."
        )
    if parameters["idle_wear"] > parameters["full_wear"]:
        raise InputError(
            f"idle_wear ({parameters['idle_wear']:g}) exceeds the fitted full_wear "
            f"({parameters['full_wear']:g}). Lower it, or leave it out of --set."
        )
    quantile = t_quantile(len(data.wear) - len(free))
    intervals = wald_intervals(parameters, free, quantile**2 * likelihood.covariance(point))
    return WearFit({n: parameters[n] for n in _ESTIMATES}, intervals, log_likelihood, loads)


def _count_loads(rates: Floats) -> int:
    """How many clearly different loads there are, up to the three that identify the curve."""
    count = 0
    while len(rates) and count < 3:
        count, rates = count + 1, rates[rates >= rates.min() + _LOAD_RESOLUTION - 1e-9]
    return count


class _GammaLikelihood:
    """The log-likelihood as a function of a point's coordinates."""

    def __init__(self, data: Intervals, moments_at: Callable[[Floats], Floats]) -> None:
        self._wear, self._censored, self._moments_at = data.wear, data.censored, moments_at

    def quasi_newton(self, start: Floats, lower: Floats, upper: Floats) -> tuple[Floats, float]:
        """Scoring crawls where much is censored, so a quasi-Newton method learns the curvature."""
        top = optimize.minimize(
            lambda point: (-self.log_likelihood(point), -self.derivatives(point)[0]),
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(np.maximum(lower, start - 20), np.minimum(upper, start + 20)),
            options={"ftol": 1e-13, "maxiter": 500},
        )
        if top.status == _OUT_OF_ITERATIONS or np.abs(top.x - start).max() > 19:
            raise InputError(
                "The likelihood has no clear maximum. Hold part of the wear curve fixed, as with "
                "--set wear_exponent=2, or leave out --rate."
            )
        return top.x, -top.fun

    def covariance(self, point: Floats) -> Floats:
        score, expected = self.derivatives(point)
        steps = np.diag(0.01 / np.sqrt(np.maximum(expected.diagonal(), 100)))
        observed = np.array([(score - self.derivatives(point + s)[0]) / s.sum() for s in steps])
        observed = (observed + observed.T) / 2
        # At a bound the likelihood need not curve down, but the expected information always does.
        return np.linalg.inv(observed if np.linalg.eigvalsh(observed)[0] > 0 else expected)

    def log_likelihood(self, point: Floats) -> float:
        moments = self._moments_at(point)
        mean, shape = np.exp(moments)
        scaled = shape * self._wear / mean
        terms = shape * np.log(scaled) - scaled - special.gammaln(shape) - np.log(self._wear)
        terms[self._censored] = self._log_censored(moments[:, self._censored])
        return float(terms.sum())

    def _log_censored(self, moments: Floats) -> Floats:
        mean, shape = np.exp(moments)
        scaled = shape * self._wear[self._censored] / mean
        probability = special.gammainc(shape, scaled)
        logs = np.log(np.maximum(probability, 1e-300))
        # Where the probability underflows, its series is all but geometric.
        far = probability < 1e-300
        k, z = shape[far], scaled[far]
        logs[far] = k * np.log(z) - z - special.gammaln(k + 1) - np.log1p(-z / (k + 1))
        return logs

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """The score (coordinates,), and the information expected without censoring."""
        moments = self._moments_at(point)
        mean, shape = np.exp(moments)
        ratio = self._wear / mean
        # By log mean and log shape, (2, intervals).
        scores = shape * [ratio - 1, np.log(shape * ratio) + 1 - ratio - special.digamma(shape)]
        unseen = moments[:, self._censored]
        for axis, nudge in enumerate(_STEP * np.eye(2)[:, :, None]):
            change = self._log_censored(unseen + nudge) - self._log_censored(unseen - nudge)
            scores[axis, self._censored] = change / (2 * _STEP)
        # Two steps of the trigamma recurrence, then its asymptotic series: SciPy's is far slower.
        z = 1 / (shape + 2)
        trigamma_rest = (shape + 1) ** -2 + z * (1 + z * (1 / 2 + z / 6))
        weights = np.array([shape, 1 + shape * (shape * trigamma_rest - 1)]).ravel()
        nudges = _STEP * np.eye(len(point))
        slopes = np.array([(self._moments_at(point + n) - moments).ravel() for n in nudges]) / _STEP
        information = (slopes * weights) @ slopes.T
        return slopes @ scores.ravel(), with_ridge(information)
