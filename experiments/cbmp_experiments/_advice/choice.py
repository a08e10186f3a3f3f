"""One period's decisions, as they would be carried out."""

from typing import NamedTuple

import numpy as np

from cbmp_gym import Problem, States
from cbmp_gym._engine import Settled, settle
from cbmp_gym._models import CBMP, Parallel, SingleUnit
from cbmp_gym._system import CheckedDecisions
from cbmp_gym._utils import Bools, Floats


class Choice(NamedTuple):
    """Attributes:
    schedule: Whether a visit is called now. With no planning time it also takes place now.
    maintain: (units,) the units renewed now.
    rates: (units,) after that maintenance; None in `parallel`.
    """

    schedule: bool
    maintain: Bools
    rates: Floats | None


def can_schedule(problem: Problem, state: States) -> bool:
    latest = 1 if isinstance(problem, CBMP) else 0
    return not isinstance(problem, SingleUnit) and bool(state.countdown[0] <= latest)


def carry_out(problem: Problem, state: States, chosen: CheckedDecisions) -> Settled:
    """Settle each of a batch of decisions in the one state."""
    count = len(chosen.schedule)
    levels = problem._to_levels(state.wear).repeat(count, axis=0)
    return settle(problem, levels, state.countdown.repeat(count), chosen)


def as_choice(problem: Problem, state: States, chosen: CheckedDecisions) -> Choice:
    """A batch of one decision, without the parts that have no effect in this state."""
    settled = carry_out(problem, state, chosen)
    if isinstance(problem, Parallel):
        return Choice(bool(settled.visited[0]), settled.maintained[0], None)
    schedule = bool(np.any(chosen.schedule)) and can_schedule(problem, state)
    return Choice(schedule, settled.maintained[0], settled.rates[0])
