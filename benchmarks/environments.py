"""Time environment steps under random actions that are drawn beforehand."""

import time
from typing import Any

import gymnasium as gym
import numpy as np

import cbmp_gym  # noqa: F401

LOAD_SHARING, CARTPOLE = "cbmp_gym:cbmp/LoadSharing-v0", "CartPole-v1"
COPIES = 1024
_ROUNDS, _DISTINCT_ACTIONS = 25, 100


def step_seconds(*environments: Any, steps: int = 1000) -> list[float]:
    """Each one's median time for a step. They take turns, so a slow spell hits them alike."""
    actions = []
    for env in environments:
        env.action_space.seed(0)
        env.reset(seed=0)
        drawn = [env.action_space.sample() for _ in range(_DISTINCT_ACTIONS)]
        actions.append(drawn * (steps // _DISTINCT_ACTIONS))
    rounds = [list(map(_run, environments, actions)) for _ in range(_ROUNDS)]
    return (np.median(rounds, axis=0) / steps).tolist()


def _run(env: Any, actions: list[Any]) -> float:
    resets_itself, started = isinstance(env, gym.vector.VectorEnv), time.perf_counter()
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if not resets_itself and (terminated or truncated):
            env.reset()
    return time.perf_counter() - started


def time_copies(tables: dict[str, Any] | None = None) -> dict[str, list[float]]:
    """For each id, the time of a vector step, beside CartPole's. Also for any `tables`."""
    ids = [name for name in gym.registry if name.startswith("cbmp/") and "Custom" not in name]
    cases: dict[str, tuple[str, dict[str, Any]]] = {f"`{name}`": (name, {}) for name in ids}
    for actions in ("discrete", "flat", "continuous"):
        label = f"`cbmp/LoadSharing-v0` units=3, actions={actions}"
        cases[label] = "cbmp/LoadSharing-v0", {"units": 3, "actions": actions}
    if tables:
        cases["`cbmp/Custom-v0`, two units of 30 states"] = "cbmp/Custom-v0", tables
    cartpole = gym.make_vec(CARTPOLE, COPIES)
    return {
        label: step_seconds(gym.make_vec(name, COPIES, **keywords), cartpole, steps=100)
        for label, (name, keywords) in cases.items()
    }


def time_one_copy() -> dict[str, list[float]]:
    """Pairs of step times: ours beside CartPole's, and 1,000 units beside 100."""
    return {
        "single": step_seconds(gym.make(LOAD_SHARING), gym.make(CARTPOLE)),
        "units": step_seconds(*(gym.make(LOAD_SHARING, units=units) for units in (1000, 100))),
    }
