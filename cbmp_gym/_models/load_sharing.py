"""Units that share one production target. The cost is the long-run average."""

from typing import Annotated, Any, ClassVar

from pydantic import Field

from cbmp_gym._system import System, Visits
from cbmp_gym._utils import Flag, InputError, NonNegative, Positive
from .base import Crew, Discount, Levels, Units
from .gamma import OF_A_UNIT, GammaProblem, RateSteps, Rounding
from .lists import (
    OPTIONAL,
    AmountsOrNone,
    Curves,
    Factors,
    Matrices,
    Multipliers,
    NonNegativeEach,
    PositiveEach,
)
from .options import Amount, Amounts, LeadTime, Spares


def _share_of_capacity(share: float) -> Any:
    def target(values: dict[str, Any]) -> float:
        capacity = values.get("capacity", 1)
        total = sum(capacity) if isinstance(capacity, tuple) else capacity * values.get("units", 1)
        return float(f"{share * total:.14g}")

    return Field(default_factory=target)


class LoadSharing(GammaProblem):
    name: ClassVar[str] = "load-sharing"
    _of_a_unit: ClassVar[dict[str, int]] = OF_A_UNIT | {"capacity": 0}

    units: Units = 2
    capacity: Annotated[PositiveEach, OPTIONAL] = 1.0
    idle_wear: NonNegativeEach = 0.5
    full_wear: PositiveEach = 5.0
    wear_sd: NonNegativeEach = 6.0
    wear_exponent: PositiveEach = 2.0
    failure_level: PositiveEach = 100.0
    levels: Levels = 100
    rate_steps: RateSteps = 20
    period: Positive = 1.0
    preventive_cost: NonNegativeEach = 5.0
    corrective_cost: NonNegativeEach = 20.0
    setup_cost: NonNegative = 3.0
    planning_time: NonNegative = 1.0
    target: NonNegative = _share_of_capacity(0.8)
    shortage_penalty: NonNegative = 10.0
    shortage_cost: NonNegative = 1.0
    surplus_bonus: NonNegative = 0.0
    shortage_before_repair: Annotated[Flag, OPTIONAL] = False
    crew: Crew = None
    demand: Multipliers = (1.0,)
    demand_transitions: Matrices = None
    wear_curve: Curves = (1.0, 1.0)
    wear_matrix: Matrices = None
    reading_sd: Annotated[NonNegativeEach, OPTIONAL] = 0.0
    rounding: Rounding = "nearest"
    discount: Discount = None
    shock_rate: Amounts = 0.0
    shock_curve: Factors = (1.0, 1.0)
    running_cost: Amounts = 0.0
    running_cost_curve: Factors = (1.0, 1.0)
    overhaul_cost: AmountsOrNone = None
    overhaul_restoration: Amounts = 0.5
    preventive_time: Amounts = 0.0
    corrective_time: Amounts = 0.0
    overhaul_time: Amounts = 0.0
    spares: Spares = None
    lead_time: LeadTime = None
    holding_cost: Amount = 0.0

    def _describe(self) -> System:
        visits = Visits(
            called=True,
            chosen=True,
            charge_shortage=self.shortage_before_repair,
            planning_periods=self._periods("planning_time"),
            setup_cost=self.setup_cost,
            crew=self._crew(self.crew),
        )
        # Units of one capacity are the paper's, with another unit of output.
        sizes = set(self.capacity) if isinstance(self.capacity, tuple) else {self.capacity}
        unit = sizes.pop() if len(sizes) == 1 else 1.0
        demand = self._demand(
            has_target=True,
            target=self.target if unit == 1 else float(f"{self.target / unit:.14g}"),
            shortage_penalty=self.shortage_penalty,
            shortage_cost=self.shortage_cost * unit,
            surplus_bonus=self.surplus_bonus * unit,
        )
        return self._build(visits, demand, self._clock(), unit)

    def _check(self) -> None:
        system = self.system
        capacity = system.capacity * system.output_unit
        if self.demand == (1.0,) and self.target > capacity * (1 + 1e-12):
            raise InputError(
                f"target ({self.target:g}) exceeds what units ({self.units}) produce at full rate. "
                f"Set target to at most {capacity:g}, or add units."
            )
        if system.capacities.min() < 1e-6 * system.capacities.max():
            raise InputError(
                "capacity has a unit below a millionth of another. State all in the same unit."
            )
        super()._check()


class LoadSharingRedundant(LoadSharing):
    """Load sharing where half the units can meet the target, and missing it is ruinous."""

    name: ClassVar[str] = "load-sharing-redundant"

    target: NonNegative = _share_of_capacity(0.5)
    shortage_penalty: NonNegative = 1e6
