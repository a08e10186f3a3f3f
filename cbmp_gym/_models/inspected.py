"""k-out-of-N with hidden levels and paid inspections. The cost is the discounted sum."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field

from cbmp_gym._system import Clock, Demand, Inspection, Kind, MatrixWear, System, Visits
from cbmp_gym._utils import InputError, NonNegative
from .base import Problem, Units, Values
from .lists import (
    MatrixEach,
    NonNegativeEach,
    ProbabilitiesEach,
    depth,
    probability_list,
    probability_matrix,
    wear_matrix,
)
from .parallel import check_required

# The four kinds of imprl's benchmark.
_WEAR = ((0.18, 0.13), (0.28, 0.22), (0.21, 0.15), (0.28, 0.22))
_RIGHT_READING = (0.8, 0.85, 0.9, 0.9)
_FAILURE_READ = _REPAIR_SUCCESS = (0.95, 0.9, 0.98, 1.0)


def _typed(*rows: Sequence[float]) -> Any:
    """A matrix as a user would type it, without the rounding of 1 - p."""
    return tuple(tuple(round(float(probability), 12) for probability in row) for row in rows)


def _in_turn(kinds: Sequence[Any]) -> Any:
    def for_each_unit(values: Values) -> tuple[Any, ...]:
        return tuple(kinds[unit % len(kinds)] for unit in range(values.get("units", 1)))

    return Field(default_factory=for_each_unit)


class Inspected(Problem):
    name: ClassVar[str] = "inspected"
    _law = ()
    _of_a_unit: ClassVar[dict[str, int]] = {
        **dict.fromkeys(("replacement_cost", "inspection_cost", "repair_success"), 0),
        **{"start": 1, "wear_matrix": 2, "reading_matrix": 2},
    }

    units: Annotated[Units, Field(le=10_000)] = 4
    required: Units = 2
    setup_cost: NonNegative = 4.0
    downtime_penalty: NonNegative = 750.0
    discount: Annotated[NonNegative, Field(le=0.999)] = 0.8
    start: ProbabilitiesEach = (0.6, 0.4, 0.0)
    replacement_cost: NonNegativeEach = _in_turn((50.0, 30.0, 80.0, 90.0))
    inspection_cost: NonNegativeEach = _in_turn((5.0, 3.0, 8.0, 4.0))
    repair_success: NonNegativeEach = _in_turn(_REPAIR_SUCCESS)
    wear_matrix: MatrixEach = _in_turn(
        [_typed((1 - new, new, 0), (0, 1 - worn, worn), (0, 0, 1)) for new, worn in _WEAR]
    )
    reading_matrix: MatrixEach = _in_turn(
        [
            _typed((p, 1 - p, 0), ((1 - p) / 2, p, (1 - p) / 2), (0, 1 - f, f))
            for p, f in zip(_RIGHT_READING, _FAILURE_READ, strict=True)
        ]
    )

    if not TYPE_CHECKING:
        period: ClassVar[float] = 1.0
        levels = failure_level = property(lambda self: len(_first(self.wear_matrix)) - 1)
        preventive_cost = corrective_cost = property(lambda self: self.replacement_cost)

    def _describe(self) -> System:
        visits = Visits(chosen=True, setup_cost=self.setup_cost)
        demand = Demand(required=self.required, downtime_penalty=self.downtime_penalty)
        return self._build(visits, demand, Clock(discount=self.discount))

    def _unit(self, values: Values, named: Callable[[str], str]) -> Kind:
        levels, cost, success = self.levels, values["replacement_cost"], values["repair_success"]
        if success > 1:
            raise InputError(f"{named('repair_success')} is {success:g}. Give a chance, up to 1.")
        alike = "Give every unit the same levels."
        wear = wear_matrix(named("wear_matrix"), values["wear_matrix"], levels, alike)
        readings = probability_matrix(
            named("reading_matrix"),
            values["reading_matrix"],
            levels + 1,
            "Give one for each row of wear_matrix.",
            columns=len(_first(self.reading_matrix)[0]),
        )
        return Kind(
            MatrixWear(wear.tobytes(), levels, levels, 0),
            cost,
            cost,
            sensor=Inspection(values["inspection_cost"], readings.tobytes(), levels),
            repair_success=success,
            start=probability_list(named("start"), values["start"], levels + 1),
        )

    def _check(self) -> None:
        check_required(self.required, self.units)
        if self.levels < 1:
            raise InputError(
                "wear_matrix has one row. Give one for each level and one for failure."
            )
        super()._check()


def _first(matrices: Any) -> Any:
    return matrices[0] if depth(matrices) == 3 else matrices
