"""One period's decisions, as they would be carried out."""

from typing import NamedTuple

import numpy as np

from cbmp_gym import States
from cbmp_gym._engine import Settled, settle
from cbmp_gym._system import CheckedDecisions, System, phases_of
from cbmp_gym._utils import Bools, Floats


class Choice(NamedTuple):
    """What is done today.

    Attributes:
        schedule: Whether a visit is called now. With no planning time it also takes place now.
        maintain: (units,) the units renewed now.
        rates: (units,) after that maintenance; None in `parallel`.
    """

    schedule: bool
    maintain: Bools
    rates: Floats | None


def can_schedule(system: System, state: States) -> bool:
    latest = int(system.visits.rebooked)
    return not system.finite and bool(state.countdown[0] <= latest)


def carry_out(system: System, state: States, chosen: CheckedDecisions) -> Settled:
    """Settle each of a batch of decisions in the one state."""
    count = len(chosen.schedule)
    levels = system.to_levels(state.wear).repeat(count, axis=0)
    phases = phases_of(system, state).repeat(count)
    return settle(system, levels, state.countdown.repeat(count), phases, chosen)


def as_choice(system: System, state: States, chosen: CheckedDecisions) -> Choice:
    """A batch of one decision, without the parts that have no effect in this state."""
    settled = carry_out(system, state, chosen)
    if not system.has_rates:
        return Choice(bool(settled.visited[0]), settled.maintained[0], None)
    schedule = bool(np.any(chosen.schedule)) and can_schedule(system, state)
    return Choice(schedule, settled.maintained[0], settled.rates[0])
