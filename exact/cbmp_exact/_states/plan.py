"""Decisions stored for each state of a reduced space, and the policy that looks them up."""

from typing import NamedTuple

import numpy as np

from cbmp_exact._states.renewal import renewed_units
from cbmp_exact._states.spaces import Space, space_for
from cbmp_gym import Decisions, InputError, Problem, States
from cbmp_gym._engine import settle
from cbmp_gym._models import CBMP, GammaProblem, SingleUnit
from cbmp_gym._system import CheckedDecisions, WearOrder, require_same_structure
from cbmp_gym._utils import Bools, Ints


class Plan(NamedTuple):
    """Attributes:
    schedule: (size,) whether to schedule a visit when none is pending.
    renewal: (size,) the rank after a visit.
    rates: (layers, size, units) rate steps, by the countdown and rank after any maintenance, or
        by the period in `single-unit`. Empty in `parallel`.
    """

    schedule: Bools
    renewal: Ints
    rates: Ints


def layer_count(problem: Problem) -> int:
    """How many values the clock takes: the period in `single-unit`, and else the countdown."""
    if isinstance(problem, SingleUnit):
        return problem._horizon_periods
    return problem._planning_periods + 1


def locate(problem: Problem, states: States) -> tuple[Ints, Ints]:
    """Validate states for a lookup, and return their layers (batch,) and levels (batch, units)."""
    wear = np.asarray(states.wear, dtype=np.float64)
    if wear.ndim != 2 or wear.shape[1] != problem.units or not (wear >= 0).all():
        raise InputError(
            f"This solution is for {problem.units} unit(s), and needs non-negative wear of shape "
            f"(batch, {problem.units}); got shape {wear.shape}. Solve the problem that you run."
        )
    clock = "age" if isinstance(problem, SingleUnit) else "countdown"
    layers, count = np.asarray(getattr(states, clock)), layer_count(problem)
    if (
        layers.shape not in ((), (len(wear),))
        or not ((layers >= 0) & (layers < count) & (layers == np.floor(layers))).all()
    ):
        raise InputError(
            f"This solution needs one whole {clock} from 0 to {count - 1} for each state. "
            "Solve the problem that you run, with its horizon or planning_time."
        )
    return np.broadcast_to(layers, len(wear)).astype(np.int64), problem._to_levels(wear)


class PlanPolicy:
    """A `Policy` that follows a `Plan`. Wear between grid levels counts as the level below."""

    symmetric = True
    _is_table = True

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan = problem, plan
        self.space: Space = space_for(problem)

    def _require_fit(self, problem: Problem) -> None:
        require_same_structure(problem, self.problem, "This policy was solved for")

    def __call__(self, states: States, /) -> Decisions:
        problem, plan, space = self.problem, self.plan, self.space
        layers, levels = locate(problem, states)
        ranks = space.rank(levels)
        if isinstance(problem, SingleUnit):
            return Decisions(plan.rates[layers, ranks] / problem.rate_steps)
        # Sorting by wear, not level, keeps units alike on a finer grid than this one.
        order = WearOrder(states.wear)
        after = space.levels_of(plan.renewal[ranks])
        maintain = order.unsort(renewed_units(order.sort(levels), after))
        if not isinstance(problem, GammaProblem):
            return Decisions(maintain=maintain)

        schedule = plan.schedule[ranks] & (layers == 0)
        if isinstance(problem, CBMP):
            schedule |= plan.schedule[-1] & (layers == 1)
        rates = np.zeros(levels.shape)
        settled = settle(problem, levels, layers, CheckedDecisions(rates, schedule, maintain))
        steps = plan.rates[settled.countdown, space.rank(settled.levels.astype(np.int64))]
        rates = WearOrder(states.wear * ~settled.maintained).unsort(steps / problem.rate_steps)
        return Decisions(rates, schedule, settled.maintained)
