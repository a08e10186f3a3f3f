"""Which other systems a policy that was made for one may run on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cbmp_gym._utils import Floats, InputError
from .system import System

# By the names of the parameters that set them.
_QUANTITIES: dict[str, Callable[[System], float | Floats]] = {
    "units": lambda system: system.units,
    "period": lambda system: system.period,
    "horizon": lambda system: system.horizon_periods * system.period,
    "planning_time": lambda system: system.planning_periods * system.period,
    "spares": lambda system: system.stock.spares if system.stock.limited else np.inf,
    "lead_time": lambda system: system.stock.lead_periods * system.period,
    "failure_level": lambda system: system.failure_levels,
    "target": lambda system: system.demand.target * system.output_unit,
}
# A table of decisions means something else once one of these changes.
STRUCTURE = ("units", "period", "horizon", "planning_time")


class Origin(NamedTuple):
    """The system that a policy was made for.

    Attributes:
        subject: Opens a refusal, as in "This agent fits".
        fixed: The quantities that another system must share with it.
    """

    system: System
    subject: str
    fixed: tuple[str, ...] = STRUCTURE

    def require_fit(self, other: System) -> None:
        own, remedy = self.system, "Run it on its own problem, or make a policy for this one."
        if other is own:
            return
        if _decisions(own) != _decisions(other):
            raise InputError(f"{self.subject} {own.name}, not {other.name}. {remedy}")
        if (own.names_repairs or own.longest_outage) and _shapes(own) != _shapes(other):
            raise InputError(
                f"{self.subject} units with other numbers of states, rates or repairs, or other "
                f"repair times. {remedy}"
            )
        # Like a changing demand, a limit on spares is ignored by a policy made without one.
        for name in (*self.fixed, *["spares", "lead_time"] * own.stock.limited):
            made_for, given = _QUANTITIES[name](own), _QUANTITIES[name](other)
            if not np.array_equal(made_for, given):
                raise InputError(
                    f"{self.subject} {own.name} with {name}={_text(made_for)}, "
                    f"not {name}={_text(given)}. {remedy}"
                )
        # A policy made for constant demand simply ignores a changing one.
        if own.phases not in (1, other.phases):
            raise InputError(
                f"{self.subject} {own.name} with {own.phases} values of demand, "
                f"not {other.phases}. {remedy}"
            )


def _text(quantity: float | Floats) -> str:
    values = [f"{value:g}" for value in np.ravel(quantity)]
    return values[0] if len(values) == 1 else f"[{', '.join(values)}]"


def _decisions(system: System) -> tuple[bool, ...]:
    visits = system.visits
    return visits.called, visits.chosen, system.has_rates, system.inspects, system.labelled


def _shapes(system: System) -> list[Any]:
    states = system.by_unit(lambda kind: kind.states)
    outages = [kind.table.outages.tobytes() for kind in system.kinds]
    by_unit = states, system.unit_steps, system.repair_counts
    return [part.tolist() for part in by_unit] + [outages[kind] for kind in system.kind_of]
