"""Identical units whose load falls on those that work. The cost is the long-run average."""

from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from cbmp_gym._system import Clock, Demand, SharedLoadWear, System, Unit, Visits
from cbmp_gym._utils import Count, InputError, NonNegative
from .base import Levels, Problem, Units


class Parallel(Problem):
    name: ClassVar[str] = "parallel"

    units: Units = 2
    required: Units = 1
    failure_level: Annotated[Count, Field(le=1000)] = 5
    wear_rate: NonNegative = 0.7
    load_sharing: NonNegative = 0.5
    trials: Levels | None = None
    downtime_penalty: NonNegative = 300.0
    setup_cost: NonNegative = 4.0
    preventive_cost: NonNegative = 5.0
    corrective_cost: NonNegative = 11.0

    if not TYPE_CHECKING:
        period: ClassVar[float] = 1.0

        @property
        def levels(self) -> int:
            return self.failure_level

    def _describe(self) -> System:
        wear = SharedLoadWear(self.wear_rate, self.load_sharing, self.trials, self.levels)
        unit = Unit(wear, self.preventive_cost, self.corrective_cost)
        visits = Visits(chosen=True, setup_cost=self.setup_cost)
        demand = Demand(required=self.required, downtime_penalty=self.downtime_penalty)
        return System(self.name, unit, self.units, visits, demand, Clock())

    def _check(self) -> None:
        if self.required > self.units:
            raise InputError(
                f"required ({self.required}) exceeds units ({self.units}). "
                f"Set required to at most {self.units}, or add units."
            )
        if self.trials is not None and self.wear_rate > self.trials:
            raise InputError(
                f"wear_rate ({self.wear_rate:g}) exceeds trials ({self.trials}), the largest "
                "binomial increment. Raise trials, or leave it unset for Poisson wear."
            )
