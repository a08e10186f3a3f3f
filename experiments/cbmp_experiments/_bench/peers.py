"""Other MDP solvers on two-unit load sharing, spelt out state by state as they need it."""

import importlib
import itertools
import time
from typing import Any, NamedTuple

import numpy as np

import cbmp_gym
from cbmp_gym._engine import settle
from cbmp_gym._system import CheckedDecisions
from cbmp_gym._utils import Floats, Ints
from .cases import Case

# The bracket that the peers are asked for. Ours is narrower on these problems.
TOLERANCE = 1e-6


class PeerResult(NamedTuple):
    """The time of the solve alone, without building the model, and the cost of its policy."""

    seconds: float
    cost: float


class ExplicitModel:
    """Attributes:
    cost, countdown: (states, actions) the period's cost and the next countdown.
    rows: (states, actions, 2) each unit's row of `chances`.
    chances: (rows, levels + 1) one unit's next level, by its rate and its level.
    """

    def __init__(self, case: Case) -> None:
        system = cbmp_gym.problem(case.problem, **case.changes).system
        self.side, steps = system.levels + 1, system.rate_steps
        states = np.array(list(np.ndindex(system.layers, self.side, self.side)))
        actions = np.array(list(np.ndindex(2, 2, 2, steps + 1, steps + 1)))
        shape = len(states), len(actions)
        states, actions = states.repeat(len(actions), axis=0), np.tile(actions, (len(states), 1))
        chosen = CheckedDecisions(actions[:, 3:] / steps, actions[:, 0] > 0, actions[:, 1:3] > 0)
        done = settle(system, states[:, 1:], states[:, 0], chosen)
        self.cost, self.countdown = done.costs.sum(1).reshape(shape), done.countdown.reshape(shape)
        self.rows = (
            np.rint(done.rates * steps * self.side + done.levels).astype(int).reshape(*shape, 2)
        )
        self.chances = system.wear_table().by_level().reshape(-1, self.side)

    def transitions(self, state: int, action: int) -> tuple[Ints, Floats]:
        chances = np.outer(*self.chances[self.rows[state, action]]).ravel()
        outcomes = np.flatnonzero(chances)
        return self.countdown[state, action] * self.side**2 + outcomes, chances[outcomes]

    def distinct_actions(self, state: int) -> Ints:
        effects = np.column_stack([self.cost[state], self.countdown[state], self.rows[state]])
        return np.unique(effects, axis=0, return_index=True)[1]

    def average_cost(self, policy: list[int]) -> float:
        size = len(policy)
        equations = np.eye(size)
        for state, action in enumerate(policy):
            outcomes, chances = self.transitions(state, action)
            equations[state, outcomes] -= chances
        equations[:, 0] = 1
        return float(np.linalg.solve(equations, self.cost[np.arange(size), policy])[0])


def time_mdpsolver(case: Case) -> PeerResult:
    """Average-cost modified policy iteration on the sparse matrix, with no duplicate actions."""
    model = ExplicitModel(case)
    actions = [model.distinct_actions(state) for state in range(len(model.cost))]
    moves = [[model.transitions(state, a) for a in own] for state, own in enumerate(actions)]
    solver = importlib.import_module("mdpsolver").model()
    solver.mdp(
        rewards=[(-model.cost[state, own]).tolist() for state, own in enumerate(actions)],
        tranMatColumns=[[outcomes.tolist() for outcomes, _ in own] for own in moves],
        tranMatProbs=[[chances.tolist() for _, chances in own] for own in moves],
    )
    started = time.perf_counter()
    solver.solve(algorithm="mpi", criterion="average", tolerance=TOLERANCE)
    seconds = time.perf_counter() - started
    policy = [own[choice] for own, choice in zip(actions, solver.getPolicy(), strict=True)]
    return PeerResult(seconds, model.average_cost(policy))


def time_mdpax(case: Case) -> PeerResult:
    """Relative value iteration, timed after a first iteration has compiled it."""
    jax = importlib.import_module("jax")
    jax.config.update("jax_enable_x64", True)
    model, on_device = ExplicitModel(case), jax.numpy.asarray
    cost, countdown = on_device(model.cost), on_device(model.countdown)
    rows, chances = on_device(model.rows), on_device(model.chances)
    base: Any = importlib.import_module("mdpax.core.problem").Problem

    class Problem(base):  # type: ignore[misc]
        name = "load-sharing"

        def _construct_state_space(self) -> Any:
            return on_device(np.arange(cost.shape[0]))

        def _construct_action_space(self) -> Any:
            return on_device(np.arange(cost.shape[1]))

        def _construct_random_event_space(self) -> Any:
            return on_device(list(itertools.product(range(model.side), repeat=2)))

        def state_to_index(self, state: Any) -> Any:
            return state[0]

        def random_event_probability(self, state: Any, action: Any, levels: Any) -> Any:
            first, second = rows[state[0], action[0]]
            return chances[first, levels[0]] * chances[second, levels[1]]

        def transition(self, state: Any, action: Any, levels: Any) -> Any:
            layer = countdown[state[0], action[0]]
            following = (layer * model.side + levels[0]) * model.side + levels[1]
            return following[None], -cost[state[0], action[0]]

    solvers = importlib.import_module("mdpax.solvers.relative_value_iteration")
    solver = solvers.RelativeValueIteration(Problem(), epsilon=TOLERANCE, verbose=0)
    solver.solve(max_iterations=1)
    started = time.perf_counter()
    policy = np.asarray(solver.solve().policy)[:, 0].tolist()
    return PeerResult(time.perf_counter() - started, model.average_cost(policy))


PEERS = {"mdpsolver": time_mdpsolver, "mdpax": time_mdpax}
