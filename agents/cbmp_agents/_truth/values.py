"""The true value of each observation and action, to set beside a critic's."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbmp_agents._adapters import UserEnv, as_policy, with_discount
from cbmp_exact import evaluate, solve
from cbmp_exact._evaluation import gap_text, optimal_values, outcomes_of, policy_values
from cbmp_gym import Decisions, InputError, Policy, States
from cbmp_gym._engine import ObservationReader
from cbmp_gym._system import CheckedDecisions, State, select, states_of
from cbmp_gym._utils import Array, Floats

# A smaller gap may be the solver's own tolerance.
_LEAST_GAP = 1e-6


class GroundTruth:
    """Exact values in rewards, from `ground_truth`.

    Each method takes a batch of observations (batch, size) and any actions (batch, ...), or just
    one of each. Both are those of the unwrapped environment.

    Attributes:
        average_reward: The long-run reward of a step, which differential values leave out. It is 0
            with a discount or a horizon.
    """

    def __init__(self, env: UserEnv, policy: Policy | None, discount: float | None) -> None:
        self._problem, self._encoding = with_discount(env.problem, discount), env.encoding
        self._system = system = self._problem.system
        require_on_the_grid(env, "ground_truth")
        if any(core.forecast for core in env.cores):
            raise InputError(
                "rewards='expected' moves costs in time, and so has other values. Pass the same "
                "environment without it, whose advantages are the same."
            )
        self._read = ObservationReader(system, env.encoding.observer)
        self._solution = None if policy else solve(self._problem, cache=True)
        if self._solution:
            self._policy: Policy = self._solution.policy
            self._values = optimal_values(self._solution)
        elif policy:
            self._policy, self._values = policy, policy_values(system, policy)
        self.average_reward = 0.0 - self._values.average

    def value(self, observations: ArrayLike) -> Floats:
        """V, the expected return. It is 0 at the horizon."""
        state, going_on = self._state(observations)
        return _like(observations, 0.0 - self._values.of_states(state) * going_on)

    def q(self, observations: ArrayLike, actions: ArrayLike) -> Floats:
        """Q, the expected return after taking these actions once."""
        state, going_on = self._state(observations)
        costs = self._values.of_decisions(state, self._decisions(state, observations, actions))
        return _like(observations, 0.0 - costs * going_on)

    def advantage(self, observations: ArrayLike, actions: ArrayLike) -> Floats:
        """Q - V. For the optimum it is never above 0, except at rates between the grid's."""
        state, going_on = self._state(observations)
        costs = self._values.of_decisions(state, self._decisions(state, observations, actions))
        return _like(observations, (self._values.of_states(state) - costs) * going_on)

    def action(self, observations: ArrayLike) -> Array:
        """The action nearest to the optimal decision, or else the agent's likeliest."""
        state, actions = self._state(observations)[0], []
        for rows, probability, chosen in outcomes_of(self._system, self._policy, state):
            order = np.lexsort((-probability, rows))
            best = order[np.unique(rows[order], return_index=True)[1]]
            states = states_of(self._system, state.rows(rows[best]))
            actions.append(self._encoding.encode(states, select(chosen, best)))
        return _like(observations, np.concatenate(actions))

    @cached_property
    def note(self) -> str:
        """What it costs that the environment's actions cannot reach the optimum, if they cannot."""
        if self._solution is None or not self._encoding.layout.splits:
            return ""

        def nearest(states: States) -> Decisions:
            return self._encoding.decode(
                states, self._encoding.encode(states, self._policy(states))
            )

        found = evaluate(self._problem, nearest, solution=self._solution)
        if (found.difference or 0.0) <= _LEAST_GAP * abs(self._solution.cost):
            return ""
        return (
            "These actions meet the target whenever they can, and the optimum does not. The "
            f"nearest to it have a gap of {gap_text(found)}. production='free' reaches it."
        )

    def _state(self, observations: ArrayLike) -> tuple[State, Any]:
        state, horizon = (
            self._read(np.atleast_2d(np.asarray(observations))),
            self._system.horizon_periods,
        )
        if not horizon:
            return state, 1.0
        return state._replace(age=state.age.clip(max=horizon - 1)), state.age < horizon

    def _decisions(
        self, state: State, observations: ArrayLike, actions: ArrayLike
    ) -> CheckedDecisions:
        batch = np.asarray(actions)[None] if np.ndim(observations) == 1 else actions
        return CheckedDecisions(*self._encoding.decode(states_of(self._system, state), batch))


def _like(observations: ArrayLike, results: Array) -> Any:
    return results[0] if np.ndim(observations) == 1 else results


def require_on_the_grid(env: UserEnv, job: str) -> None:
    env.problem.system.require_seen(job)
    if env.names:
        raise InputError(f"{job} is for one agent. Pass the problem's Gymnasium environment.")
    if not all(core.on_grid for core in env.cores):
        raise InputError(f"{job} is exact only on the solver's grid. Leave wear at 'grid'.")


def ground_truth(
    env: Any, agent: Any = None, discount: float | None = None, **keywords: Any
) -> GroundTruth:
    """The exact V, Q and advantage of the optimum, or of your own agent.

    Args:
        env: A single or vector environment in which nothing is hidden, within the solver's reach.
        agent: Anything that `as_policy` takes, or one of our own agents and baselines.
        discount: That of the values. The default is the problem's own. Without one, or with 1,
            they are differential values, or totals until a horizon.
        keywords: Those of `as_policy`, such as `deterministic=False` for a model that samples.

    Examples:
        >>> env = gym.make("cbmp/Parallel-v0")
        >>> truth = cbmp_agents.ground_truth(env, discount=0.99)
        >>> observation, _ = env.reset(options={"wear": [4, 0]})
        >>> truth.action(observation).tolist(), bool(truth.advantage(observation, [1, 1]) < 0)
        ([1, 0], True)
    """
    ours = agent is None or hasattr(agent, "traits")
    return GroundTruth(UserEnv(env), agent if ours else as_policy(agent, env, **keywords), discount)
