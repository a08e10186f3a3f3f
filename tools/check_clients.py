"""Run the examples in docs/clients.md with the real libraries, and check the gaps they end with.

Run it with `make check-clients`, or name some of the page's sections as arguments.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from cbmp_gym.pettingzoo import parallel_env

PAGE = Path(__file__).resolve().parents[1] / "docs" / "clients.md"
BATCHES, BATCH_PERIODS = 40, 500
# The variables that an example leaves behind.
Names = dict[str, Any]


def require(condition: object, claim: str) -> None:
    if not condition:
        sys.exit(f"FAILED: {claim}")
    print(f"ok: {claim}", flush=True)


def run_example(heading: str) -> Names:
    """Do what a section of the page says, in the working folder."""
    (section,) = re.findall(
        rf"^## {heading}\n(.*?)(?=^## |\Z)", PAGE.read_text("utf-8"), re.S | re.M
    )
    names: Names = {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", section, re.S | re.M):
        if language == "python":
            exec(compile(block, f"{heading} example", "exec"), names)
        elif language == "yaml":
            Path(re.findall(r"`(\w+\.yml)`", section)[0]).write_text(block, "utf-8")
        else:
            _, *arguments = shlex.split(block.replace("\\\n", " "))
            subprocess.run([sys.executable, *arguments], check=True)
    return names


def gymnasium_rewards(env: gym.Env[Any, Any], act: Callable[[Any], Any]) -> list[float]:
    env, rewards = env.unwrapped, []
    observation, _ = env.reset(seed=1)
    for _ in range(BATCHES * BATCH_PERIODS):
        observation, reward, *_ = env.step(act(observation))
        rewards.append(reward)
    return rewards


def torchrl_rewards(names: Names) -> list[float]:
    from torchrl.envs import GymEnv, check_env_specs

    ids = [identifier for identifier in gym.registry if re.match("cbmp/(?!Custom)", identifier)]
    for identifier in ids:
        check_env_specs(GymEnv(identifier))
    require(ids, f"{len(ids)} ids pass TorchRL's check of their specs")
    env = GymEnv("cbmp/ParallelFlat-v0", categorical_action_encoding=True, max_episode_steps=-1)
    env.set_seed(1)
    actor = names["actor"].requires_grad_(False)
    return env.rollout(BATCHES * BATCH_PERIODS, actor)["next", "reward"].ravel().tolist()


def minari_rewards(names: Names) -> list[float]:
    dataset = names["dataset"]
    stored = [(episode.rewards, sum(episode.infos.values())) for episode in dataset]
    require(
        stored and all(np.allclose(costs, [0, *-rewards]) for rewards, costs in stored),
        "the stored cost terms add up to minus the rewards",
    )
    return gymnasium_rewards(
        dataset.recover_environment(), lambda seen: names["agent"](seen).item()
    )


def tianshou_rewards(names: Names) -> list[float]:
    return gymnasium_rewards(names["env"], names["policy"].compute_action)


def offline_rewards(names: Names) -> list[float]:
    estimate, error, exact = names["estimate"], names["error"], names["exact"]
    require(abs(estimate - exact) < 3 * error < -exact / 2, "the estimate fits the exact value")
    return gymnasium_rewards(names["plain"], names["agent"])


def zoo_rewards(names: Names) -> list[float]:
    def act(observation: Any) -> Any:
        seen = names["env"].normalize_obs(observation)
        return names["model"].predict(seen, deterministic=True)[0]

    return gymnasium_rewards(gym.make("cbmp/Parallel-v0"), act)


def supersuit_rewards(names: Names) -> list[float]:
    units = parallel_env("parallel", max_episode_steps=-1)
    env, rewards = names["supersuit"].pettingzoo_env_to_vec_env_v1(units), []
    seen, _ = env.reset(seed=1)
    for _ in range(BATCHES * BATCH_PERIODS):
        seen, shared, *_ = env.step(names["model"].predict(seen, deterministic=True)[0])
        rewards.append(float(shared[0]))
    return rewards


# For each section, the rewards of a plain run of its agent, which `evaluate_agent` has no part in.
PLAIN_RUNS = {
    "TorchRL": torchrl_rewards,
    "Tianshou": tianshou_rewards,
    "Minari": minari_rewards,
    "Offline RL": offline_rewards,
    "RL Zoo": zoo_rewards,
    "SuperSuit": supersuit_rewards,
}


def mean_cost(rewards: list[float]) -> tuple[float, float]:
    """The average cost of a run, and four standard errors by batch means."""
    means = -np.reshape(rewards, (BATCHES, BATCH_PERIODS)).mean(axis=1)
    return means.mean(), 4 * means.std(ddof=1) / BATCHES**0.5


def check(client: str) -> None:
    names = run_example(client)
    result = names["result"]
    require(result.method == "exact", f"{client}'s agent has an exact gap: {result}")
    cost, margin = mean_cost(PLAIN_RUNS[client](names))
    require(
        abs(cost - result.cost) <= margin,
        f"its cost of {result.cost:.3f} is that of a plain run, {cost:.3f} +- {margin:.3f}",
    )
    env = gym.make("cbmp/Parallel-v0")
    env.action_space.seed(0)
    at_random, margin = mean_cost(gymnasium_rewards(env, lambda _: env.action_space.sample()))
    require(result.cost < at_random - margin, f"it learned: random actions cost {at_random:.3f}")


def main(clients: list[str]) -> None:
    if unknown := set(clients) - PLAIN_RUNS.keys():
        sys.exit(f"Unknown client {min(unknown)!r}. Choose from: {', '.join(PLAIN_RUNS)}.")
    for client in clients or PLAIN_RUNS:
        start, home = time.perf_counter(), Path.cwd()
        with tempfile.TemporaryDirectory() as folder:
            os.environ.update(MINARI_DATASETS_PATH=folder, CBMP_CACHE_DIR=folder)
            os.chdir(folder)
            try:
                check(client)
            finally:
                os.chdir(home)
        print(f"{client} passed in {time.perf_counter() - start:.0f} s.", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
