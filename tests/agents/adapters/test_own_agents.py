"""The gap of agents that users train themselves."""

import csv
import functools

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

import brute_force
from cbmp_agents import as_policy, evaluate_agent
from cbmp_agents._sb3.callback import GapCallback
from cbmp_agents._sb3.vec_env import SB3VecEnv
from cbmp_exact import explain
from cbmp_gym import Decisions, InputError, problem

ID = "cbmp_gym:cbmp/LoadSharing-v0"
SMALL = {"levels": 4, "rate_steps": 5, "full_wear": 25, "wear_sd": 15}
PROBLEM = problem("load-sharing", **SMALL)
QUICK = {"n_steps": 32, "batch_size": 32, "n_epochs": 2, "seed": 0, "device": "cpu"}


def cost_by_stepping(act, **keywords):
    """The oracle's cost of what `act` does when the real environment is put in each state."""
    env = gym.make(ID, **SMALL, **keywords).unwrapped

    def policy(states):
        actions = []
        for wear, countdown in zip(states.wear, states.countdown, strict=True):
            observation, _ = env.reset(options={"wear": wear, "countdown": int(countdown)})
            actions.append(act(observation, env))
        return env.core.encoding.decode(states, np.array(actions))

    cost = brute_force.policy_cost(PROBLEM, policy)
    # Every policy that leaves both units failed costs this, so it would show nothing.
    assert cost != pytest.approx(11.6)
    return cost


def lively(model):
    """Make the actions depend on what the model sees, but never leave both units failed."""
    torch.manual_seed(1)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(std=1.0 if isinstance(model, PPO) else 0.3)
        if isinstance(model, SAC):
            model.actor.mu.weight *= 0.02
            model.actor.mu.bias[:2] += 10
        elif isinstance(model.action_space, gym.spaces.MultiDiscrete):
            model.policy.action_net.bias[[1, 3, 5]] += 100
        else:
            head = model.q_net.q_net[-1] if isinstance(model, DQN) else model.policy.action_net
            head.bias.view(2, 2, -1)[1] += 100
            head.bias.view(2, 2, -1)[:, 1] += 100
    return model


def best_action(model):
    return lambda observation, _: model.predict(observation, deterministic=True)[0]


def test_plain_ppo():
    model = lively(PPO("MlpPolicy", gym.make(ID, **SMALL), **QUICK).learn(64))
    result = evaluate_agent(model)
    assert result.method == "exact"
    assert result.cost == pytest.approx(cost_by_stepping(best_action(model)), abs=1e-6)
    assert result.gap == pytest.approx(
        result.cost / brute_force.optimal_cost(PROBLEM) - 1, abs=1e-5
    )
    assert explain(PROBLEM, as_policy(model)).difference == pytest.approx(
        result.difference, abs=2e-6
    )


@pytest.mark.parametrize(("kind", "actions"), [(DQN, "flat"), (SAC, "continuous")])
def test_off_policy_models(kind, actions):
    env = gym.make(ID, **SMALL, actions=actions)
    model = lively(kind("MlpPolicy", env, buffer_size=10, seed=0, device="cpu"))
    expected = cost_by_stepping(best_action(model), actions=actions)
    assert evaluate_agent(model).cost == pytest.approx(expected, abs=1e-5)


def test_a_masked_model_gets_its_masks():
    model = lively(MaskablePPO("MlpPolicy", SB3VecEnv(PROBLEM, 2, actions="flat"), **QUICK))

    def act(observation, env):
        return model.predict(observation, deterministic=True, action_masks=env.action_masks())[0]

    assert evaluate_agent(model).cost == pytest.approx(cost_by_stepping(act, actions="flat"))


def test_subprocess_workers_with_normalised_observations():
    make = functools.partial(gym.make, ID, **SMALL)
    env = VecNormalize(make_vec_env(make, 2, seed=0, vec_env_cls=SubprocVecEnv))
    try:
        model = lively(PPO("MlpPolicy", env, **QUICK).learn(128))
        count, result = env.obs_rms.count, evaluate_agent(model)
    finally:
        env.close()
    expected = cost_by_stepping(lambda seen, _: best_action(model)(env.normalize_obs(seen), _))
    assert result.cost == pytest.approx(expected, abs=1e-6)
    assert result.cost != pytest.approx(cost_by_stepping(best_action(model)), abs=1e-3)
    assert env.obs_rms.count == count


def test_sampled_actions_cost_what_they_do_in_the_environment():
    model = PPO("MlpPolicy", SB3VecEnv(PROBLEM, 200, seed=0), **QUICK)
    result = evaluate_agent(model, deterministic=False, steps=30_000)
    assert result.method == "simulation"
    assert result == evaluate_agent(model, deterministic=False, steps=30_000)

    env, rewards = model.get_env(), []
    observations = env.reset()
    for _ in range(150):
        observations, reward, _, _ = env.step(model.predict(observations)[0])
        rewards.append(reward)
    costs = -np.mean(rewards[30:], axis=0)
    margin = 3 * costs.std() / len(costs) ** 0.5
    assert result.interval[0] - margin < costs.mean() < result.interval[1] + margin


