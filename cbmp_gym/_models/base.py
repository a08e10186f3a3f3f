"""The five problems as frozen, validated data. docs/models.md has the mathematics."""

import functools
import inspect
import math
import warnings
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from cbmp_gym._models.scenario import is_scenario, read_scenario
from cbmp_gym._system import WearTable, count_table, gamma_table, mean_wear, rounding_bias
from cbmp_gym._utils import (
    Count,
    Floats,
    GridWarning,
    InputError,
    Ints,
    NonNegative,
    Parameters,
    PathLike,
    Positive,
    unknown_name,
)

Units = Annotated[Count, Field(le=100_000)]
Levels = Annotated[Count, Field(le=1_000_000)]
RateSteps = Annotated[Count, Field(le=10_000)]
MAX_PERIODS = 1_000_000
# Warn when rounding moves the mean wear at some rate by this share of the full-rate mean.
NOTICEABLE_BIAS = 0.02


class Problem(Parameters):
    """What the five problems share. Build one with `problem`, and vary it with `replace`.

    Every problem has `units`, `levels`, `failure_level`, `period`, `preventive_cost` and
    `corrective_cost`, as parameters or as constants of its model.
    """

    name: ClassVar[str]
    cost_terms: ClassVar[tuple[str, ...]]

    if TYPE_CHECKING:

        def __init__(self, /, **values: Any) -> None: ...

        units: int
        levels: int
        failure_level: float
        period: float
        preventive_cost: float
        corrective_cost: float

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter by name, ready for JSON or for `gym.make`."""
        return self.model_dump()

    @property
    def _planning_periods(self) -> int:
        return self._periods("planning_time") if hasattr(self, "planning_time") else 0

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

    def _to_wear(self, levels: ArrayLike) -> Floats:
        """The wear at the lower edge of each level; exactly `failure_level` when failed."""
        levels = np.asarray(levels)
        wear = levels * float(self.failure_level) / self.levels
        return np.where(levels >= self.levels, self.failure_level, wear)

    def _to_levels(self, wear: ArrayLike) -> Ints:
        """The level that holds each amount of wear; `levels` only when failed."""
        wear = np.asarray(wear)
        levels = np.minimum(wear * (self.levels / self.failure_level) + 1e-9, self.levels - 1)
        return np.where(wear >= self.failure_level, self.levels, levels).astype(np.int64)

    def _to_fractional_levels(self, wear: ArrayLike) -> Floats:
        """Wear in levels, without rounding; exactly `levels` only when failed."""
        wear = np.ascontiguousarray(wear, dtype=np.float64)
        levels = np.minimum(wear * self.levels / self.failure_level, math.nextafter(self.levels, 0))
        return np.where(wear >= self.failure_level, float(self.levels), levels)


class GammaProblem(Problem):
    """A problem whose units wear by a gamma process that speeds up with the production rate."""

    if TYPE_CHECKING:
        idle_wear: float
        full_wear: float
        wear_sd: float
        wear_exponent: float
        rate_steps: int

    @property
    def _rates(self) -> Floats:
        return np.arange(self.rate_steps + 1) / self.rate_steps

    @property
    def _shape(self) -> float:
        """The gamma shape of one period's wear, the same at every rate."""
        if self.wear_sd == 0:
            return math.inf
        ratio = self.full_wear / self.wear_sd
        return self.period * ratio * ratio

    def _mean_wear(self, rates: ArrayLike) -> Floats:
        """g(u), the mean wear per time unit."""
        rates = np.asarray(rates, dtype=np.float64)
        return mean_wear(self.idle_wear, self.full_wear, self.wear_exponent, rates)

    @property
    def _levels_per_wear(self) -> float:
        """The levels that one period adds for each unit of wear per time unit."""
        return self.period * self.levels / self.failure_level

    def _mean_increment(self, rates: ArrayLike) -> Floats:
        """The mean wear of one period, in levels."""
        return self._mean_wear(rates) * self._levels_per_wear

    def _wear_table(self, rates: Floats) -> WearTable:
        return gamma_table(self._mean_increment(rates), self._shape, self.levels)

    def _check(self) -> None:
        if self.idle_wear > self.full_wear:
            raise InputError(
                f"idle_wear ({self.idle_wear:g}) exceeds full_wear ({self.full_wear:g}). "
                "Lower idle_wear or raise full_wear: units wear faster when they produce more."
            )
        if self.wear_sd > 0 and not 1e-12 <= self._shape <= 1e12:
            raise InputError(
                f"wear_sd ({self.wear_sd:g}) is out of all proportion to full_wear and period. "
                "Keep period * (full_wear / wear_sd)^2 from 1e-12 to 1e12, or set wear_sd to 0."
            )
        if not 1e-15 <= self.full_wear * self.period / self.failure_level <= 1e15:
            raise InputError(
                "full_wear * period is out of all proportion to failure_level. "
                "State wear and failure_level in the same unit."
            )
        for name in {"horizon", "planning_time"} & type(self).model_fields.keys():
            self._periods(name)
        self._warn_of_coarse_grid()

    def _warn_of_coarse_grid(self) -> None:
        rates = self._rates[np.linspace(0, self.rate_steps, 21).round().astype(int)]
        mean = self._mean_increment(rates)
        bias = rounding_bias(mean, self._shape)
        worst = np.abs(bias).argmax()
        if abs(bias[worst]) > NOTICEABLE_BIAS * mean[-1]:
            warnings.warn(
                f"With levels={self.levels}, rounding changes the mean wear at rate "
                f"{rates[worst]:.2g} by {bias[worst] / mean[worst]:+.0%}. Costs on this grid "
                "compare with each other; raise levels to approach the continuous process.",
                GridWarning,
                stacklevel=1,
            )


