"""What the problems with gamma wear and production rates share."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from cbmp_gym._system import GammaWear, doubt_about_grid
from cbmp_gym._utils import Count, GridWarning, InputError
from .base import Problem, Values
from .lists import OPTIONAL

RateSteps = Annotated[Count, Field(le=10_000)]
Rounding = Annotated[Literal["nearest", "mean"], OPTIONAL]
_LAW = ("idle_wear", "full_wear", "wear_sd", "wear_exponent", "wear_curve")
OF_A_UNIT = dict.fromkeys((*_LAW, "failure_level", "preventive_cost", "corrective_cost"), 0)
OF_A_UNIT |= {"wear_curve": 1, "wear_matrix": 3, "reading_sd": 0}


class GammaProblem(Problem):
    _law = (*_LAW, "rounding")
    _of_a_unit = OF_A_UNIT

    if TYPE_CHECKING:
        idle_wear: Any
        full_wear: Any
        wear_sd: Any
        wear_exponent: Any
        rate_steps: int
        rounding: str

    def _wear_law(self, values: Values) -> GammaWear:
        idle, full, sd, exponent, curve = (values[name] for name in _LAW)
        if len(set(curve)) == 1:
            # A flat curve only scales the law, and the shape stays.
            idle, full, sd, curve = idle * curve[0], full * curve[0], sd * curve[0], ()
        grid = values["failure_level"], self.levels, self.rate_steps
        return GammaWear(idle, full, exponent, sd, self.period, *grid, curve, self.rounding)

    def _check_law(self, values: Values, named: Callable[[str], str]) -> None:
        idle, full, sd, _, curve = (values[name] for name in _LAW)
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
        if doubt := doubt_about_grid(self.system):
            warnings.warn(doubt, GridWarning, stacklevel=1)
