"""Time the exact advantages, what recording regret adds to training, and saving a state."""

import time
from functools import partial

import gymnasium as gym
import numpy as np

from cbmp_agents import RecordRegret, ground_truth
from .environments import LOAD_SHARING
from .solver import median_seconds

_BATCH, _TURNS = 10_000, 5


def advantages_a_second() -> float:
    """For random wear and random actions."""
    env = gym.make_vec(LOAD_SHARING, _BATCH)
    env.action_space.seed(0)
    wear = np.random.default_rng(0).uniform(0, 100, (_BATCH, 2))
    seen, truth = env.reset(seed=0, options={"wear": wear})[0], ground_truth(env)
    ask = partial(truth.advantage, seen, env.action_space.sample())
    ask()
    return _BATCH / median_seconds(ask)


def training_seconds(copies: int) -> list[float]:
    """Stock PPO's for one round, with `RecordRegret` and without, in turns."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env

    envs = RecordRegret(make_vec_env(LOAD_SHARING, copies)), make_vec_env(LOAD_SHARING, copies)
    models = [PPO("MlpPolicy", env, n_steps=2048 // copies, seed=0) for env in envs]

    def one_round(model: PPO) -> float:
        started = time.perf_counter()
        model.learn(2048, reset_num_timesteps=False)
        return time.perf_counter() - started

    turns = [list(map(one_round, models)) for _ in range(1 + _TURNS)]
    return np.median(turns[1:], axis=0).tolist()


def state_seconds() -> list[float]:
    """Of `get_state`, `set_state`, and that with a seed."""
    env = gym.make(LOAD_SHARING)
    env.reset(seed=0)
    get, put = map(env.get_wrapper_attr, ("get_state", "set_state"))
    return list(map(median_seconds, (get, partial(put, get()), partial(put, get(), 0))))