class SingleUnit(GammaProblem):
    """One unit, maintained at a fixed date. The cost is the expected total until then."""

    name: ClassVar[str] = "single-unit"
    cost_terms: ClassVar[tuple[str, ...]] = ("preventive", "corrective", "lost_revenue")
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

    @property
    def _horizon_periods(self) -> int:
        return self._periods("horizon")


class CBMP(GammaProblem):
    """One unit: choose its rate and when to call maintenance. The cost is the long-run average."""

    name: ClassVar[str] = "cbmp"
    cost_terms: ClassVar[tuple[str, ...]] = SingleUnit.cost_terms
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


def _share_of_units(share: float) -> Any:
    return Field(default_factory=lambda values: round(share * values.get("units", 1), 9))


class LoadSharing(GammaProblem):
    """Identical units that share one production target. The cost is the long-run average."""

    name: ClassVar[str] = "load-sharing"
    cost_terms: ClassVar[tuple[str, ...]] = (
        "setup",
        "preventive",
        "corrective",
        "shortage_penalty",
        "shortfall",
        "surplus",
    )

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

    @property
    def _target_tolerance(self) -> float:
        """A total this near the target meets it. It covers the rounding of float32 actions."""
        return 1e-7 * self.units

    @property
    def _target_steps(self) -> int:
        """The fewest rate steps, summed over the units, that meet the target."""
        return max(0, math.ceil((self.target - self._target_tolerance) * self.rate_steps))

    @property
    def _spare_units(self) -> int:
        """How many units can be down without a shortage."""
        return self.units - math.ceil(self._target_steps / self.rate_steps)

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


class Parallel(Problem):
    """Identical units whose load falls on those that work. The cost is the long-run average."""

    name: ClassVar[str] = "parallel"
    cost_terms: ClassVar[tuple[str, ...]] = ("setup", "preventive", "corrective", "downtime")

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

    @property
    def _spare_units(self) -> int:
        return self.units - self.required

    def _wear_table(self, working: Ints) -> WearTable:
        """One row for each number of working units in `working`."""
        mean = self.wear_rate * np.maximum(working, 1) ** -float(self.load_sharing)
        return count_table(mean, self.trials, self.levels)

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


PROBLEMS: dict[str, type[Problem]] = {
    kind.name: kind for kind in (SingleUnit, CBMP, LoadSharing, LoadSharingRedundant, Parallel)
}


def problem(name: PathLike, /, **parameters: Any) -> Problem:
    """The named problem, with any parameters changed from the paper's defaults.

    The names are `single-unit`, `cbmp`, `load-sharing`, `load-sharing-redundant` and `parallel`.
    `name` may also be the path of a scenario file, whose values `parameters` override.
    """
    base, changes = base_and_changes(name)
    try:
        return PROBLEMS[base](**{**changes, **parameters})
    except InputError as error:
        if changes and not parameters:
            raise InputError(f"{name}: {error}") from None
        raise


def base_and_changes(name: PathLike) -> tuple[str, dict[str, Any]]:
    """The name of a problem, and the changes to it that a scenario file makes, if any."""
    if isinstance(name, str) and name in PROBLEMS:
        return name, {}
    if not is_scenario(name):
        raise unknown_name("problem", name, PROBLEMS)
    return read_scenario(name, {base: kind.model_fields for base, kind in PROBLEMS.items()})


def named_problem(name: str, parameters: dict[str, Any]) -> Problem:
    """Like `problem`, for a name that a file holds, which must not lead to another file."""
    if name not in PROBLEMS:
        raise unknown_name("problem", name, PROBLEMS)
    return PROBLEMS[name](**parameters)


def require_problem(candidate: object) -> None:
    kind: Any = type(candidate)
    if kind in PROBLEMS.values():
        return
    stock = next((base for base in kind.__mro__ if base in PROBLEMS.values()), None)
    if stock is None:
        raise InputError(
            f"Expected a problem, not {candidate!r:.60}. "
            "Build one with cbmp_gym.problem(name), as in problem('load-sharing')."
        )
    if changed := _changed_members(kind, stock):
        raise InputError(
            f"{kind.__name__} is a subclass of a problem that changes {min(changed)}. Solvers, "
            "environments and stored results know a problem by its parameters alone, so its costs "
            "would be wrong. Change parameters instead, as in problem.replace(wear_sd=3)."
        )


@functools.cache
def _changed_members(kind: Any, stock: Any) -> set[str]:
    """What a subclass redefines or adds, other than defaults and public helpers of its own."""
    generated = vars(type(stock)("Unchanged", (stock,), {"__module__": __name__}))
    own = {
        name
        for base in kind.__mro__
        for name, member in vars(base).items()
        if base not in stock.__mro__ and (not name.startswith("__") or inspect.isfunction(member))
    }
    return (kind.model_fields.keys() - stock.model_fields.keys()) | {
        name
        for name in own - generated.keys()
        if name.startswith("_") or hasattr(stock, name) or name in stock.model_fields
    }
