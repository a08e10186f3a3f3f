"""Agents made elsewhere: any callable, or any Stable-Baselines3 model, evaluated or as a policy."""

from dataclasses import replace
from typing import Any

from cbmp_exact import Evaluation, evaluate
from cbmp_exact._evaluation import METHODS
from cbmp_gym import InputError, Policy, Problem
from cbmp_gym._simulation import default_steps
from cbmp_gym._utils import require_choice
from .callable_actor import NotMarkovError
from .discounts import beside_own_discount, with_discount
from .policy import AgentPolicy

# A Python call for each period is too slow for a simulation of the usual length.
_SLOW_STEPS = 100_000
# Hidden wear adds noise, so it gets as many as fit into about a minute.
_SLOW_HIDDEN_STEPS = 250_000


def evaluate_agent(
    agent: Any,
    env: Any = None,
    *,
    deterministic: bool = True,
    batched: bool = False,
    probabilities: bool = False,
    memory: bool | None = None,
    method: str = "auto",
    seed: int = 0,
    steps: int | None = None,
    discount: float | None = None,
) -> Evaluation:
    """The cost and optimality gap of your own agent: exact where it can be, and else simulated.

    The agent and the environment are left as they were.

    Args:
        agent: A Stable-Baselines3 model, or a callable from an observation to an action or to the
            probabilities of discrete actions. One that requires an argument `action_mask` or `info`
            is given the mask. In a PettingZoo environment the units share it, unless it is a list,
            or a dict by agent name, with one for each.
        env: The environment that the agent acts in, with all its wrappers: single, vector or
            PettingZoo. A model's own environment is the default.
        deterministic: Set it to False for a model to sample its actions, or for a callable that
            is random. The agent is then simulated, unless a model with discrete actions is given
            `method="exact"`.
        batched: Whether a callable takes a batch of observations, which is far quicker.
        probabilities: Set it to True to insist that a callable returns probabilities. Otherwise
            they are recognised by their shape.
        memory: Whether a callable's actions depend on earlier calls. By default it is taken to have
            memory if acting changes its state, or if it answers differently when asked again.
        method, seed, steps: As for `cbmp_exact.evaluate`. The seed also sets the agent's samples.
        discount: Measure the discounted sum from the start, as if the problem had this discount.

    Examples:
        >>> env = gym.make("cbmp/Parallel-v0")
        >>> result = cbmp_agents.evaluate_agent(lambda observation: observation[:2] > 0.7, env)
        >>> result.method, f"{result.gap:.1%}"
        ('exact', '8.1%')
    """
    require_choice("method", method, METHODS)
    policy = AgentPolicy(agent, env, deterministic, batched, probabilities, memory, seed)
    problem = with_discount(policy.problem, discount)
    with policy.borrowed():
        policy.run_trial()
        try:
            result = _evaluate(problem, policy, method, seed, steps)
        except NotMarkovError as error:
            policy.not_markov = error.args[0]
            result = _evaluate(problem, policy, method, seed, steps)
    result = beside_own_discount(result, problem, getattr(agent, "gamma", None))
    return replace(result, note=" ".join(filter(None, [*policy.notes(), result.note])))


def _evaluate(
    problem: Problem, policy: AgentPolicy, method: str, seed: int, steps: int | None
) -> Evaluation:
    policy.plan(exact_samples=method == "exact", live=True)
    if steps is None and policy.is_slow:
        most = _SLOW_HIDDEN_STEPS if problem.system.hidden else _SLOW_STEPS
        steps = min(most, default_steps(problem.system))
    result = evaluate(problem, policy, method=method, seed=seed, steps=steps)
    if result.method == "exact":
        policy.confirm()
    return result


def as_policy(
    agent: Any,
    env: Any = None,
    *,
    deterministic: bool = True,
    batched: bool = False,
    probabilities: bool = False,
    memory: bool | None = None,
    seed: int = 0,
) -> Policy:
    """Your own agent as a `Policy`, for `explain`, `statistics` or `simulate`.

    The arguments are those of `evaluate_agent`. An agent with memory, or under a wrapper that
    cannot be reproduced, is no function of the state and is refused.

    Examples:
        >>> env = gym.make("cbmp/Parallel-v0")
        >>> policy = cbmp_agents.as_policy(lambda observation: observation[:2] > 0.7, env)
        >>> round(cbmp_exact.statistics(env.unwrapped.problem, policy).cost, 2)
        2.52
    """
    policy = AgentPolicy(agent, env, deterministic, batched, probabilities, memory, seed)
    with policy.borrowed():
        policy.run_trial()
    if policy.not_markov:
        raise InputError(
            f"The agent is no function of the state, because {policy.not_markov}. Use "
            "evaluate_agent, which simulates it in its environment."
        )
    policy.plan(exact_samples=True, live=False)
    return policy
