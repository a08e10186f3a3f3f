"""A whole problem around fitted wear, in the log's own units of wear and time."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from cbmp_gym import GridWarning, InputError, problem
from cbmp_gym._models import PROBLEMS, GammaProblem, base_and_changes
from .likelihood import WEAR_PARAMETERS

_PER_TIME = ("revenue", "shortage_penalty", "shortage_cost", "surplus_bonus")
_MOST_DOUBLINGS = 6


def read_base(name: str) -> tuple[GammaProblem, dict[str, Any]]:
    """The published problem behind a name or scenario, and the values that a scenario sets."""
    base_name, changes = base_and_changes(name)
    base = problem(base_name)
    if not isinstance(base, GammaProblem):
        names = ", ".join(n for n, kind in PROBLEMS.items() if issubclass(kind, GammaProblem))
        raise InputError(f"{base_name} has no gamma wear to fit. Give --problem one of: {names}.")
    return base, changes


def check_values(base: GammaProblem, values: Mapping[str, Any]) -> dict[str, Any]:
    """Validate each value alone. Whether they agree depends on the wear, yet to be fitted."""

    class Unrelated(type(base)):  # type: ignore[misc]
        def _check(self) -> None:
            pass

    return Unrelated(**values).model_dump(exclude_unset=True)


def require_fittable(values: Mapping[str, Any]) -> None:
    """Refuse a plant's validated values if one fitted law would drop or distort them."""
    if values.get("wear_matrix") is not None:
        raise InputError(
            "wear_matrix replaces the gamma wear that is fitted. "
            "Leave it out, or add --set wear_matrix=none."
        )
    if np.any(np.hstack(values.get("wear_curve", [1])) != 1):
        raise InputError(
            "The fit takes wear to be as fast at every age, so wear_curve would distort its "
            'estimates. Leave it out, or add --set "wear_curve=[1,1]".'
        )
    for name in WEAR_PARAMETERS:
        if isinstance(values.get(name), list):
            raise InputError(
                f"{name} has a value for each unit, and the fit gives one for all. Leave the list "
                "out, fit each kind's readings apart, and write the estimates into the lists."
            )
    if len(values.get("demand", ())) > 1 and "failure_level" in values and "period" not in values:
        raise InputError(
            "Each value of demand lasts one period, so the fit cannot choose the period. "
            "Give --period, in the log's unit of time."
        )


def complete(base: GammaProblem, values: Mapping[str, Any], spacing: float) -> GammaProblem:
    """The problem with `values`, and the base's other settings carried over to their time scale.

    `values` has the wear parameters and `failure_level`; `spacing` is the usual time between
    two readings.
    """
    life = float(np.mean(values["failure_level"])) / values["full_wear"]
    stretch = life / (base.failure_level / base.full_wear)
    period = values.get("period") or _period(values, spacing, stretch * base.period)
    defaults = base.parameters
    # Amounts per time unit keep their total over a life, and with it their weight against repairs.
    chosen = {name: _round(defaults[name] / stretch, 3) for name in _PER_TIME if name in defaults}
    chosen["period"] = period
    for name in {"planning_time", "horizon"} & defaults.keys():
        chosen[name] = _round(max(1, round(defaults[name] * stretch / period)) * period, 14)
    if "levels" not in values:
        for doubling in range(_MOST_DOUBLINGS + 1):
            chosen["levels"] = base.levels * 2**doubling
            with warnings.catch_warnings():
                warnings.simplefilter("error", GridWarning)
                try:
                    return base.replace(**{**chosen, **values})
                except GridWarning:
                    continue
    return base.replace(**{**chosen, **values})


def _period(values: Mapping[str, Any], spacing: float, published: float) -> float:
    """The time between readings, unless so short a period would need a huge grid."""
    period = _round(spacing, 3) if spacing > published / 2 else _round(published, 1)
    duration = values.get("planning_time") or values.get("horizon")
    return duration / max(1, round(duration / period)) if duration else period


def _round(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
