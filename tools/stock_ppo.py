"""Measure the exact gap of Stable-Baselines3's PPO with its default settings.

Trains one run at a time, on one thread, and prints a CSV row for each run. The medians follow on
standard error. docs/benchmark.md reports the result.
"""

import argparse
import statistics
import sys
import time

import gymnasium as gym
import torch
from stable_baselines3 import PPO

from cbmp_agents import evaluate_agent

IDS = {
    "single-unit": "cbmp/SingleUnit-v0",
    "cbmp": "cbmp/CBMP-v0",
    "load-sharing": "cbmp/LoadSharing-v0",
    "parallel": "cbmp/Parallel-v0",
    "load-sharing-redundant": "cbmp/LoadSharingRedundant-v0",
}


def run(problem: str, seed: int, steps: int) -> float:
    """Train once, print the run's row, and return the gap of the deterministic policy."""
    start = time.process_time()
    model = PPO("MlpPolicy", gym.make(IDS[problem]), seed=seed).learn(steps)
    seconds = time.process_time() - start
    result = evaluate_agent(model, method="exact")
    print(
        f"{problem},{seed},{model.num_timesteps},{seconds:.0f},{result.cost:.6g},{result.gap:.6g}",
        flush=True,
    )
    return result.gap


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=IDS, default=list(IDS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--steps", type=int, default=100_000)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    print("problem,seed,steps,cpu_seconds,cost,gap", flush=True)
    for problem in arguments.problems:
        gaps = [run(problem, seed, arguments.steps) for seed in arguments.seeds]
        print(f"{problem}: median gap {statistics.median(gaps):.2%}", file=sys.stderr)


if __name__ == "__main__":
    main()
