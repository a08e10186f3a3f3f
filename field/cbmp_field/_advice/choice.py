"""One period's decisions, as they would be carried out."""

from typing import NamedTuple

import numpy as np

from cbmp_gym import States
from cbmp_gym._engine import PostDecision, apply_decisions, total_output
from cbmp_gym._system import CheckedDecisions, System, state_of
from cbmp_gym._utils import Array, Floats


class Choice(NamedTuple):
    """What is done today.

    Attributes:
        schedule: Whether a visit is called now. With no planning time it also takes place now.
        maintain: (units,) the repairs done now, as in `Decisions.maintain`.
        rates: (units,) after that maintenance; None where there are none to choose.
    """

    schedule: bool
    maintain: Array
    rates: Floats | None


def can_schedule(system: System, state: States) -> bool:
    latest = int(system.visits.rebooked)
    return not system.finite and bool(state.countdown[0] <= latest)


def carry_out(system: System, state: States, chosen: CheckedDecisions) -> PostDecision:
    """Carry out each of a batch of decisions in the one state."""
    return apply_decisions(system, state_of(system, state).rows([0] * len(chosen.schedule)), chosen)


def as_choice(system: System, state: States, chosen: CheckedDecisions) -> Choice:
    """A batch of one decision, without the parts that have no effect in this state."""
    decided = carry_out(system, state, chosen)
    called = chosen.schedule if system.visits.called else decided.visited
    schedule = bool(np.any(called)) and can_schedule(system, state)
    return Choice(schedule, decided.maintained[0], decided.rates[0] if system.has_rates else None)


def as_decisions(system: System, choice: Choice) -> CheckedDecisions:
    rates = np.ones(system.units) if choice.rates is None else choice.rates
    return CheckedDecisions(rates[None], np.array([choice.schedule]), choice.maintain[None])


def output_of(system: System, state: States, choice: Choice) -> float:
    return float(total_output(system, carry_out(system, state, as_decisions(system, choice)))[0])
