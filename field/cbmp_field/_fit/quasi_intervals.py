"""The estimates of a quasi-likelihood fit, with their confidence intervals."""

import math

import numpy as np
from scipy import optimize

from .law import LIMITS, WearFit, t_quantile, wald_intervals
from .quasi import NOISE, SPREAD, WEAR, QuasiLikelihood

# Below this relative error of a variance, the likelihood is as good as quadratic in its logarithm.
_QUADRATIC = 0.05
_LEAST_FREEDOM = 4


def estimates(model: QuasiLikelihood, loads: int, units: int) -> WearFit:
    """`units` is how many the log has, with or without intervals."""
    parameters, data, found = model.parameters(), model.data, model.filtered()
    quantile = t_quantile(len(data.wear) - len(model.free))
    means = [name for name in model.free if name in LIMITS]
    # Noise leaves the variance of wear, and so that of the mean, less well known.
    known = 2 * model.at[WEAR] ** 2 / model.covariance([WEAR])[0, 0]
    known = max(known, _LEAST_FREEDOM)
    of_means = max(t_quantile(known), quantile)
    spread = of_means**2 * model.covariance(means)
    paces, of_the_fleet = None, 0.0
    if model.at[SPREAD] or SPREAD in model.free:
        paces = np.ones(units)
        paces[data.unit] = found.pace
        # The fleet's rate is a mean of so many units, whose spread was estimated from them too.
        count = max(len(np.unique(data.unit)), 2)
        of_the_fleet = model.at[SPREAD] / (count - 1) * t_quantile(count - 1) ** 2
        spread[0, 0] += max(of_the_fleet - of_means**2 * model.at[SPREAD] / count, 0)
    intervals = wald_intervals(parameters, means, spread)
    # A gamma has heavier tails than the normal that the likelihood stands for.
    weights = (model.wear_variances() / found.variance) ** 2
    tails = 1.5 * (weights**2 / model.shapes()).sum() / weights.sum() ** 2
    more = {WEAR: quantile**2 * tails + of_the_fleet, NOISE: 0.0}
    for name in (name for name in (WEAR, NOISE) if name in model.free):
        value, ratios = parameters[name], _variance_interval(model, name, quantile)
        unit = model.wear_unit if name == WEAR else model.noise_unit
        # The fitted means take up some of the scatter of wear.
        unbiased = 1 + (name == WEAR) * len(means) / known
        low, high = (math.sqrt(unit * unbiased * ratio) for ratio in ratios)
        parameters[name] = value = value * math.sqrt(unbiased)
        if name == WEAR and not low:
            # Wear without any scatter would promise exact lives.
            parameters[name] = value = max(value, high / 2)
        if more[name]:
            low = low and value / math.exp(math.hypot(math.log(value / low), more[name] ** 0.5))
            high = value * math.exp(min(math.hypot(math.log(high / value), more[name] ** 0.5), 50))
        intervals[name] = low, high
    names = ["full_wear", WEAR, "idle_wear", "wear_exponent"] + [NOISE] * bool(
        parameters[NOISE] or NOISE in model.free
    )
    return WearFit(
        {name: parameters[name] for name in names},
        {name: intervals[name] for name in names if name in intervals},
        *(model.maximum, loads, None if model.curve().flat else model.curve(), paces),
    )


def _variance_interval(model: QuasiLikelihood, name: str, quantile: float) -> tuple[float, float]:
    """By the profile of the likelihood, since a variance that is hard to tell may well be 0."""
    value, error = model.at[name], math.sqrt(model.covariance([name])[0, 0])
    least = model.limits[name][0]
    if error < _QUADRATIC * value:
        factor = math.exp(quantile * error / value)
        return value / factor, value * factor

    def beyond(trial: float) -> float:
        loss = 2 * (model.maximum - model.changed(fixed={name: trial}).maximised().maximum)
        return math.sqrt(max(loss, 0)) - quantile

    def end(inner: float, outer: float) -> float:
        return float(optimize.brentq(beyond, inner, outer, xtol=1e-3 * error))

    low = end(least, value) if value > least and beyond(least) > 0 else least * (name == NOISE)
    reaches = (value + 2**doubling * quantile * error for doubling in range(1, 30))
    outer = next((reach for reach in reaches if beyond(reach) > 0), None)
    return low, math.inf if outer is None else end(value, outer)
