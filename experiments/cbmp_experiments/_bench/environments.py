"""Time environment steps under random actions that are drawn beforehand."""

import time
from typing import Any

import gymnasium as gym
import numpy as np

LOAD_SHARING, CARTPOLE = "cbmp_gym:cbmp/LoadSharing-v0", "CartPole-v1"
_ROUNDS, _STEPS, _DISTINCT_ACTIONS = 25, 1000, 100


def step_seconds(*environments: Any) -> list[float]:
    """Each one's median time for a step. They take turns, so a slow spell hits them alike."""
    actions = []
    for env in environments:
        env.action_space.seed(0)
        env.reset(seed=0)
        drawn = [env.action_space.sample() for _ in range(_DISTINCT_ACTIONS)]
        actions.append(drawn * (_STEPS // _DISTINCT_ACTIONS))
    rounds = [list(map(_run, environments, actions)) for _ in range(_ROUNDS)]
    return (np.median(rounds, axis=0) / _STEPS).tolist()


def _run(env: Any, actions: list[Any]) -> float:
    resets_itself, started = isinstance(env, gym.vector.VectorEnv), time.perf_counter()
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if not resets_itself and (terminated or truncated):
            env.reset()
    return time.perf_counter() - started


def time_environments() -> dict[str, list[float]]:
    """Pairs of step times: ours beside CartPole's, and 1,000 units beside 100."""
    return {
        "vector": step_seconds(gym.make_vec(LOAD_SHARING, 1024), gym.make_vec(CARTPOLE, 1024)),
        "single": step_seconds(gym.make(LOAD_SHARING), gym.make(CARTPOLE)),
        "units": step_seconds(*(gym.make(LOAD_SHARING, units=units) for units in (1000, 100))),
    }
