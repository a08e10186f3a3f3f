"""Run any kind of environment in one way, with a row for each agent of each of its copies."""

from collections.abc import Generator
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, iterate

from .wrappers import is_instance

Driver = Generator[list[tuple[Any, bool, bool]], list[Any], None]
"""It is sent actions. For each row it yields the observation, whether that begins an episode, and
whether one has just ended. The last two differ only where a reset takes a step of its own."""


def drive(env: Any, seed: int) -> Driver:
    if isinstance(env, gymnasium.Env | VectorEnv):
        return _vector(env, seed) if isinstance(env, VectorEnv) else _single(env, seed)
    return _stable_baselines(env, seed) if is_instance(env, "VecEnv") else _pettingzoo(env, seed)


def action_masks(env: Any) -> list[Any]:
    if isinstance(env, gymnasium.Env):
        return [env.get_wrapper_attr("action_masks")()]
    if not isinstance(env, VectorEnv):
        return list(env.env_method("action_masks"))
    inner: Any = env.unwrapped
    return list(inner.call("action_masks") if hasattr(inner, "call") else inner.action_masks())


def _single(env: Any, seed: int) -> Driver:
    seen, ended = env.reset(seed=seed)[0], True
    while True:
        (action,) = yield [(seen, ended, ended)]
        seen, _, terminated, truncated, _ = env.step(action)
        if ended := bool(terminated or truncated):
            seen = env.reset(seed=None)[0]


def _vector(env: Any, seed: int) -> Driver:
    mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
    seen, begun, ended = env.reset(seed=seed)[0], [True] * env.num_envs, [False] * env.num_envs
    while True:
        actions = yield list(zip(iterate(env.observation_space, seen), begun, ended, strict=True))
        seen, _, terminated, truncated, _ = env.step(np.array(actions))
        before, ended = ended, np.asarray(terminated | truncated).tolist()
        begun = before if mode == AutoresetMode.NEXT_STEP else ended
        if mode == AutoresetMode.DISABLED and any(ended):
            seen = env.reset(options={"reset_mask": np.array(ended)})[0]


def _stable_baselines(env: Any, seed: int) -> Driver:
    env.seed(seed)
    space = batch_space(env.observation_space, env.num_envs)
    seen, ended = env.reset(), [True] * env.num_envs
    while True:
        actions = yield list(zip(iterate(space, seen), ended, ended, strict=True))
        seen, _, ended, _ = env.step(np.array(actions))


def _pettingzoo(env: Any, seed: int) -> Driver:
    names, seen, ended = list(env.possible_agents), env.reset(seed=seed)[0], True
    while True:
        actions = yield [(seen[name], ended, ended) for name in names]
        seen, _, terminated, truncated, _ = env.step(dict(zip(names, actions, strict=True)))
        if ended := any(terminated.values()) or any(truncated.values()):
            seen = env.reset(seed=None)[0]
