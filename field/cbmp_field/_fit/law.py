"""What a fit finds, and the coordinates in which it searches."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from cbmp_field._curve import Curve
from cbmp_gym._system import mean_wear
from cbmp_gym._utils import Floats

_CONFIDENCE = 0.95
EXPONENT_RANGE = (0.05, 20.0)
# The limits of the coordinates: a logarithm, but for idle_wear, which is a share of full_wear.
LIMITS = {
    "full_wear": (-np.inf, np.inf),
    "idle_wear": (1e-8, 1.0),
    "wear_exponent": (math.log(EXPONENT_RANGE[0]), math.log(EXPONENT_RANGE[1])),
}


@dataclass(frozen=True)
class WearFit:
    """The fleet's law, with `reading_sd` among the parameters if there is noise.

    Attributes:
        intervals: For the fitted parameters only.
        loads: How many different ones the log has, up to three.
        paces: (units,) each unit's wear as a multiple of the fleet's, if they were told apart.
    """

    parameters: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    log_likelihood: float
    loads: int
    curve: Curve | None = None
    paces: Floats | None = None


def relative_wear(parameters: Mapping[str, float], rates: Floats) -> Floats:
    """g(u) / full_wear, kept above 0 so that an idle interval has a likelihood."""
    idle_share = parameters["idle_wear"] / parameters["full_wear"]
    return np.maximum(mean_wear(idle_share, 1.0, parameters["wear_exponent"], rates), 1e-9)


def coordinates_of(parameters: Mapping[str, float]) -> dict[str, float]:
    """Those of the mean wear."""
    at = {name: math.log(parameters[name]) for name in ("full_wear", "wear_exponent")}
    return at | {"idle_wear": parameters["idle_wear"] / parameters["full_wear"]}


def mean_parameters(at: Mapping[str, float]) -> dict[str, float]:
    """The inverse of `coordinates_of`."""
    values = {name: math.exp(at[name]) for name in ("full_wear", "wear_exponent")}
    return values | {"idle_wear": at["idle_wear"] * values["full_wear"]}


def t_quantile(freedom: float) -> float:
    return float(special.stdtrit(max(freedom, 1), (1 + _CONFIDENCE) / 2))


def wald_intervals(
    parameters: Mapping[str, float], free: list[str], spread: Floats
) -> dict[str, tuple[float, float]]:
    """Intervals from the coordinates' covariance, already scaled by the squared quantile."""
    intervals = {}
    for index, name in enumerate(free):
        value = parameters[name]
        if name == "idle_wear":
            slope = np.zeros(len(free))
            slope[[0, index]] = value, parameters["full_wear"]
            reach = math.sqrt(slope @ spread @ slope)
            intervals[name] = (max(value - reach, 0.0), value + reach)
        else:
            reach = math.sqrt(spread[index, index])
            factor = math.exp(reach) if reach < 20 else math.inf
            intervals[name] = (value / factor, value * factor)
    return intervals
