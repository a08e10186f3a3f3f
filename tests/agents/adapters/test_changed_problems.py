"""Wrappers that change the problem: its state, which is refused, or only its rewards."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from pettingzoo.utils import BaseParallelWrapper
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecEnvWrapper, VecMonitor, VecNormalize

from cbmp_agents import as_policy, evaluate_agent
from cbmp_agents.sb3 import SB3VecEnv
from cbmp_gym import InputError
from cbmp_gym.pettingzoo import parallel_env

ID = "cbmp_gym:cbmp/Parallel-v0"
WORN = {"wear": 2}
make = functools.partial(gym.make, ID)
refused = functools.partial(pytest.raises, InputError, match="changes the system's state")


def rule(seen):
    return (seen[..., :2] > 0.5).astype(int)


class Rarely:
    calls = 0

    def due(self, every=300):
        self.calls += 1
        return self.calls % every == 0


class Single(gym.Wrapper, Rarely):
    def step(self, action):
        if self.due():
            self.unwrapped.reset(options=WORN)
        return self.env.step(action)


class Vector(gym.vector.VectorWrapper, Rarely):
    def step(self, actions):
        if self.due():
            self.env.reset(options=WORN | {"reset_mask": np.array([False, True])})
        return self.env.step(actions)


class StableBaselines(VecEnvWrapper, Rarely):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        outcome = self.venv.step_wait()
        if self.due():
            self.venv.set_options(WORN)
            self.venv.reset()
        return outcome


class Units(BaseParallelWrapper, Rarely):
    def step(self, actions):
        if self.due():
            self.env.reset(options=WORN)
        return self.env.step(actions)


class Renews(gym.Wrapper, Rarely):
    def step(self, action):
        if self.due():
            self.env.reset()
        return self.env.step(action)


class Heals(gym.Wrapper):
    def step(self, action):
        self.unwrapped.core.stepper.levels[:] = 0
        return self.env.step(action)


@pytest.mark.parametrize(
    "build",
    [
        lambda: Single(make()),
        lambda: Renews(make()),
        lambda: Heals(make()),
        lambda: gym.vector.SyncVectorEnv([make, lambda: Single(make())]),
        lambda: make_vec_env(make, 2, wrapper_class=Single),
        lambda: Vector(gym.make_vec(ID, 2)),
        lambda: Vector(gym.make_vec(ID, 2, vectorization_mode="sync")),
        lambda: StableBaselines(SB3VecEnv("parallel", 2)),
        lambda: StableBaselines(make_vec_env(make, 2)),
    ],
)
def test_a_wrapper_that_changes_the_state_is_refused(build):
    with refused():
        evaluate_agent(rule, build(), steps=2000)


def test_so_it_is_for_models_units_and_hidden_wear():
    with refused():
        evaluate_agent(PPO("MlpPolicy", Single(make()), device="cpu"), steps=20_000)
    with refused():
        evaluate_agent(lambda seen: int(seen[0] > 0.5), Units(parallel_env("parallel")), steps=2000)
    with refused():
        evaluate_agent(lambda _: [2, 2], Single(gym.make("cbmp/Inspected-v0", units=2)), steps=2000)


def test_partial_repairs_are_refused():
    class PartialRepairs(gym.Wrapper):
        def step(self, action):
            outcome = self.env.step(action)
            if np.any(action):
                self.unwrapped.reset(options={"wear": np.maximum(self.unwrapped.state.wear[0], 1)})
            return outcome

    with refused():
        evaluate_agent(rule, PartialRepairs(make()), steps=2000)


class SeldomInReward(gym.RewardWrapper, Rarely):
    def reward(self, reward):
        if self.due(30_000):
            self.unwrapped.reset(options=WORN)
        return reward


def after_a_breakdown(env, transform):
    def rescue(reward):
        if (env.unwrapped.state.wear == 5).all(axis=1).any():
            env.reset()
        return reward

    return transform(env, rescue)


@pytest.mark.parametrize(
    "build",
    [
        lambda: SeldomInReward(make()),
        lambda: after_a_breakdown(make(), wrappers.TransformReward),
        lambda: after_a_breakdown(gym.make_vec(ID, 2), wrappers.vector.TransformReward),
    ],
)
@pytest.mark.parametrize("use", [evaluate_agent, as_policy])
def test_a_reward_function_that_changes_the_state_gets_no_exact_cost(use, build):
    with refused():
        use(rule, build())


def test_a_reset_that_changes_nothing_or_ends_an_episode_is_allowed():
    class Idle(gym.Wrapper):
        def step(self, action):
            self.env.reset(options={"wear": self.unwrapped.state.wear[0]})
            return self.env.step(action)

    class OwnLimit(gym.vector.VectorWrapper, Rarely):
        def step(self, actions):
            seen, rewards, terminated, _, info = self.env.step(actions)
            ended = np.array([False, self.due(7)])
            if ended.any():
                seen, _ = self.env.reset(options={"reset_mask": ended})
            return seen, rewards, terminated, ended, info

    def cost(env):
        return evaluate_agent(rule, env, steps=500).cost

    assert cost(Idle(make())) == cost(gym.Wrapper(make()))
    assert cost(OwnLimit(gym.make_vec(ID, 2))) == cost(
        gym.vector.VectorWrapper(gym.make_vec(ID, 2))
    )


def test_the_note_says_when_a_wrappers_start_is_overruled():
    class StartsWorn(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options=WORN)

    assert "Runs start new" in evaluate_agent(rule, StartsWorn(make()), steps=100).note
    assert "Runs start new" not in evaluate_agent(rule, gym.Wrapper(make()), steps=100).note


class Halves(gym.Wrapper):
    def step(self, action):
        seen, reward, *others = self.env.step(action)
        return seen, reward / 2, *others


@pytest.mark.parametrize(
    ("build", "changed"),
    [
        (lambda: wrappers.TransformReward(make(), abs), True),
        (lambda: wrappers.NormalizeReward(make()), True),
        (lambda: wrappers.vector.ClipReward(gym.make_vec(ID, 2), -1, 0), True),
        (lambda: VecNormalize(SB3VecEnv("parallel", 2), norm_obs=False), True),
        (lambda: Halves(make()), True),
        (lambda: VecNormalize(SB3VecEnv("parallel", 2), norm_obs=False, norm_reward=False), False),
        (lambda: VecMonitor(SB3VecEnv("parallel", 2)), False),
        (lambda: wrappers.RecordEpisodeStatistics(make()), False),
    ],
)
def test_the_note_says_whose_cost_it_is(build, changed):
    assert ("the problem's own" in evaluate_agent(rule, build(), steps=100).note) == changed