def test_a_short_q_learner():
    env = gym.make("cbmp_gym:cbmp/Parallel-v0", actions="flat", downtime_penalty=30)
    random, table = np.random.default_rng(0), np.zeros((6, 6, 4))

    def row(observation):
        return table[tuple(np.rint(observation[:2] * 5).astype(int))]

    observation, _ = env.reset(seed=0)
    for step in range(40_000):
        action = random.integers(4) if random.random() < 0.2 else row(observation).argmax()
        following, reward, _, truncated, _ = env.step(action)
        error = reward + 2.5 + 0.95 * row(following).max() - row(observation)[action]
        row(observation)[action] += error / (10 + step / 500)
        observation = env.reset()[0] if truncated else following

    result = evaluate_agent(lambda observation: row(observation).argmax(), env)

    def as_table(states):
        actions = table[tuple(states.wear.astype(int).T)].argmax(axis=1)
        return Decisions(maintain=np.column_stack(np.divmod(actions, 2)))

    assert result.cost == pytest.approx(brute_force.policy_cost(env.unwrapped.problem, as_table))
    assert 0 <= result.gap + 1e-6 < 0.15


def test_a_batched_callable_on_a_vector_environment():
    envs = gym.make_vec("cbmp_gym:cbmp/Parallel-v0", 3)
    batched = evaluate_agent(lambda seen: torch.tensor(seen[:, :2] > 0.7), envs, batched=True)
    expected = brute_force.policy_cost(
        problem("parallel"), lambda s: Decisions(maintain=s.wear > 3)
    )
    assert batched.cost == pytest.approx(expected)
    assert evaluate_agent(lambda seen: seen[:2] > 0.7, envs).cost == pytest.approx(expected)


def test_the_callback_logs_gaps_and_leaves_training_alone(tmp_path):
    def trained(callback):
        return PPO("MlpPolicy", gym.make(ID, **SMALL), **QUICK).learn(96, callback=callback)

    callback = GapCallback(every=40, csv=tmp_path / "gaps.csv")
    watched, alone = trained(callback), trained(None)
    assert (watched.policy.parameters_to_vector() == alone.policy.parameters_to_vector()).all()
    with (tmp_path / "gaps.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert [int(row["steps"]) for row in rows] == [40, 80, 96]
    assert float(rows[-1]["gap"]) == callback.history[-1].gap == evaluate_agent(alone).gap


@pytest.mark.parametrize("make", [lambda: gym.make("CartPole-v1"), lambda: None])
def test_other_environments_are_refused(make):
    with pytest.raises(InputError, match="Expected a cbmp environment"):
        evaluate_agent(lambda _: 0, make())


def reloaded(model, folder, **keywords):
    model.save(folder / "model.zip")
    return type(model).load(folder / "model.zip", device="cpu", **keywords)


@pytest.mark.parametrize("kind", [PPO, DQN])
def test_a_reloaded_model_needs_its_normalisation(kind, tmp_path):
    def make():
        return SB3VecEnv(PROBLEM, 2, seed=0, actions="flat")

    def trained(env):
        settings = QUICK if kind is PPO else {"buffer_size": 100, "seed": 0, "device": "cpu"}
        return kind("MlpPolicy", env, **settings).learn(64)

    model = trained(VecNormalize(make()))
    model.get_vec_normalize_env().save(tmp_path / "statistics.pkl")
    loaded = reloaded(model, tmp_path)
    for agent, env in [(loaded, make()), (loaded, VecNormalize(make())), (model, make())]:
        with pytest.raises(InputError, match=r"VecNormalize\.load"):
            evaluate_agent(agent, env)
    restored = VecNormalize.load(tmp_path / "statistics.pkl", make())
    assert evaluate_agent(loaded, restored) == evaluate_agent(model)

    for env in (VecNormalize(make(), norm_obs=False), make()):
        raw = trained(env)
        assert evaluate_agent(reloaded(raw, tmp_path), make()).cost == evaluate_agent(raw).cost


def test_a_model_that_hides_how_it_was_normalised_gets_a_warning(tmp_path):
    model = PPO("MlpPolicy", VecNormalize(SB3VecEnv(PROBLEM, 2, seed=0)), **QUICK).learn(64)
    with pytest.warns(UserWarning, match="norm_obs=False"):
        result = evaluate_agent(reloaded(model, tmp_path, env=SB3VecEnv(PROBLEM, 2)))
    assert "VecNormalize.load" in result.note


def test_normalised_observations_are_noticed_even_inside_the_space(tmp_path):
    env = VecNormalize(SB3VecEnv(problem("single-unit", levels=100, rate_steps=2), 1, seed=0))
    loaded = reloaded(PPO("MlpPolicy", env, **QUICK).learn(32), tmp_path)
    loaded._last_obs = np.float32([[0.31, 0, 0.7251]])
    with pytest.raises(InputError, match="VecNormalize"):
        evaluate_agent(loaded, env.venv)
