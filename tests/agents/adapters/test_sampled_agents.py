"""The exact cost of agents that sample their actions, against dense matrices."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO

import brute_force
from cbmp_agents import as_policy, evaluate_agent
from cbmp_exact import TooLargeError, statistics
from cbmp_gym import InputError, States, problem
from cbmp_gym._envs.single import MaintenanceEnv
from cbmp_gym.pettingzoo import parallel_env

pytestmark = pytest.mark.filterwarnings("ignore::cbmp_gym.GridWarning")
COARSE = {"levels": 3, "rate_steps": 2, "full_wear": 25, "wear_sd": 15}


def all_actions(space):
    if isinstance(space, gym.spaces.Discrete):
        return list(range(space.n))
    return list(itertools.product(*map(range, space.nvec)))


def dense_cost(env, chances_in):
    """Mix the oracle's matrices of every action by `chances_in(states)`, (states, actions)."""
    encoding, model = env.core.encoding, brute_force._Model(env.problem)

    def mixed(age=0, states=None):
        asked, chains = [], []
        for action in all_actions(env.action_space):

            def always(states, action=action):
                asked.append(states)
                return encoding.decode(states, np.array([action] * len(states.wear)))

            chains.append(brute_force._policy_chain(model, always, age, states))
        probabilities = np.float64(chances_in(asked[0]))
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        costs, transitions = map(np.array, zip(*chains, strict=True))
        return np.einsum("sa,as->s", probabilities, costs), np.einsum(
            "sa,ast->st", probabilities, transitions
        )

    if env.problem.name != "single-unit":
        costs, transitions = mixed()
        return float(brute_force.long_run_shares(transitions) @ costs / model.period)
    values = model.final_costs()
    for age in reversed(range(model.periods(model.horizon))):
        costs, transitions = mixed(age, model.states[: len(model.all_levels)])
        values = costs + transitions @ values
    return float(values[0])


def softmax_agent(observation_space, space, seed=0, sharpness=2):
    """From observations (..., size) to each entry's probabilities."""
    random = np.random.default_rng(seed)
    sizes = getattr(space, "nvec", None)
    sizes = [space.n] if sizes is None else sizes
    weights = [random.normal(0, sharpness, (*observation_space.shape, size)) for size in sizes]

    def agent(seen):
        odds = [np.exp((seen - 0.3) @ each) for each in weights]
        return [each / each.sum(axis=-1, keepdims=True) for each in odds]

    return agent


def product(factors):
    rows = zip(*factors, strict=True)
    return np.array([[np.prod(pick) for pick in itertools.product(*row)] for row in rows])


def assert_brackets(result, expected, slack=1e-12):
    lower, upper = result.interval
    assert result.method == "exact"
    assert lower - slack * expected <= expected <= upper + slack * expected
    assert upper - lower <= 2e-8 * expected


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("single-unit", COARSE | {"horizon": 4}),
        ("cbmp", COARSE | {"planning_time": 0}),
        ("cbmp", COARSE | {"levels": 12, "planning_time": 1, "period": 0.5, "actions": "flat"}),
        ("cbmp", COARSE | {"levels": 8, "wear_sd": 0, "planning_time": 2}),
        ("load-sharing", COARSE | {"rate_steps": 5}),
        ("load-sharing", COARSE | {"production": "free", "planning_time": 0, "surplus_bonus": 1}),
        ("load-sharing-redundant", COARSE | {"units": 3, "levels": 2, "rate_steps": 1}),
        ("parallel", {"units": 3, "failure_level": 2, "required": 2}),
    ],
)
def test_a_callable_that_returns_probabilities(name, keywords):
    env = MaintenanceEnv(name, **keywords)
    agent = softmax_agent(env.observation_space, env.action_space)
    expected = dense_cost(env, lambda states: product(agent(env.core.encoding.observe(states))))
    assert_brackets(evaluate_agent(agent, env, batched=True), expected)


def test_every_form_of_probabilities_is_read_alike():
    env = MaintenanceEnv("parallel")
    agent = softmax_agent(env.observation_space, env.action_space)
    exact = evaluate_agent(agent, env, probabilities=True)
    for form in (
        np.concatenate,
        np.array,
        lambda parts: [torch.distributions.Categorical(torch.tensor(part)) for part in parts],
    ):
        result = evaluate_agent(lambda seen, form=form: form(agent(seen)), env)
        assert_brackets(result, exact.cost, 1e-8)
    simulated = evaluate_agent(agent, env, batched=True, method="simulation", steps=100_000)
    assert simulated.interval[0] < exact.cost < simulated.interval[1]
    assert statistics(env.problem, as_policy(agent, env)).cost == pytest.approx(exact.cost)


