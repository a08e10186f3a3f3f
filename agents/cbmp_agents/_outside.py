"""Agents made elsewhere: any callable, or any Stable-Baselines3 model, as a `Policy`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cbmp_agents._wrappers import read_environment
from cbmp_exact import Evaluation, evaluate
from cbmp_gym import Decisions, InputError, Policy, Problem, States
from cbmp_gym._arrays import Array, Floats
from cbmp_gym._carry_over import require_same_structure
from cbmp_gym._simulate import default_steps

# A Python call for each observation is too slow for a simulation of the usual length.
_UNBATCHED_STEPS = 100_000


def evaluate_agent(
    agent: Any,
    env: Any = None,
    *,
    deterministic: bool = True,
    batched: bool = False,
    method: str = "auto",
    seed: int = 0,
    steps: int | None = None,
) -> Evaluation:
    """The cost and optimality gap of your own agent. It is exact unless the agent is random.

    Args:
        agent: A Stable-Baselines3 model, or a callable from an observation to an action.
        env: The environment that the agent acts in, single or vector, with its `VecNormalize` if it
            has one. A model's own environment is the default.
        deterministic: Set it to False for a model to sample its actions, or for a callable that
            is random. The agent is then simulated.
        batched: Whether a callable takes a batch of observations, which is far quicker.
        method, seed, steps: As for `cbmp_exact.evaluate`. The seed also sets a model's samples.
    """
    policy = _OutsidePolicy(agent, env, deterministic, batched, seed)
    problem = policy.encoding.problem
    if steps is None and not batched and not _is_model(agent):
        steps = min(_UNBATCHED_STEPS, default_steps(problem))
    return evaluate(problem, policy, method=method, seed=seed, steps=steps)


def as_policy(
    agent: Any, env: Any = None, *, deterministic: bool = True, batched: bool = False, seed: int = 0
) -> Policy:
    """Your own agent as a `Policy`, for `explain`, `statistics` or `simulate`.

    The arguments are those of `evaluate_agent`.
    """
    return _OutsidePolicy(agent, env, deterministic, batched, seed)


def _is_model(agent: Any) -> bool:
    return hasattr(agent, "predict") and hasattr(agent, "get_env")


class _OutsidePolicy:
    def __init__(self, agent: Any, env: Any, deterministic: bool, batched: bool, seed: int) -> None:
        if not _is_model(agent) and not callable(agent):
            raise InputError(
                f"Cannot use {agent!r:.60} as an agent. "
                "Pass a Stable-Baselines3 model, or a callable from an observation to an action."
            )
        if env is None and _is_model(agent):
            env = agent.get_env()
        self.encoding, self._normalise = read_environment(env)
        self._sampled = not deterministic
        self._act: Callable[[Floats, States], Array]
        if _is_model(agent):
            from cbmp_agents._sb3_actor import ModelActor

            self._act = ModelActor(agent, self.encoding, deterministic, seed)
        else:
            self._act = _CallableActor(agent, batched)

    def _require_fit(self, problem: Problem) -> None:
        require_same_structure(problem, self.encoding.problem, "This agent's environment is")

    def __call__(self, states: States, /) -> Decisions:
        observations = self._normalise(self.encoding.observe(states))
        return self.encoding.decode(states, self._act(observations, states))


class _CallableActor:
    def __init__(self, function: Callable[[Floats], Any], batched: bool) -> None:
        self._function, self._batched = function, batched

    def __call__(self, observations: Floats, _: States) -> Array:
        if self._batched:
            return _as_array(self._function(observations))
        actions = [_as_array(self._function(observation)) for observation in observations]
        if len({action.shape for action in actions}) > 1:
            raise InputError("The agent's actions differ in shape. Return members of action_space.")
        return np.array(actions)


def _as_array(action: Any) -> Array:
    if hasattr(action, "detach"):
        action = action.detach().cpu()
    try:
        return np.asarray(action)
    except ValueError:
        raise InputError(
            f"The agent returned {action!r:.60}, which is not an action. Return the action alone."
        ) from None
