"""Step any kind of environment in one way: a list of observations out, a list of actions in.

Each list has an entry for every seat of every system.
"""

import sys
from typing import Any, Protocol

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space, iterate

from .libraries import is_instance
from .wrappers import SB3_VEC_ENV

# The next observations, which of them begin an episode, and where one has just ended.
Step = tuple[list[Any], list[bool], list[bool]]


class Driver(Protocol):
    def reset(self, seed: int) -> list[Any]: ...

    def step(self, actions: list[Any]) -> Step: ...

    def masks(self) -> list[Any] | None: ...


def driver_for(env: Any) -> Driver:
    if isinstance(env, gymnasium.Env):
        return _Single(env)
    if isinstance(env, gymnasium.vector.VectorEnv):
        return _Vector(env)
    return _StableBaselines(env) if is_instance(env, SB3_VEC_ENV) else _PettingZoo(env)


def stack(rows: list[Any]) -> Any:
    """A batch of observations, which may be dicts or tuples of arrays."""
    if isinstance(rows[0], dict):
        return {key: stack([row[key] for row in rows]) for key in rows[0]}
    if isinstance(rows[0], tuple):
        return tuple(stack(list(parts)) for parts in zip(*rows, strict=True))
    torch = sys.modules.get("torch")
    return torch.stack(rows) if torch and torch.is_tensor(rows[0]) else np.array(rows)


class _Single:
    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        self._env = env

    def reset(self, seed: int | None) -> list[Any]:
        return [self._env.reset(seed=seed)[0]]

    def step(self, actions: list[Any]) -> Step:
        observation, _, terminated, truncated, _ = self._env.step(actions[0])
        ended = bool(terminated or truncated)
        return self.reset(None) if ended else [observation], [ended], [ended]

    def masks(self) -> list[Any]:
        return [self._env.get_wrapper_attr("action_masks")()]


class _Vector:
    def __init__(self, env: Any) -> None:
        self._env = env
        self._mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)

    def reset(self, seed: int) -> list[Any]:
        self._ended = np.zeros(self._env.num_envs, dtype=np.bool_)
        return list(iterate(self._env.observation_space, self._env.reset(seed=seed)[0]))

    def step(self, actions: list[Any]) -> Step:
        env = self._env
        observations, _, terminated, truncated, _ = env.step(np.array(actions))
        ended = begun = np.asarray(terminated | truncated)
        if self._mode == AutoresetMode.NEXT_STEP:
            begun, self._ended = self._ended, ended
        elif self._mode == AutoresetMode.DISABLED and ended.any():
            observations, _ = env.reset(options={"reset_mask": ended})
        return list(iterate(env.observation_space, observations)), begun.tolist(), ended.tolist()

    def masks(self) -> list[Any]:
        inner = self._env.unwrapped
        return list(inner.call("action_masks") if hasattr(inner, "call") else inner.action_masks())


class _StableBaselines:
    def __init__(self, env: Any) -> None:
        self._env = env
        self._space = batch_space(env.observation_space, env.num_envs)

    def reset(self, seed: int) -> list[Any]:
        self._env.seed(seed)
        return list(iterate(self._space, self._env.reset()))

    def step(self, actions: list[Any]) -> Step:
        observations, _, ended, _ = self._env.step(np.array(actions))
        return list(iterate(self._space, observations)), ended.tolist(), ended.tolist()

    def masks(self) -> list[Any]:
        return list(self._env.env_method("action_masks"))


class _PettingZoo:
    def __init__(self, env: Any) -> None:
        self._env, self._names = env, list(env.possible_agents)

    def reset(self, seed: int | None) -> list[Any]:
        observations = self._env.reset(seed=seed)[0]
        return [observations[name] for name in self._names]

    def step(self, actions: list[Any]) -> Step:
        outcome = self._env.step(dict(zip(self._names, actions, strict=True)))
        observations, _, terminated, truncated, _ = outcome
        ended = any(terminated.values()) or any(truncated.values())
        rows = self.reset(None) if ended else [observations[name] for name in self._names]
        return rows, [ended] * len(rows), [ended] * len(rows)

    def masks(self) -> None:
        return None
