"""What the problems with gamma wear and production rates share."""

import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from cbmp_gym._system import Demand, GammaWear, rounding_bias
from cbmp_gym._utils import Count, GridWarning, InputError
from .base import Problem, Values
from .lists import check_demand

RateSteps = Annotated[Count, Field(le=10_000)]
MAX_PERIODS = 1_000_000
# Warn when rounding moves the mean wear at some rate by this share of the full-rate mean.
NOTICEABLE_BIAS = 0.02
_LAW = ("idle_wear", "full_wear", "wear_sd", "wear_exponent", "wear_curve")
OF_A_UNIT = dict.fromkeys((*_LAW, "failure_level", "preventive_cost", "corrective_cost"), 0)
OF_A_UNIT |= {"wear_curve": 1, "wear_matrix": 3, "reading_sd": 0}


class GammaProblem(Problem):
    _law = _LAW
    _of_a_unit = OF_A_UNIT

    if TYPE_CHECKING:
        idle_wear: Any
        full_wear: Any
        wear_sd: Any
        wear_exponent: Any
        rate_steps: int
        demand: Any
        demand_transitions: Any

    def _wear_law(self, values: Values) -> GammaWear:
        idle, full, sd, exponent, curve = (values[name] for name in self._law)
        if len(set(curve)) == 1:
            # A flat curve only scales the law, and the shape stays.
            idle, full, sd, curve = idle * curve[0], full * curve[0], sd * curve[0], ()
        grid = values["failure_level"], self.levels, self.rate_steps
        return GammaWear(idle, full, exponent, sd, self.period, *grid, curve)

    def _demand(self, **wanted: Any) -> Demand:
        check_demand(self.demand, self.demand_transitions)
        transitions = self.demand_transitions if len(self.demand) > 1 else None
        return Demand(**wanted, multipliers=self.demand, transitions=transitions)

    def _periods(self, name: str) -> int:
        duration = getattr(self, name)
        periods = duration / self.period
        if periods > MAX_PERIODS:
            raise InputError(
                f"{name} spans more than {MAX_PERIODS:,} periods. Shorten it or lengthen period."
            )
        if not math.isclose(periods, round(periods), rel_tol=1e-9):
            raise InputError(
                f"{name} ({duration:g}) is not a whole number of periods ({self.period:g}). "
                f"Set it to a multiple of period, such as {math.ceil(periods) * self.period:g}."
            )
        return round(periods)

    def _check_law(self, values: Values, named: Callable[[str], str]) -> None:
        idle, full, sd, _, curve = (values[name] for name in self._law)
        if idle > full:
            raise InputError(
                f"{named('idle_wear')} ({idle:g}) exceeds {named('full_wear')} ({full:g}). "
                "Lower idle_wear or raise full_wear: units wear faster when they produce more."
            )
        if sd > 0 and not 1e-12 <= self._wear_law(values).shape <= 1e12:
            raise InputError(
                f"{named('wear_sd')} ({sd:g}) is out of all proportion to full_wear and period. "
                "Keep period * (full_wear / wear_sd)^2 from 1e-12 to 1e12, or set wear_sd to 0."
            )
        if not 1e-15 <= full * self.period / values["failure_level"] <= 1e15:
            raise InputError(
                f"{named('full_wear')} * period is out of all proportion to "
                f"{named('failure_level')}. State wear and failure_level in the same unit."
            )
        if not 1e-6 <= min(curve) <= max(curve) <= 1e6:
            raise InputError(
                f"{named('wear_curve')} has a multiplier outside 1e-6 to 1e6. Keep within that, "
                "and let full_wear carry the scale."
            )

    def _check(self) -> None:
        for law in (kind.wear for kind in self.system.kinds):
            if isinstance(law, GammaWear) and (doubt := _doubt_about_grid(law)):
                warnings.warn(doubt, GridWarning, stacklevel=1)
                return


def _doubt_about_grid(wear: GammaWear) -> str | None:
    rates = np.linspace(0, wear.rate_steps, 21).round() / wear.rate_steps
    # Rounding matters most where a curve is lowest.
    mean = wear.mean_wear(rates) * wear.levels_per_wear * min(wear.curve, default=1.0)
    bias = rounding_bias(mean, wear.shape)
    worst = np.abs(bias).argmax()
    if abs(bias[worst]) <= NOTICEABLE_BIAS * mean[-1]:
        return None
    return (
        f"With levels={wear.levels}, rounding changes the mean wear at rate "
        f"{rates[worst]:.2g} by {bias[worst] / mean[worst]:+.0%}. Costs on this grid "
        "compare with each other; raise levels to approach the continuous process."
    )
