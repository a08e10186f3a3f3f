"""What the problems with gamma wear and production rates share."""

import math
import warnings
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from cbmp_gym._system import GammaWear, Unit, rounding_bias
from cbmp_gym._utils import Count, GridWarning, InputError
from .base import Problem

RateSteps = Annotated[Count, Field(le=10_000)]
MAX_PERIODS = 1_000_000
# Warn when rounding moves the mean wear at some rate by this share of the full-rate mean.
NOTICEABLE_BIAS = 0.02


class GammaProblem(Problem):
    if TYPE_CHECKING:
        idle_wear: float
        full_wear: float
        wear_sd: float
        wear_exponent: float
        rate_steps: int

    def _unit(self) -> Unit:
        law = self.idle_wear, self.full_wear, self.wear_exponent, self.wear_sd
        wear = GammaWear(*law, self.period, self.failure_level, self.levels, self.rate_steps)
        return Unit(wear, self.preventive_cost, self.corrective_cost)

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

    def _check(self) -> None:
        wear = self.system.gamma
        if self.idle_wear > self.full_wear:
            raise InputError(
                f"idle_wear ({self.idle_wear:g}) exceeds full_wear ({self.full_wear:g}). "
                "Lower idle_wear or raise full_wear: units wear faster when they produce more."
            )
        if self.wear_sd > 0 and not 1e-12 <= wear.shape <= 1e12:
            raise InputError(
                f"wear_sd ({self.wear_sd:g}) is out of all proportion to full_wear and period. "
                "Keep period * (full_wear / wear_sd)^2 from 1e-12 to 1e12, or set wear_sd to 0."
            )
        if not 1e-15 <= self.full_wear * self.period / self.failure_level <= 1e15:
            raise InputError(
                "full_wear * period is out of all proportion to failure_level. "
                "State wear and failure_level in the same unit."
            )
        self._warn_of_coarse_grid(wear)

    def _warn_of_coarse_grid(self, wear: GammaWear) -> None:
        rates = self.system.rates[np.linspace(0, self.rate_steps, 21).round().astype(int)]
        mean = wear.mean_increment(rates)
        bias = rounding_bias(mean, wear.shape)
        worst = np.abs(bias).argmax()
        if abs(bias[worst]) > NOTICEABLE_BIAS * mean[-1]:
            warnings.warn(
                f"With levels={self.levels}, rounding changes the mean wear at rate "
                f"{rates[worst]:.2g} by {bias[worst] / mean[worst]:+.0%}. Costs on this grid "
                "compare with each other; raise levels to approach the continuous process.",
                GridWarning,
                stacklevel=1,
            )
