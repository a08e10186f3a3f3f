"""One unit, maintained at a fixed date. The cost is the expected total until then."""

import math
from typing import TYPE_CHECKING, Annotated, ClassVar

from cbmp_gym._system import Clock, System, Visits
from cbmp_gym._utils import NonNegative, Positive
from .base import Levels
from .gamma import GammaProblem, RateSteps, Rounding
from .lists import OPTIONAL, Curves, Factors, Matrices, Multipliers
from .options import Amount


class SingleUnit(GammaProblem):
    name: ClassVar[str] = "single-unit"
    if not TYPE_CHECKING:
        units: ClassVar[int] = 1

    idle_wear: NonNegative = 0.15
    full_wear: Positive = 0.8
    wear_sd: NonNegative = math.sqrt(5)
    wear_exponent: Positive = 3.0
    failure_level: Positive = 100.0
    levels: Levels = 1000
    rate_steps: RateSteps = 100
    period: Positive = 1.0
    preventive_cost: NonNegative = 2.0
    corrective_cost: NonNegative = 6.0
    revenue: NonNegative = 0.1
    horizon: Positive = 99.0
    demand: Multipliers = (1.0,)
    demand_transitions: Matrices = None
    wear_curve: Curves = (1.0, 1.0)
    wear_matrix: Matrices = None
    reading_sd: Annotated[NonNegative, OPTIONAL] = 0.0
    rounding: Rounding = "nearest"
    shock_rate: Amount = 0.0
    shock_curve: Factors = (1.0, 1.0)
    running_cost: Amount = 0.0
    running_cost_curve: Factors = (1.0, 1.0)

    def _describe(self) -> System:
        clock = Clock(self.period, self._periods("horizon"))
        return self._build(Visits(), self._demand(revenue=self.revenue), clock)