@pytest.mark.parametrize(
    ("agent", "keywords", "message"),
    [
        (lambda seen: np.array([0.3, 1.2, -4.0, 0.1]), {}, "softmax of logits"),
        (lambda seen: np.array([0, 1]), {"probabilities": True}, "each sum to 1"),
        (lambda seen: np.random.default_rng().dirichlet([1, 1], 2), {}, "differently"),
    ],
)
def test_what_only_looks_like_probabilities_is_refused(agent, keywords, message):
    with pytest.raises(InputError, match=message):
        evaluate_agent(agent, MaintenanceEnv("parallel"), method="exact", **keywords)


@pytest.mark.parametrize(
    ("kind", "actions"),
    [(PPO, "discrete"), (A2C, "flat"), (MaskablePPO, "discrete"), (MaskablePPO, "flat")],
)
def test_models_that_sample(kind, actions):
    env = MaintenanceEnv("load-sharing", **COARSE, actions=actions)
    model = kind("MlpPolicy", env, seed=0, device="cpu")
    with torch.no_grad():
        model.policy.action_net.weight *= 200

    def probabilities(states):
        seen = torch.tensor(env.core.encoding.observe(states))
        masks = {"action_masks": env.core.encoding.masks(states)} if kind is MaskablePPO else {}
        taken = [torch.tensor([action] * len(seen)) for action in all_actions(env.action_space)]
        with torch.no_grad():
            logs = [model.policy.evaluate_actions(seen, each, **masks)[1] for each in taken]
        return torch.stack(logs, dim=1).exp().numpy()

    result = evaluate_agent(model, deterministic=False, method="exact")
    # The two routes round differently in float32.
    assert_brackets(result, dense_cost(env, probabilities), 1e-6)


def test_dqn_explores_with_its_epsilon():
    env = MaintenanceEnv("parallel", actions="flat")
    model = DQN("MlpPolicy", env, buffer_size=10, seed=0, device="cpu")
    model.exploration_rate = 0.3

    def probabilities(states):
        greedy = model.predict(env.core.encoding.observe(states), deterministic=True)[0]
        return 0.7 * np.eye(4)[greedy] + 0.3 / 4

    result = evaluate_agent(model, deterministic=False, method="exact")
    assert_brackets(result, dense_cost(env, probabilities))


def test_units_that_sample_independently():
    instance = problem("load-sharing", **COARSE | {"rate_steps": 5})
    env, whole = parallel_env(instance), MaintenanceEnv(instance)
    spaces = env.observation_space("unit_0"), env.action_space("unit_0")
    agents = [softmax_agent(*spaces, seed) for seed in (1, 2)]

    def probabilities(states):
        swapped = States(states.wear[:, ::-1], states.countdown, states.age)
        seen = map(whole.core.encoding.observe, (states, swapped))
        first, second = (product(agent(each)) for agent, each in zip(agents, seen, strict=True))
        actions, own = all_actions(whole.action_space), list(enumerate(all_actions(spaces[1])))
        table = np.zeros((len(first), len(actions)))
        for (i, a), (j, b) in itertools.product(own, own):
            joint = max(a[0], b[0]), a[1], b[1], a[2], b[2]
            table[:, actions.index(joint)] += first[:, i] * second[:, j]
        return table

    assert_brackets(evaluate_agent(agents, env), dense_cost(whole, probabilities))


def test_a_sharp_policy_on_the_default_grid_costs_what_its_mode_does():
    env = MaintenanceEnv("cbmp", rate_steps=2)

    def action(seen):
        return np.column_stack([seen[:, 0] > 0.7, 2 - (seen[:, 0] > 0.5)])

    def nearly_certain(seen):
        return [np.eye(n)[entry] + 1e-13 for n, entry in zip((2, 3), action(seen).T, strict=True)]

    expected = evaluate_agent(action, env, batched=True).cost
    assert_brackets(evaluate_agent(nearly_certain, env, batched=True), expected, 1e-8)


def test_a_fleet_is_too_large_and_is_simulated():
    env = MaintenanceEnv("load-sharing", units=6)
    agent = softmax_agent(env.observation_space, env.action_space, sharpness=0.2)
    with pytest.raises(TooLargeError, match="units=6"):
        evaluate_agent(agent, env, batched=True, method="exact")
    result = evaluate_agent(agent, env, batched=True, steps=1000)
    assert (result.method, result.optimum) == ("simulation", None)
