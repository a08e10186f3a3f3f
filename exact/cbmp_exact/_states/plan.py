"""Decisions stored for each state of a reduced space, and the policy that looks them up."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cbmp_exact._mdp import Chain
from cbmp_gym import Decisions, InputError, States
from cbmp_gym._engine import settle
from cbmp_gym._system import CheckedDecisions, Origin, System, Traits, WearOrder
from cbmp_gym._utils import Bools, Floats, Ints
from .renewal import renewed_units
from .spaces import Space


class Plan(NamedTuple):
    """Attributes:
    schedule: (size,) whether to schedule a visit when none is pending.
    renewal: (size,) the rank after a visit.
    rates: (layers, size, units) rate steps, by the countdown and rank after any maintenance, or
        by the period in a finite run. Empty without rates.
    """

    schedule: Bools
    renewal: Ints
    rates: Ints


class Improvement(NamedTuple):
    """The result of a Bellman step, the decisions that attain it, and a way to get their chain.

    States are numbered countdown * space.size + rank.

    Attributes:
        produce: (states,) the least cost from just after any maintenance, by the next countdown.
        visit: (size,) the least cost from the start of a visit, without its setup.
    """

    values: Floats
    plan: Plan
    chain: Callable[[], Chain]
    produce: Floats
    visit: Floats


def locate(system: System, states: States) -> tuple[Ints, Ints]:
    """Validate states for a lookup, and return their layers (batch,) and levels (batch, units)."""
    wear = np.asarray(states.wear, dtype=np.float64)
    if wear.ndim != 2 or wear.shape[1] != system.units or not (wear >= 0).all():
        raise InputError(
            f"This solution is for {system.units} unit(s), and needs non-negative wear of shape "
            f"(batch, {system.units}); got shape {wear.shape}. Solve the problem that you run."
        )
    clock = "age" if system.finite else "countdown"
    layers, count = np.asarray(getattr(states, clock)), system.layers
    if (
        layers.shape not in ((), (len(wear),))
        or not ((layers >= 0) & (layers < count) & (layers == np.floor(layers))).all()
    ):
        raise InputError(
            f"This solution needs one whole {clock} from 0 to {count - 1} for each state. "
            "Solve the problem that you run, with its horizon or planning_time."
        )
    return np.broadcast_to(layers, len(wear)).astype(np.int64), system.to_levels(wear)


class PlanPolicy:
    """A `Policy` that follows a `Plan`. Wear between grid levels counts as the level below.

    Attributes:
        values: (layers, size) the plan's cost to go, relative to the new state if runs never end.
    """

    symmetric = True

    def __init__(self, system: System, space: Space, plan: Plan, values: Floats) -> None:
        self.system, self.space, self.plan, self.values = system, space, plan, values
        self.traits = Traits(Origin(system, "This policy was solved for"), is_table=True)

    def __call__(self, states: States, /) -> Decisions:
        system, plan, space = self.system, self.plan, self.space
        layers, levels = locate(system, states)
        ranks = space.rank(levels)
        if system.finite:
            return Decisions(plan.rates[layers, ranks] / system.rate_steps)
        # Sorting by wear, not level, keeps units alike on a finer grid than this one.
        order = WearOrder(states.wear)
        after = space.levels_of(plan.renewal[ranks])
        maintain = order.unsort(renewed_units(order.sort(levels), after))
        if not system.has_rates:
            return Decisions(maintain=maintain)

        schedule = plan.schedule[ranks] & (layers == 0)
        if system.visits.rebooked:
            schedule |= plan.schedule[-1] & (layers == 1)
        rates = np.zeros(levels.shape)
        settled = settle(system, levels, layers, CheckedDecisions(rates, schedule, maintain))
        steps = plan.rates[settled.countdown, space.rank(settled.levels.astype(np.int64))]
        rates = WearOrder(states.wear * ~settled.maintained).unsort(steps / system.rate_steps)
        return Decisions(rates, schedule, settled.maintained)
