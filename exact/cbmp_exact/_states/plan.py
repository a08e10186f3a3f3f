"""Decisions stored for each state of a reduced space, and the policy that looks them up."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cbmp_exact._mdp import Chain, Improve
from cbmp_gym import Decisions, InputError, States
from cbmp_gym._engine import apply_decisions
from cbmp_gym._system import (
    CheckedDecisions,
    Origin,
    State,
    System,
    Traits,
    WearOrder,
    choice_type,
    parts_of,
    require_states,
    state_of,
)
from cbmp_gym._utils import Array, Bools, Floats, Ints
from .renewal import NO_REPAIRS, renewed_units
from .spaces import GridSpace, ProductSpace, Space


class Plan(NamedTuple):
    """Attributes:
    schedule: (phases * size,) whether to schedule a visit when none is pending.
    renewal: (phases * size,) the rank after a visit.
    rates: (layers, size, units) rate steps in the space's `order`, by the layer and rank after any
        maintenance. Empty without rates.
    repairs: (phases * size, units) in a `ProductSpace`, each unit's at a visit. Elsewhere `renewal`
        says which units are replaced.
    """

    schedule: Bools
    renewal: Ints
    rates: Ints
    repairs: Ints = NO_REPAIRS


class Improvement(NamedTuple):
    """The result of a Bellman step, the decisions that attain it, and a way to get their chain.

    States are numbered layer * space.size + rank.

    Attributes:
        produce: (states,) the least cost from just after any maintenance, by the next countdown.
        visit: (phases, size) the least cost from the start of a visit, without its setup.
        draft, rough_chain: See `Step`.
    """

    values: Floats
    plan: Plan
    chain: Callable[[], Chain]
    produce: Floats
    visit: Floats
    draft: Improve | None = None
    rough_chain: Callable[[], Chain] | None = None


def locate(system: System, states: States) -> State:
    """Validate states for a lookup. It keeps only the clock that tables go by."""
    wear = np.asarray(require_states(states).wear, dtype=np.float64)
    if wear.ndim != 2 or wear.shape[1] != system.units or not (wear >= 0).all():
        raise InputError(
            f"This solution is for {system.units} unit(s), and needs non-negative wear of shape "
            f"(batch, {system.units}); got shape {wear.shape}. Solve the problem that you run."
        )
    clock = "age" if system.finite else "countdown"
    stages, count = np.asarray(getattr(states, clock)), system.stages
    if (
        stages.shape not in ((), (len(wear),))
        or not ((stages >= 0) & (stages < count) & (stages == np.floor(stages))).all()
    ):
        raise InputError(
            f"This solution needs one whole {clock} from 0 to {count - 1} for each state. "
            "Solve the problem that you run, with its horizon or planning_time."
        )
    kept: dict[str, Any] = {"wear": wear, "countdown": 0, "age": 0, clock: stages}
    return state_of(system, States(**parts_of(states) | kept))


def a_period_later(system: System, values: Floats) -> Floats:
    """In a finite run, each layer gets the next one's `values` (layers, size), and the last the
    cost of the final maintenance. Other values stay as they are."""
    if not system.finite:
        return values
    later = np.roll(values, -1, axis=0)
    later[system.stages - 1 :: system.stages] = system.unit.maintenance_costs()
    return later


class PlanPolicy:
    """A `Policy` that follows a `Plan`. Wear between grid levels counts as the level below.

    Attributes:
        values: (layers, size) the plan's cost to go, relative to the start if runs never end. With
            a discount it is as the period before sees it, and so times the discount.
        gains: None, unless the best average differs between states. Then it is (2, layers, size):
            each state's average of a period less the start's, and that times a weight so large
            that the best decisions are those that are best for its sum with `values`.
    """

    def __init__(
        self, system: System, space: Space, plan: Plan, values: Floats, gains: Floats | None = None
    ) -> None:
        self.system, self.space, self.plan, self.values = system, space, plan, values
        self.gains, self.symmetric = gains, not isinstance(space, ProductSpace)
        self.traits = Traits(Origin(system, "This policy was solved for"), is_table=True)

    def __call__(self, states: States, /) -> Decisions:
        system, plan, space = self.system, self.plan, self.space
        levels, stages, _, phases, _ = state = locate(system, states)
        if system.finite:
            return Decisions(self.rates_after(states.wear, state))
        entries = phases * space.size + space.rank_of(state)
        if isinstance(space, ProductSpace):
            maintain: Array = plan.repairs[entries].astype(choice_type(system))
        else:
            # Sorting by wear, not level, keeps units alike on a finer grid than this one.
            order = WearOrder(states.wear, system.kind_of)
            after = space.levels_of(plan.renewal[entries])
            maintain = order.unsort(renewed_units(space, order.sort(levels), after))
        if not (system.has_rates or system.visits.called):
            return Decisions(maintain=maintain)

        schedule = plan.schedule[entries] & (stages == 0)
        if system.visits.rebooked:
            schedule |= plan.schedule[phases * space.size + space.start] & (stages == 1)
        chosen = CheckedDecisions(np.zeros(levels.shape), schedule, maintain)
        done = apply_decisions(system, state, chosen)
        rates = self.rates_after(states.wear * (done.maintained == 0), done.state)
        return Decisions(rates, schedule, done.maintained)

    def cells(self, state: State) -> tuple[Ints, Ints]:
        """The layer and the rank, by which `values` and the plan's rates are stored."""
        return self.system.layer_of(state), self.space.rank_of(state)

    def next_values(self) -> Floats:
        """`values` as the period before sees them."""
        return a_period_later(self.system, self.values)

    def rates_after(self, wear: Array, after: State) -> Floats:
        """(batch, units) the plan's rates once any maintenance has left these states."""
        system, space = self.system, self.space
        if isinstance(space, ProductSpace):
            steps = system.unit_steps
            own = self.plan.rates[self.cells(after)] if system.has_rates else 0 * after.levels
            return np.where(steps > 0, own / steps.clip(1), 1.0)
        assert isinstance(space, GridSpace)
        steps = space.by_user(self.plan.rates[self.cells(after)])
        return WearOrder(wear, system.kind_of).unsort(steps / system.rate_steps)
