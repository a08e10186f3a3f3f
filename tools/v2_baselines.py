"""Publish benchmark v2's two rows that need no training, and draw its performance profile.

It also prints the gap of the discounted optimum on each task that is solved.
"""

import itertools
import math
import sys
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.ticker import PercentFormatter

from cbmp_agents import as_policy, baseline, baseline_names
from cbmp_exact import evaluate, solve
from cbmp_experiments._benchmark.protocol import CONSTANT, NAMES, SEEDS, references
from cbmp_experiments._benchmark.runs import (
    PUBLISHED_FILE,
    RUN_COLUMNS,
    ScoredRun,
    read_runs,
    run_rows,
)
from cbmp_experiments._benchmark.scoring import outcome_of
from cbmp_experiments._benchmark.table import CLOSE_ENOUGH
from cbmp_experiments._plots import panels, save, style
from cbmp_experiments._sweep import write
from cbmp_gym import problem, simulate
from cbmp_gym._models import TASKS

RULES = {"cbm", "threshold", "two-threshold", "two-threshold-tilted", "periodic"}
DISCOUNTS = 0.99, 0.995, 0.998, 0.999
MOST_TO_LIST, COPIES, WARM_UP, PERIODS = 2000, 8, 200, 500


def constant_costs(task: str, actions: np.ndarray) -> np.ndarray:
    """Of each action (count, entries), by one short simulation."""
    env_id = TASKS[f"v2/{task}"].env_id
    env = gym.make_vec(env_id, COPIES * len(actions), max_episode_steps=-1, rewards="expected")
    env.reset(seed=0)
    discount, periods, batch = env.problem.discount, np.arange(PERIODS), actions.repeat(COPIES, 0)
    weights = discount**periods if discount else 1.0 * (periods >= WARM_UP)
    totals = sum(-weight * env.step(batch)[1] for weight in weights)
    return totals.reshape(-1, COPIES).mean(axis=1)


def best_constant(task: str) -> dict:
    """Every action is tried where they are few. Otherwise one entry at a time is changed."""
    env = gym.make(TASKS[f"v2/{task}"].env_id)
    sizes = env.action_space.nvec
    if math.prod(sizes.tolist()) <= MOST_TO_LIST:
        actions = np.array(list(np.ndindex(*sizes)))
        finalists = actions[constant_costs(task, actions).argsort(kind="stable")[:5]]
    else:
        finalists = [descend(task, start, sizes) for start in (0 * sizes, sizes - 1)]
    agents = [partial(lambda action, seen: np.tile(action, (len(seen), 1)), x) for x in finalists]
    outcomes = [outcome_of(as_policy(agent, env, batched=True), task) for agent in agents]
    return min(outcomes, key=lambda outcome: outcome["cost"])


def descend(task: str, action: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The changes that help alone are tried together too, the most helpful first."""
    while True:
        changes = [(at, value) for at, size in enumerate(sizes) for value in (0, size - 1)]
        single = np.array([np.where(np.arange(len(sizes)) == at, x, action) for at, x in changes])
        order = constant_costs(task, single).argsort(kind="stable")
        joined = [action]
        for changed in single[order]:
            joined.append(np.where(changed != action, changed, joined[-1]))
        costs = constant_costs(task, np.array(joined))
        if costs.min() > 0.99 * costs[0]:
            return action
        action = joined[costs.argmin()]


def best_rule(task: str) -> dict:
    own = problem(f"v2/{task}")
    rules = {name: baseline(own, name) for name in baseline_names(own) if name in RULES}
    name = min(rules, key=lambda name: simulate(own, rules[name], seed=1, steps=200_000).cost)
    print(f"{task}: {name} {rules[name].tuned}", flush=True)
    return outcome_of(rules[name], task)


def publish() -> None:
    runs = {run.key: run for run in read_runs(PUBLISHED_FILE)}
    rows = ("stock", CONSTANT, best_constant), ("known-dynamics", "best tuned rule", best_rule)
    for (track, name, find), task in itertools.product(rows, NAMES):
        # Neither depends on a seed, so one result stands for all.
        outcome = find(task)
        new = (ScoredRun(track=track, name=name, seed=x, seconds=None, **outcome) for x in SEEDS)
        runs |= {run.key: run for run in new}
        write(PUBLISHED_FILE, run_rows(runs.values()), RUN_COLUMNS)


@style()
def draw() -> None:
    figure, (axes,) = panels(1, 1, (6.2, 2.9))
    rows: dict[str, list[float]] = {}
    for run in read_runs(PUBLISHED_FILE):
        rows.setdefault(run.name, []).append(max(run.gaps()[1], CLOSE_ENOUGH))
    gaps = np.geomspace(CLOSE_ENOUGH, 100, 2000)
    for name, own in sorted(rows.items(), key=lambda row: np.median(row[1])):
        axes.semilogx(gaps, (np.array(own) <= gaps[:, None]).mean(axis=1), label=name)
    axes.set(xlabel="Gap to the best known cost", ylabel="Share of runs within that gap")
    axes.xaxis.set_major_formatter(lambda gap, _: f"{100 * gap:,g}%")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside right center")
    save(figure, Path(__file__).parents[1] / "docs" / "images" / "profile.png")


def discounts() -> None:
    for task in (task for task in NAMES if references()[task].method == "exact"):
        own = problem(f"v2/{task}")
        gaps = (evaluate(own, solve(own.replace(discount=x)).policy).gap for x in DISCOUNTS)
        print(task, *(f"{x}: {gap:.2%}" for x, gap in zip(DISCOUNTS, gaps, strict=True)))


if __name__ == "__main__":
    for job in (discounts, publish, draw):
        if job.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            job()
