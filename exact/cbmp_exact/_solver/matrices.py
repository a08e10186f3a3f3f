"""A small problem spelt out state by state, for other solvers. It reads only the rules."""

import itertools
import math
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from scipy import sparse

from cbmp_exact._gamma import Production
from cbmp_exact._general import Transitions
from cbmp_exact._states import state_count
from cbmp_exact._utils import TooLargeError
from cbmp_gym import Decisions, Problem, States
from cbmp_gym._engine import apply_decisions
from cbmp_gym._models import system_of
from cbmp_gym._system import (
    CheckedDecisions,
    Kind,
    MatrixWear,
    System,
    choice_type,
    select,
    states_of,
)
from cbmp_gym._utils import Bools, Floats

MOST_PROBABILITIES, MOST_PAIRS, MOST_ACTIONS = 100_000_000, 5_000_000, 20_000
_MOST_UNITS = 24


@dataclass(frozen=True, eq=False)
class Matrices:
    """A Markov decision process with every state and action listed.

    Divide a long-run average of `costs` by the problem's `period` to compare it with `solve`.

    Attributes:
        transitions: For each action, a SciPy sparse array (states, states) of chances.
        costs: (states, actions) the cost of one period.
        distinct: (states, actions) false where an action does just what an earlier one does. Every
            action is allowed in every state, so a solver may ignore this.
        states: What each state is. Like units are not merged.
        actions: What each action is.
        horizon: In `single-unit`, the number of periods, after which `final_costs` (states,) is
            paid. Elsewhere both are None.
        start: The state in which runs start. It is 0, except in `custom`.
        discount: The problem's. With neither this nor a horizon, the cost is the long-run average.
    """

    transitions: list[sparse.csr_array] = field(repr=False)
    costs: Floats = field(repr=False)
    distinct: Bools = field(repr=False)
    states: States = field(repr=False)
    actions: Decisions = field(repr=False)
    horizon: int | None
    final_costs: Floats | None = field(repr=False)
    start: int = 0
    discount: float | None = None


def to_matrices(problem: Problem) -> Matrices:
    """A problem as sparse transition matrices and costs, to check an optimum or use another solver.

    Raises:
        TooLargeError: At once, beyond 20,000 actions, 5 million pairs of a state and an action, or
            about 100 million chances.

    Examples:
        >>> model = cbmp_exact.to_matrices(cbmp_gym.problem("parallel"))
        >>> model.costs.shape, model.transitions[0].shape
        ((36, 4), (36, 36))
    """
    system = system_of(problem)
    system.require_seen("to_matrices")
    return listed(system)


def listed(system: System, production: Production | None = None) -> Matrices:
    """`to_matrices`, where a rule for the `production` may fix the rates."""
    actions, transitions = _actions(system, production is None), Transitions(system)
    space, stages = transitions.space, system.planning_periods + 1
    phases, countdown, ranks = np.indices((system.phases, stages, space.size)).reshape(3, -1)
    state, matrices, costs, effects = space.state_at(ranks, countdown, phases), [], [], []
    levels = state.levels
    for action in range(len(actions.schedule)):
        chosen = select(actions, np.full(len(levels), action))
        done = apply_decisions(system, state, chosen)
        after = done.state.levels
        if production:
            steps = [production(own, at) for at, own in enumerate(np.split(after, system.phases))]
            chosen = chosen._replace(rates=np.vstack(steps) / system.rate_steps)
            done = apply_decisions(system, state, chosen)
        target = (phases * stages + done.state.countdown) * space.size + space.rank_of(done.state)
        conditions = transitions.on_grid(target, done.rates)[2]
        matrices.append(transitions.listed(target, conditions))
        costs.append(done.costs.sum(axis=1))
        # An effect, as one number: the rate steps, the repairs, any visit and the countdown.
        steps_run = conditions * system.has_rates
        parts = *steps_run.T, *done.maintained.T, done.visited, done.state.countdown
        sizes = *(system.unit_steps + 1), *(system.repair_counts + 1), 2, stages
        effects.append(np.ravel_multi_index(parts, sizes))
    distinct = np.zeros((len(levels), len(costs)), dtype=np.bool_)
    for row, own in enumerate(np.transpose(effects)):
        distinct[row, np.unique(own, return_index=True)[1]] = True
    return Matrices(
        matrices,
        np.column_stack(costs),
        distinct,
        states_of(system, state),
        Decisions(*actions),
        system.horizon_periods or None,
        system.unit.maintenance_costs()[::-1][levels[:, 0]] if system.finite else None,
        space.start,
        system.clock.discount if system.discounted else None,
    )


def _actions(system: System, with_rates: bool) -> CheckedDecisions:
    """Every choice of visit, of repairs within the crew and of the grid's rates, if few enough."""
    visits, steps = system.visits, system.unit_steps * with_rates
    counts, crew = system.repair_counts * visits.chosen, visits.crew or system.units
    states = state_count(system, reduced=False) / (system.horizon_periods or 1)
    actions = probabilities = math.inf
    # Repairs without a visit would double the list for nothing. The named problems list them.
    at_once = system.labelled and not system.planning_periods
    if states <= MOST_PAIRS and system.units <= _MOST_UNITS:
        # The coefficients count the choices with 0, 1, 2, ... repairs.
        sets = reduce(np.convolve, ([1.0, count] for count in counts), np.ones(1))[: crew + 1].sum()
        actions = (sets + 1 if at_once else (1 + visits.called) * sets) * np.prod(steps + 1.0)
        demands = np.count_nonzero(system.demand.matrix) / system.phases
        probabilities = states * actions * demands * system.by_unit(_outcomes).prod()
        probabilities = max(probabilities, len(system.conditions) * (system.levels + 1.0) ** 2)
    if (
        actions > MOST_ACTIONS
        or states * actions > MOST_PAIRS
        or probabilities > MOST_PROBABILITIES
    ):
        sizes = [
            system.grid_parameter,
            *["rate_steps"] * (system.has_rates and not system.labelled),
        ]
        raise TooLargeError(
            f"This {system.name} is too large to list: to_matrices takes up to {MOST_ACTIONS:,} "
            f"actions, {MOST_PAIRS:,} pairs of a state and an action, and {MOST_PROBABILITIES:,} "
            f"chances. Lower {' or '.join(['units'] * (system.units > 1) + sizes)}, or use solve."
        )
    repairs: list[tuple[int, ...]] = [()]
    for count in counts:
        longer = ((*some, k) for some in repairs for k in range(count + 1))
        repairs = [some for some in longer if np.count_nonzero(some) <= crew]
    grids = (np.arange(own + 1) / own if own else [1.0] for own in steps)
    rows = itertools.product(range(1 + visits.called), repairs, itertools.product(*grids))
    kept = (row for row in rows if row[0] or not (at_once and any(row[1])))
    schedule, maintain, rates = map(np.array, zip(*kept, strict=True))
    return CheckedDecisions(rates, schedule > 0, maintain.astype(choice_type(system)))


def _outcomes(kind: Kind) -> float:
    """About how many next states a unit has."""
    law = kind.wear
    if isinstance(law, MatrixWear):
        return float(law.stacked.nnz / law.stacked.shape[0])
    # Wear never falls, so a unit has about half of its levels ahead of it.
    return 1 + 0.55 * law.levels if getattr(law, "sd", 1) else 1.0 + law.random
