"""Our own entry in each track, as a suite."""

import time
from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

import gymnasium

from cbmp_agents import baseline, train
from cbmp_exact._solver import optimum_within_reach
from cbmp_experiments._sweep import Cell, Output, Result, Subject, Suite
from cbmp_gym import Problem
from cbmp_gym._models import TASKS
from cbmp_gym._utils import require_choice, require_extra
from .protocol import SEEDS, TRACKS, chosen_tasks
from .runs import RUN_COLUMNS, ScoredRun, read_runs, run_rows
from .scoring import outcome_of
from .table import RUNS_FILE, TABLE_FILE, table_of

ENTRIES = {"known-dynamics": "solver or fleet", "assisted": "ppo or set-ppo", "stock": "SB3 PPO"}
_QUIET = {"evaluations": 0}
_MANY_UNITS = 10


class _EntryCell(Cell):
    def __str__(self) -> str:
        return "{task}, {track}, seed {seed}".format(**self.options)


def our_entries(
    tracks: Sequence[str], tasks: Sequence[str], steps: int | None, folder: Path
) -> Suite:
    """Runs that join those which `folder` has. `steps` replaces the budgets, for a trial."""
    for track in tracks:
        require_choice("track", track, tuple(ENTRIES))
    cells = [
        _EntryCell(
            *TASKS[f"v2/{task}"][1:],
            measure=entry,
            options={"track": track, "task": task, "seed": seed, "steps": steps},
        )
        for track in dict.fromkeys(tracks or ENTRIES)
        for seed in SEEDS
        for task in chosen_tasks(tasks)
    ]
    read_runs(folder / RUNS_FILE)  # A file that is not ours is refused before any training.

    def all_runs(results: Sequence[Result]) -> list[ScoredRun]:
        new = (ScoredRun(**result.values) for result in results if result.error is None)
        return list({run.key: run for run in (*read_runs(folder / RUNS_FILE), *new)}.values())

    outputs = {
        "results": Output(RUNS_FILE, run_rows, RUN_COLUMNS),
        "table": Output(TABLE_FILE, table_of),
    }
    return Suite([cells], outputs, all_runs, extends=True)


def entry(subject: Subject) -> dict[str, Any]:
    """The fields of a `ScoredRun`."""
    track, task, seed, steps = itemgetter("track", "task", "seed", "steps")(subject.cell.options)
    started = time.perf_counter()
    if track == "stock":
        agent = _stock_ppo(TASKS[f"v2/{task}"].env_id, seed, steps or TRACKS[track])
    else:
        agent = (_assisted if track == "assisted" else _planner)(subject.problem, seed, steps)
    about = {"track": track, "name": ENTRIES[track] + " (trial)" * bool(steps), "seed": seed}
    return about | {"seconds": time.perf_counter() - started} | outcome_of(agent, task)


def _stock_ppo(env_id: str, seed: int, steps: Any) -> Any:
    require_extra("agents", "Training", "torch", "stable_baselines3")
    from stable_baselines3 import PPO
    from torch.distributions import Distribution

    # In this worker only. It saves a third of the time, and changes no weight.
    Distribution.set_default_validate_args(False)
    return PPO("MlpPolicy", gymnasium.make(env_id), seed=seed).learn(steps)


def _assisted(task: Problem, seed: int, steps: int | None) -> Any:
    if task.system.has_rates and task.units >= _MANY_UNITS:
        return train(task, "set-ppo", seed=seed, steps=steps, settings=_QUIET)
    rewards = "expected" if task.name == "load-sharing-redundant" else "sampled"
    return train(task, "ppo", seed=seed, steps=steps, settings=_QUIET | {"rewards": rewards})


def _planner(task: Problem, seed: int, steps: int | None) -> Any:
    if optimum_within_reach(task):
        return baseline(task, "optimal")
    return train(task, "fleet", seed=seed, steps=steps, settings=_QUIET)
