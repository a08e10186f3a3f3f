"""Units whose load falls on those that work. The cost is the long-run average."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from cbmp_gym._system import Demand, SharedLoadWear, System, Visits
from cbmp_gym._utils import Count, InputError, NonNegative
from .base import Crew, Discount, Levels, Problem, Units, Values
from .lists import AmountsOrNone, Factors, Matrices, NonNegativeEach
from .options import Amount, Amounts, LeadTime, Spares


def check_required(required: int, units: int) -> None:
    if required > units:
        raise InputError(
            f"required ({required}) exceeds units ({units}). "
            f"Set required to at most {units}, or add units."
        )


class Parallel(Problem):
    name: ClassVar[str] = "parallel"
    _law = ("wear_rate", "load_sharing", "trials")
    _of_a_unit: ClassVar[dict[str, int]] = {
        **dict.fromkeys(("wear_rate", "preventive_cost", "corrective_cost"), 0),
        "wear_matrix": 2,
    }

    units: Units = 2
    required: Units = 1
    failure_level: Annotated[Count, Field(le=1000)] = 5
    wear_rate: NonNegativeEach = 0.7
    load_sharing: NonNegative = 0.5
    trials: Levels | None = None
    downtime_penalty: NonNegative = 300.0
    setup_cost: NonNegative = 4.0
    preventive_cost: NonNegativeEach = 5.0
    corrective_cost: NonNegativeEach = 11.0
    crew: Crew = None
    wear_matrix: Matrices = None
    discount: Discount = None
    shock_rate: Amounts = 0.0
    shock_curve: Factors = (1.0, 1.0)
    running_cost: Amounts = 0.0
    running_cost_curve: Factors = (1.0, 1.0)
    overhaul_cost: AmountsOrNone = None
    overhaul_restoration: Amounts = 0.5
    spares: Spares = None
    lead_time: LeadTime = None
    holding_cost: Amount = 0.0

    if not TYPE_CHECKING:
        period: ClassVar[float] = 1.0

        @property
        def levels(self) -> int:
            return self.failure_level

    def _describe(self) -> System:
        visits = Visits(chosen=True, setup_cost=self.setup_cost, crew=self._crew(self.crew))
        demand = Demand(required=self.required, downtime_penalty=self.downtime_penalty)
        return self._build(visits, demand, self._clock())

    def _wear_law(self, values: Values) -> SharedLoadWear:
        return SharedLoadWear(values["wear_rate"], self.load_sharing, self.trials, self.levels)

    def _check(self) -> None:
        check_required(self.required, self.units)
        super()._check()

    def _check_law(self, values: Values, named: Callable[[str], str]) -> None:
        if self.trials is not None and values["wear_rate"] > self.trials:
            raise InputError(
                f"{named('wear_rate')} ({values['wear_rate']:g}) exceeds trials ({self.trials}), "
                "the largest binomial increment. Raise trials, or leave it unset for Poisson wear."
            )
