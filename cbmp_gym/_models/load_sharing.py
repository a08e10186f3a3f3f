"""Identical units that share one production target. The cost is the long-run average."""

from typing import Annotated, Any, ClassVar

from pydantic import Field

from cbmp_gym._system import Clock, Demand, System, Visits
from cbmp_gym._utils import Flag, InputError, NonNegative, Positive
from .base import LATER, Levels, Units
from .gamma import GammaProblem, RateSteps


def _share_of_units(share: float) -> Any:
    return Field(default_factory=lambda values: round(share * values.get("units", 1), 9))


class LoadSharing(GammaProblem):
    name: ClassVar[str] = "load-sharing"

    units: Units = 2
    idle_wear: NonNegative = 0.5
    full_wear: Positive = 5.0
    wear_sd: NonNegative = 6.0
    wear_exponent: Positive = 2.0
    failure_level: Positive = 100.0
    levels: Levels = 100
    rate_steps: RateSteps = 20
    period: Positive = 1.0
    preventive_cost: NonNegative = 5.0
    corrective_cost: NonNegative = 20.0
    setup_cost: NonNegative = 3.0
    planning_time: NonNegative = 1.0
    target: NonNegative = _share_of_units(0.8)
    shortage_penalty: NonNegative = 10.0
    shortage_cost: NonNegative = 1.0
    surplus_bonus: NonNegative = 0.0
    shortage_before_repair: Annotated[Flag, LATER] = False

    def _describe(self) -> System:
        visits = Visits(
            called=True,
            chosen=True,
            charge_shortage=self.shortage_before_repair,
            planning_periods=self._periods("planning_time"),
            setup_cost=self.setup_cost,
        )
        demand = Demand(
            has_target=True,
            target=self.target,
            shortage_penalty=self.shortage_penalty,
            shortage_cost=self.shortage_cost,
            surplus_bonus=self.surplus_bonus,
        )
        return System(self.name, self._unit(), self.units, visits, demand, Clock(self.period))

    def _check(self) -> None:
        if self.target > self.units:
            raise InputError(
                f"target ({self.target:g}) exceeds what units ({self.units}) produce at full rate. "
                f"Set target to at most {self.units}, or add units."
            )
        super()._check()


class LoadSharingRedundant(LoadSharing):
    """Load sharing where half the units can meet the target, and missing it is ruinous."""

    name: ClassVar[str] = "load-sharing-redundant"

    target: NonNegative = _share_of_units(0.5)
    shortage_penalty: NonNegative = 1e6
