"""Other MDP solvers on small problems, as `to_matrices` spells them out."""

import importlib
import time
from typing import Any, NamedTuple

import numpy as np

from cbmp_exact import Matrices, to_matrices
from cbmp_gym._utils import Floats, Ints
from .cases import Case

# The bracket that the peers are asked for. Ours is narrower on these problems.
TOLERANCE = 1e-6


class PeerResult(NamedTuple):
    """The time of the solve alone, without building the model, and the cost of its policy."""

    seconds: float
    cost: float


def _spelt_out(case: Case) -> tuple[Matrices, float]:
    problem = case.build()
    return to_matrices(problem), problem.period


def _row(model: Matrices, state: int, action: int) -> tuple[Ints, Floats]:
    """The next states, and their chances."""
    matrix = model.transitions[action]
    entries = slice(*matrix.indptr[state : state + 2])
    return matrix.indices[entries], matrix.data[entries]


def average_cost(model: Matrices, policy: list[int]) -> float:
    size = len(policy)
    equations = np.eye(size)
    for state, action in enumerate(policy):
        outcomes, probabilities = _row(model, state, action)
        equations[state, outcomes] -= probabilities
    equations[:, 0] = 1
    return float(np.linalg.solve(equations, model.costs[np.arange(size), policy])[0])


def time_mdpsolver(case: Case) -> PeerResult:
    """Average-cost modified policy iteration on the sparse matrix, with no duplicate actions."""
    model, period = _spelt_out(case)
    actions = [np.flatnonzero(distinct).tolist() for distinct in model.distinct]
    moves = [[_row(model, state, a) for a in own] for state, own in enumerate(actions)]
    solver = importlib.import_module("mdpsolver").model()
    solver.mdp(
        rewards=[(-model.costs[state, own]).tolist() for state, own in enumerate(actions)],
        tranMatColumns=[[outcomes.tolist() for outcomes, _ in own] for own in moves],
        tranMatProbs=[[probabilities.tolist() for _, probabilities in own] for own in moves],
    )
    started = time.perf_counter()
    solver.solve(algorithm="mpi", criterion="average", tolerance=TOLERANCE)
    seconds = time.perf_counter() - started
    policy = [own[choice] for own, choice in zip(actions, solver.getPolicy(), strict=True)]
    return PeerResult(seconds, average_cost(model, policy) / period)


def time_mdpax(case: Case) -> PeerResult:
    """Relative value iteration, timed after a first iteration has compiled it."""
    jax = importlib.import_module("jax")
    jax.config.update("jax_enable_x64", True)
    model, period = _spelt_out(case)
    # Its random event is the place of the next state in the row, which is padded with zeros.
    events = max(np.diff(matrix.indptr).max() for matrix in model.transitions)
    padded = np.zeros((2, *model.costs.shape, events))
    for state, action in np.ndindex(model.costs.shape):
        row = _row(model, state, action)
        padded[:, state, action, : len(row[0])] = row
    on_device = jax.numpy.asarray
    cost, following, probabilities = map(on_device, (model.costs, padded[0].astype(int), padded[1]))
    base: Any = importlib.import_module("mdpax.core.problem").Problem

    class Problem(base):  # type: ignore[misc]
        name = "load-sharing"

        def _construct_state_space(self) -> Any:
            return on_device(np.arange(cost.shape[0]))

        def _construct_action_space(self) -> Any:
            return on_device(np.arange(cost.shape[1]))

        def _construct_random_event_space(self) -> Any:
            return on_device(np.arange(events))

        def state_to_index(self, state: Any) -> Any:
            return state[0]

        def random_event_probability(self, state: Any, action: Any, event: Any) -> Any:
            return probabilities[state[0], action[0], event[0]]

        def transition(self, state: Any, action: Any, event: Any) -> Any:
            return following[state[0], action[0], event], -cost[state[0], action[0]]

    solvers = importlib.import_module("mdpax.solvers.relative_value_iteration")
    solver = solvers.RelativeValueIteration(Problem(), epsilon=TOLERANCE, verbose=0)
    solver.solve(max_iterations=1)
    started = time.perf_counter()
    policy = np.asarray(solver.solve().policy)[:, 0].tolist()
    return PeerResult(time.perf_counter() - started, average_cost(model, policy) / period)


PEERS = {"mdpsolver": time_mdpsolver, "mdpax": time_mdpax}
