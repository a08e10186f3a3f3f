"""Users' agents on `custom`, against an oracle that shares no code with the package."""

from functools import reduce
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import cbmp_gym
from brute_force_tables import Tables, station
from cbmp_agents import as_policy, evaluate_agent
from cbmp_agents.sb3 import GapCallback, SB3VecEnv
from cbmp_exact import statistics
from cbmp_gym import InputError
from cbmp_gym.pettingzoo import parallel_env

ID = "cbmp/Custom-v0"
# They go beyond [0, 1], and a good pump looks like a worn one.
FEATURES = [[[300, -2], [300, -2], [340, 5], [320, 0]]] * 2 + [[[-1], [2]]]
SIZES = [2, 3, 3, 1, 3, 3, 1]


def settings(discount=None):
    given = station() | {"crew": None, "discount": discount}
    given["kinds"][0]["features"] = FEATURES[0]
    return given


def oracle_cost(given, probabilities):
    """`probabilities` goes from an observation and a state to each entry's probabilities."""
    tables, rows = Tables(cbmp_gym.problem("custom", **given)), []
    for state in tables.states:
        seen = [*np.concatenate([own[x] for own, x in zip(FEATURES, state[2:], strict=True)])]
        factors, row = probabilities(np.float32([*seen, 0, 0, 0]), state), 0
        for action in product(*map(np.flatnonzero, factors)):
            asked = zip(action[1:3], state[2:4], strict=True)
            repairs = [k * action[0] * (x == 1 if k == 1 else x != 3) for k, x in asked]
            outcome = tables.period(
                state, action[0], [*repairs, 0], [*np.divide(action[4:6], 2), 1]
            )
            chance = np.prod([own[k] for own, k in zip(factors, action, strict=True)])
            row = row + chance * np.append(*outcome)
        rows.append(row / row[1:].sum())
    cost, moves = np.array(rows)[:, 0], np.array(rows)[:, 1:]
    if given["discount"]:
        return np.linalg.solve(np.eye(len(cost)) - given["discount"] * moves, cost)[tables.start]
    return np.linalg.matrix_power((moves + np.eye(len(cost))) / 2, 2**14)[tables.start] @ cost


def surely(action):
    return [np.eye(size)[k] for size, k in zip(SIZES, action, strict=True)]


def rule(seen):
    failed = seen[[0, 2]] == 340
    return np.array([failed.any(), *2 * failed, 0, 2, 1 + (seen[4] > 0), 0])


@pytest.mark.parametrize("discount", [None, 0.9])
def test_a_callable_has_the_oracles_cost_and_gap_in_any_environment(discount):
    given = settings(discount)
    cost = oracle_cost(given, lambda seen, _: surely(rule(seen)))
    tables, env = Tables(cbmp_gym.problem("custom", **given)), gym.make(ID, **given)
    for each in (env, gym.make_vec(ID, 3, **given), SB3VecEnv("custom", 3, **given)):
        result = evaluate_agent(rule, each)
        assert (result.method, result.cost) == ("exact", pytest.approx(cost))
        assert result.gap == pytest.approx(cost / tables.best()[tables.start] - 1, abs=1e-5)
    assert statistics(tables.problem, as_policy(rule, env)).cost == pytest.approx(cost)
    flat = gym.make(ID, actions="flat", **given)
    result = evaluate_agent(lambda seen: np.ravel_multi_index(rule(seen), SIZES), flat)
    assert result.cost == pytest.approx(cost)

    # A wrapper that is not known has the agent run through it.
    unknown = gym.wrappers.TransformObservation(env, lambda seen: seen, env.observation_space)
    result = evaluate_agent(rule, unknown, steps=10_000)
    assert result.method == "simulation"
    assert abs(result.cost - cost) < np.ptp(result.interval) < 0.2 * cost


@pytest.mark.parametrize("discount", [None, 0.9])
def test_units_with_unlike_actions_may_each_sample_their_own(discount):
    given, soft = settings(discount), [[0.75, 0.25], [0.2, 0.3, 0.5], [0.1, 0.3, 0.6]]
    calls = 1 - 0.75**2 * 0.5
    whole = [[1 - calls, calls], soft[1], soft[1], [1], soft[2], soft[2], [1]]
    cost = oracle_cost(given, lambda *_: whole)
    team = [lambda _: soft, lambda _: soft, lambda _: [[0.5, 0.5], [1], [1]]]
    flat = [lambda seen, own=own: reduce(np.kron, own(seen)) for own in team]
    for agent, env in (
        (lambda _: whole, gym.make(ID, **given)),
        (team, parallel_env("custom", **given)),
        (flat, parallel_env("custom", actions="flat", **given)),
    ):
        result = evaluate_agent(agent, env)
        assert (result.method, result.cost) == ("exact", pytest.approx(cost))


def test_units_with_unlike_actions_may_share_a_callable():
    def shared(seen):
        return np.array([1, 2, 2]) * [seen[0] == 340, seen[0] == 340, seen[0] > 100]

    def whole(seen, _):
        return surely([*rule(seen)[:4], 2, 2, 0])

    result = evaluate_agent(shared, parallel_env("custom", **settings()))
    assert (result.method, result.cost) == ("exact", pytest.approx(oracle_cost(settings(), whole)))


@pytest.mark.parametrize(("algorithm", "discount"), [(PPO, None), (MaskablePPO, 0.9)])
def test_a_normalised_model_has_the_oracles_cost(algorithm, discount, tmp_path):
    given, callback = settings(discount), GapCallback()
    env = VecNormalize(SB3VecEnv("custom", 4, seed=0, **given))
    model = algorithm("MlpPolicy", env, n_steps=32, n_epochs=1, seed=0).learn(128, callback)

    def masks(state):
        states = cbmp_gym.States(np.array([state[2:]]), np.zeros(1, int), np.zeros(1, int))
        return {} if algorithm is PPO else {"action_masks": env.venv.core.encoding.masks(states)}

    def likeliest(seen, state):
        return surely(model.predict(env.normalize_obs(seen), deterministic=True, **masks(state))[0])

    def sampled(seen, state):
        tensor = model.policy.obs_to_tensor(env.normalize_obs(seen))[0]
        whole = model.policy.get_distribution(tensor, **masks(state))
        parts = whole.distribution if algorithm is PPO else whole.distributions
        return [part.probs[0].detach().numpy() for part in parts]

    assert callback.history[-1].cost == pytest.approx(oracle_cost(given, likeliest))
    result = evaluate_agent(model, deterministic=False, method="exact")
    assert result.cost == pytest.approx(oracle_cost(given, sampled), rel=1e-5)
    model.save(tmp_path / "model")
    with pytest.raises(InputError, match="lacks its statistics"):
        evaluate_agent(algorithm.load(tmp_path / "model"), gym.make(ID, **given))


def test_normalised_features_are_noticed_within_the_observation_space(tmp_path):
    kind = {"transitions": [[0.5, 0.5], [0.5, 0.5]], "features": [[-30], [30]], "running_cost": 1}
    for norm_obs in (False, True):
        env = VecNormalize(SB3VecEnv("custom", 4, seed=0, kinds=[kind]), norm_obs=norm_obs)
        PPO("MlpPolicy", env, n_steps=16, n_epochs=1, seed=0).learn(64).save(tmp_path / "model")
        arguments = PPO.load(tmp_path / "model"), gym.make(ID, kinds=[kind])
        if norm_obs:
            with pytest.raises(InputError, match="lacks its statistics"):
                evaluate_agent(*arguments)
        else:
            assert evaluate_agent(*arguments).cost == pytest.approx(1)
