"""One unit: choose its rate and when to call maintenance. The cost is the long-run average."""

from typing import TYPE_CHECKING, Annotated, ClassVar

from cbmp_gym._system import System, Visits
from cbmp_gym._utils import NonNegative, Positive
from .base import Discount, Levels
from .gamma import GammaProblem, RateSteps, Rounding
from .lists import OPTIONAL, Curves, Factors, Matrices, Multipliers
from .options import Amount


class CBMP(GammaProblem):
    name: ClassVar[str] = "cbmp"
    if not TYPE_CHECKING:
        units: ClassVar[int] = 1

    idle_wear: NonNegative = 0.1
    full_wear: Positive = 1.5
    wear_sd: NonNegative = 3.0
    wear_exponent: Positive = 1.5
    failure_level: Positive = 100.0
    levels: Levels = 2000
    rate_steps: RateSteps = 50
    period: Positive = 1.0
    preventive_cost: NonNegative = 20.0
    corrective_cost: NonNegative = 100.0
    revenue: NonNegative = 1.0
    planning_time: NonNegative = 4.0
    demand: Multipliers = (1.0,)
    demand_transitions: Matrices = None
    wear_curve: Curves = (1.0, 1.0)
    wear_matrix: Matrices = None
    reading_sd: Annotated[NonNegative, OPTIONAL] = 0.0
    rounding: Rounding = "nearest"
    discount: Discount = None
    shock_rate: Amount = 0.0
    shock_curve: Factors = (1.0, 1.0)
    running_cost: Amount = 0.0
    running_cost_curve: Factors = (1.0, 1.0)

    def _describe(self) -> System:
        visits = Visits(called=True, rebooked=True, planning_periods=self._periods("planning_time"))
        return self._build(visits, self._demand(revenue=self.revenue), self._clock())
