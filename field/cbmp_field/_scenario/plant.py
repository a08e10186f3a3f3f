"""A whole problem around fitted wear, in the log's own units of wear and time."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from cbmp_field._words import rounded
from cbmp_gym import GridWarning
from cbmp_gym._models import GammaProblem

_PER_TIME = ("revenue", "shortage_penalty", "shortage_cost", "surplus_bonus")
_MOST_DOUBLINGS = 6
# With a curve, the solver's tables grow with the square of the levels.
_LEVELS_OF_A_CURVE, _STEPS_OF_A_CURVE = [100, 200, 400, 800], 20
# A period keeps the multiplier that it starts with. By default that shifts a life by this share.
_USUAL_LAG = 0.03


def complete(
    base: GammaProblem, values: Mapping[str, Any], spacing: float, period: float | None = None
) -> GammaProblem:
    """The problem with `values`, and the base's other settings carried over to their time scale.

    `values` has the wear parameters and `failure_level`; `spacing` is the usual time between
    two readings, and `period` that of an earlier fit.
    """
    life = _life(values)
    period = values.get("period") or _period(
        values, period, spacing, _stretch(base, life) * base.period
    )
    chosen = placeholder_values(base, life, period) | {"period": period, "rounding": "mean"}
    grids = [base.levels * 2**doubling for doubling in range(_MOST_DOUBLINGS + 1)]
    if lag_per_period(values):
        grids, chosen["rate_steps"] = _LEVELS_OF_A_CURVE, min(base.rate_steps, _STEPS_OF_A_CURVE)
        grids = [levels for levels in grids if levels >= min(base.levels, grids[-1])]
    if "levels" not in values:
        for levels in grids:
            chosen["levels"] = levels
            with warnings.catch_warnings():
                warnings.simplefilter("error", GridWarning)
                try:
                    return base.replace(**{**chosen, **values})
                except GridWarning:
                    continue
    return base.replace(**{**chosen, **values})


def placeholder_values(base: GammaProblem, life: float, period: float) -> dict[str, Any]:
    """The base's values that involve time, for units with this mean `life` at full rate."""
    stretch, defaults = _stretch(base, life), base.parameters
    # Amounts per time unit keep their total over a life, and with it their weight against repairs.
    chosen = {name: rounded(defaults[name] / stretch, 3) for name in _PER_TIME if name in defaults}
    for name in {"planning_time", "horizon"} & defaults.keys():
        chosen[name] = rounded(max(1, round(defaults[name] * stretch / period)) * period, 14)
    return chosen


def lag_per_period(values: Mapping[str, Any]) -> float:
    """The most that a period of length 1 shifts a life along the wear curve, as a share of it."""
    return float(np.ptp(np.log(np.hstack(values.get("wear_curve", [1]))))) / 2 / _life(values)


def _life(values: Mapping[str, Any]) -> float:
    return float(np.mean(values["failure_level"]) / np.mean(values["full_wear"]))


def _stretch(base: GammaProblem, life: float) -> float:
    return life / (base.failure_level / base.full_wear)


def _period(
    values: Mapping[str, Any], earlier: float | None, spacing: float, published: float
) -> float:
    """The time between readings, unless that needs a huge grid or outlasts the wear curve."""
    period = earlier or (rounded(spacing, 3) if spacing > published / 2 else rounded(published, 1))
    if (lag := lag_per_period(values)) * period > 1.5 * _USUAL_LAG:
        period = rounded(_USUAL_LAG / lag, 1)
    duration = values.get("planning_time") or values.get("horizon")
    return duration / max(1, round(duration / period)) if duration else period
