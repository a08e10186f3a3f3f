"""What every named problem is: frozen, validated parameters that build a `System`."""

from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field

from cbmp_gym._system import System
from cbmp_gym._utils import Count, Parameters

Units = Annotated[Count, Field(le=100_000)]
Levels = Annotated[Count, Field(le=1_000_000)]
# Marks a parameter added since the first release; see `stored_parameters`.
LATER = "later"


class Problem(Parameters):
    """A model with its parameters. Build one with `problem`, and vary it with `replace`.

    Every problem has `units`, `levels`, `failure_level`, `period`, `preventive_cost` and
    `corrective_cost`, as parameters or as constants of its model.

    Examples:
        >>> plant = cbmp_gym.problem("load-sharing").replace(units=3)
        >>> plant.name, plant.target, plant.parameters["setup_cost"]
        ('load-sharing', 2.4, 3.0)
    """

    name: ClassVar[str]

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


def stored_parameters(problem: Problem) -> dict[str, Any]:
    """`problem.parameters` as files and keys hold them, so that earlier ones still match."""
    fields = type(problem).model_fields
    later = {name for name, field in fields.items() if LATER in field.metadata}
    return problem.model_dump(
        exclude={name for name in later if getattr(problem, name) == fields[name].default}
    )
