"""A small problem spelt out state by state, for other solvers. It reads only the rules."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from cbmp_exact._states import state_count
from cbmp_exact._utils import TooLargeError
from cbmp_gym import Decisions, Problem, States
from cbmp_gym._engine import Settled, settle
from cbmp_gym._models import system_of
from cbmp_gym._system import CheckedDecisions, System, select
from cbmp_gym._utils import Bools, Floats

MOST_CHANCES, MOST_PAIRS, MOST_ACTIONS = 100_000_000, 5_000_000, 20_000


@dataclass(frozen=True, eq=False)
class Matrices:
    """A Markov decision process with every state and action listed. Runs start in state 0.

    Divide a long-run average of `costs` by the problem's `period` to compare it with `solve`.

    Attributes:
        transitions: For each action, a SciPy sparse array (states, states) of chances.
        costs: (states, actions) the cost of one period.
        distinct: (states, actions) false where an action does just what an earlier one does. Every
            action is allowed in every state, so a solver may ignore this.
        states: What each state is. Like units are not merged.
        actions: What each action is.
        horizon: In `single-unit`, the number of periods, after which `final_costs` (states,) is
            paid. Elsewhere both are None, and the cost is the long-run average.
    """

    transitions: list[sparse.csr_array] = field(repr=False)
    costs: Floats = field(repr=False)
    distinct: Bools = field(repr=False)
    states: States = field(repr=False)
    actions: Decisions = field(repr=False)
    horizon: int | None
    final_costs: Floats | None = field(repr=False)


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
    _require_small(system)
    shape = system.phases, system.planning_periods + 1, *[system.levels + 1] * system.units
    phases, countdown, *by_unit = np.indices(shape).reshape(len(shape), -1)
    levels, actions, matrices = np.column_stack(by_unit), _actions(system), system.wear_matrices()
    transitions, costs, effects = [], [], []
    for action in range(len(actions.schedule)):
        chosen = select(actions, np.full(len(levels), action))
        settled = settle(system, levels, countdown, phases, chosen)
        transitions.append(_transitions(system, matrices, settled))
        costs.append(settled.costs.sum(axis=1))
        # An effect, as one number: the rate steps, the units renewed, any visit and the countdown.
        steps = np.rint(settled.rates * system.rate_steps).astype(np.int64)
        parts = *steps.T, *settled.maintained.T, settled.visited, settled.countdown
        sizes = *[system.rate_steps + 1] * system.units, *[2] * (system.units + 1), shape[1]
        effects.append(np.ravel_multi_index(parts, sizes))
    distinct = np.zeros((len(levels), len(costs)), dtype=np.bool_)
    for state, own in enumerate(np.transpose(effects)):
        distinct[state, np.unique(own, return_index=True)[1]] = True
    return Matrices(
        transitions,
        np.column_stack(costs),
        distinct,
        States(system.to_wear(levels), countdown, np.zeros_like(countdown), phases),
        Decisions(*actions),
        system.horizon_periods or None,
        system.unit.maintenance_costs()[::-1][levels[:, 0]] if system.finite else None,
    )


def _require_small(system: System) -> None:
    states = state_count(system, reduced=False) / (system.horizon_periods or 1)
    actions = chances = math.inf
    if states <= MOST_PAIRS:
        crew = (system.visits.crew or system.units) * system.visits.chosen
        sets = sum(math.comb(system.units, size) for size in range(crew + 1))
        actions = (1 + system.visits.called) * sets * (system.rate_steps + 1) ** system.units
        # Wear never falls, so a unit has about half of its levels ahead of it.
        demands = np.count_nonzero(system.demand.matrix) / system.phases
        chances = states * actions * demands * (1 + 0.55 * system.levels) ** system.units
    if actions > MOST_ACTIONS or states * actions > MOST_PAIRS or chances > MOST_CHANCES:
        sizes = [system.grid_parameter, *["rate_steps"] * system.has_rates]
        raise TooLargeError(
            f"This {system.name} is too large to list: to_matrices takes up to {MOST_ACTIONS:,} "
            f"actions, {MOST_PAIRS:,} pairs of a state and an action, and {MOST_CHANCES:,} "
            f"chances. Lower {' or '.join(['units'] * (system.units > 1) + sizes)}, or use solve."
        )


def _actions(system: System) -> CheckedDecisions:
    """Every choice of visit, of units within the crew and of the grid's rates."""
    units, visits = system.units, system.visits
    sets = itertools.product(range(1 + visits.chosen), repeat=units)
    rows = itertools.product(
        range(1 + visits.called),
        [chosen for chosen in sets if sum(chosen) <= (visits.crew or units)],
        itertools.product(system.conditions if system.has_rates else [1.0], repeat=units),
    )
    schedule, maintain, rates = map(np.array, zip(*rows, strict=True))
    return CheckedDecisions(rates, schedule > 0, maintain > 0)


def _transitions(system: System, matrices: Floats, settled: Settled) -> sparse.csr_array:
    levels, states = settled.levels.astype(np.int64), len(settled.levels)
    if system.has_rates:
        conditions = np.rint(settled.rates * system.rate_steps).astype(np.int64)
    else:
        conditions = np.count_nonzero(levels < system.levels, axis=1, keepdims=True)
    # Each entry splits into one for each next phase, and then for each next level of each unit.
    rows, columns = system.demand.matrix[settled.phases].nonzero()
    chances = system.demand.matrix[settled.phases[rows], columns]
    columns = columns * (system.planning_periods + 1) + settled.countdown[rows]
    for own in matrices[system.kind_of, conditions, levels].swapaxes(0, 1):
        entry, level = own[rows].nonzero()
        rows, columns = rows[entry], columns[entry] * (system.levels + 1) + level
        chances = chances[entry] * own[rows, level]
    indices = rows.astype(np.int32), columns.astype(np.int32)
    return sparse.csr_array((chances, indices), (states, states))
