"""What every named problem is: frozen, validated parameters that build a `System`."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from cbmp_gym._system import Clock, Demand, Gauge, Kind, MatrixWear, System, Visits, WearLaw
from cbmp_gym._utils import Count, InputError, Parameters, Positive
from .lists import OPTIONAL, check_demand, depth, wear_probabilities, whole_periods
from .options import OPTIONS, options_with_tables, stock_of, with_shocks, with_table

MOST_UNITS, MAX_PERIODS = 100_000, 1_000_000
Units = Annotated[Count, Field(le=MOST_UNITS)]
Levels = Annotated[Count, Field(le=1_000_000)]
Crew = Annotated[Count | None, OPTIONAL]
Discount = Annotated[Annotated[Positive, Field(ge=0.01, le=0.999999)] | None, OPTIONAL]
MOST_KINDS = 1000
Values = dict[str, Any]


class Problem(Parameters):
    """A model with its parameters. Build one with `problem`, and vary it with `replace`.

    Every problem has `units`, `levels`, `failure_level` and `period`, and all but `custom` have
    `preventive_cost` and `corrective_cost`, as parameters or as constants of the model. A parameter
    that was given as a list is a tuple here, and a list in `parameters`.

    Examples:
        >>> plant = cbmp_gym.problem("load-sharing").replace(units=3)
        >>> plant.name, plant.target, plant.parameters["setup_cost"]
        ('load-sharing', 2.4, 3.0)
    """

    name: ClassVar[str]
    # The parameters that a `wear_matrix` replaces.
    _law: ClassVar[tuple[str, ...]]
    # The parameters that describe a unit, with how many lists deep one unit's value is.
    _of_a_unit: ClassVar[dict[str, int]]

    if TYPE_CHECKING:

        def __init__(self, /, **values: Any) -> None: ...

        units: int
        levels: int
        failure_level: Any
        period: float
        preventive_cost: Any
        corrective_cost: Any
        wear_matrix: Any
        demand: Any
        demand_transitions: Any
        discount: Any

    @model_serializer(mode="wrap")
    def _without_a_replaced_law(self, dump: SerializerFunctionWrapHandler) -> Any:
        unused = () if self.wear_matrix is None else self._law
        return {name: value for name, value in dump(self).items() if name not in unused}

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters by name, ready for JSON or for `gym.make`.

        Those that go beyond the papers, such as `crew` and `reading_sd`, appear only where they
        are not at their defaults.
        """
        later = optional_parameters(type(self))
        unchanged = {name for name, default in later.items() if getattr(self, name) == default}
        return self.model_dump(exclude=unchanged)

    @property
    def cost_terms(self) -> tuple[str, ...]:
        """The names of the terms that its cost is the sum of."""
        return self.system.cost_terms

    @property
    def system(self) -> System:
        """Its description, for the other layers. This is not public."""
        return self._system

    @cached_property
    def _system(self) -> System:
        return self._describe()

    def _describe(self) -> System:
        raise NotImplementedError

    def _wear_law(self, values: Values) -> WearLaw:
        """The model's own law for a unit with these `values`."""
        raise NotImplementedError

    def _build(self, visits: Visits, demand: Demand, clock: Clock, unit: float = 1.0) -> System:
        """The system with these parts, and with the units that the parameters describe.

        `unit` is the system's `output_unit`.
        """
        if self.wear_matrix is not None:
            for name in self.model_fields_set.intersection(self._law):
                raise InputError(
                    f"wear_matrix replaces the wear law, so {name} cannot be set too. Remove one."
                )
        common, lists = self._values_of_units()
        # Equal values first, as a unit is slow to build; then equal units, however they were given.
        rows = list(zip(*lists.values(), strict=True)) or [()]
        first = {row: index for index, row in reversed(list(enumerate(rows)))}
        if len(first) > MOST_KINDS:
            raise InputError(
                f"The lists in {', '.join(lists)} make {len(first):,} different units, and the "
                f"limit is {MOST_KINDS:,}. Round their values, so that more units are alike."
            )
        units, tabled = {}, options_with_tables(self)
        if tabled and np.any(getattr(self, "reading_sd", 0)):
            raise InputError(
                f"{tabled[0]} needs the wear to be seen, and reading_sd hides it. Leave one out."
            )
        for row, index in sorted(first.items(), key=lambda pair: pair[1]):
            values, named = common | dict(zip(lists, row, strict=True)), _namer(lists, index)
            values["capacity"] = values.get("capacity", 1.0) / unit
            kind = self._unit(values, named)
            units[row] = (
                with_table(kind, values, named, self.period, len(first)) if tabled else kind
            )
        kinds = {kind: number for number, kind in enumerate(dict.fromkeys(units.values()))}
        pattern = tuple(kinds[units[row]] for row in rows) if len(kinds) > 1 else ()
        parts = visits, demand, clock, pattern, unit, stock_of(self)
        return System(self.name, tuple(kinds), self.units, *parts)

    def _values_of_units(self) -> tuple[Values, Values]:
        """The parameters that all units share, and those with a value for each."""
        common, lists = {}, {}
        options = {name: own for name, own in OPTIONS.items() if name in type(self).model_fields}
        for name, own_depth in (self._of_a_unit | options).items():
            value = getattr(self, name)
            extra = 0 if value is None else depth(value) - own_depth
            if extra == 0:
                common[name] = value
            elif extra == 1 and "units" in type(self).model_fields:
                lists[name] = value
                if len(value) != self.units:
                    raise InputError(
                        f"{name} has {len(value)} value(s), and there are {self.units} unit(s). "
                        f"Give one for each unit or one for all, or set units={len(value)}."
                    )
            else:
                forms = ("a number", "one list", "one matrix", "one matrix for each rate step")
                raise InputError(
                    f"{name} is nested {depth(value)} list(s) deep. In {self.name}, give a unit "
                    f"{forms[own_depth]}."
                )
        return common, lists

    def _unit(self, values: Values, named: Callable[[str], str]) -> Kind:
        """`named` gives the name by which a message calls this unit's value of a parameter."""
        if self.wear_matrix is None:
            self._check_law(values, named)
            wear = self._wear_law(values)
        else:
            steps, grid = getattr(self, "rate_steps", 0), "levels"
            grid = grid if grid in type(self).model_fields else "failure_level"
            matrices = named("wear_matrix"), values["wear_matrix"]
            probabilities = wear_probabilities(*matrices, self.levels, steps, grid)
            limit = values.get("failure_level", self.levels)
            wear = MatrixWear(probabilities.tobytes(), limit, self.levels, steps)
        costs = values["preventive_cost"], values["corrective_cost"]
        noise = values.get("reading_sd", 0.0) / wear.failure_level * self.levels
        gauge = Gauge(noise, self.levels) if noise else None
        return with_shocks(Kind(wear, *costs, values["capacity"], gauge), values, self.period)

    def _check_law(self, values: Values, named: Callable[[str], str]) -> None:
        """Raise `InputError` if one unit's values contradict each other."""

    def _check(self) -> None:
        _ = self.system

    def _demand(self, **wanted: Any) -> Demand:
        check_demand(self.demand, self.demand_transitions)
        transitions = self.demand_transitions if len(self.demand) > 1 else None
        return Demand(**wanted, multipliers=self.demand, transitions=transitions)

    def _periods(self, name: str) -> int:
        return whole_periods(name, getattr(self, name), self.period, MAX_PERIODS)

    def _clock(self) -> Clock:
        return Clock(self.period, discount=self.discount or 1.0)

    def _crew(self, crew: int | None) -> int:
        return crew if crew and crew < self.units else 0


def _namer(lists: Values, unit: int) -> Callable[[str], str]:
    return lambda name: f"{name}[{unit}]" if name in lists else name


def optional_parameters(kind: type[Problem]) -> Values:
    """The parameters added since the first release, with their defaults.

    Leaving them out at those keeps earlier programs, files and keys valid.
    """
    fields = kind.model_fields.items()
    return {name: field.default for name, field in fields if OPTIONAL in field.metadata}
