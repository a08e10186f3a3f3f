"""Score a user's own training function or agents."""

import re
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium

from cbmp_agents import Agent, evaluate_agent
from cbmp_agents._adapters import problem_of
from cbmp_exact import Evaluation, evaluate
from cbmp_experiments._sweep import cost_columns, write
from cbmp_gym import InputError, problem
from cbmp_gym._models import TASKS
from cbmp_gym._system import Traits
from cbmp_gym._utils import NOTICES, PathLike, require_choice, require_whole, source_fingerprint
from .protocol import SEEDS, TRACKS, chosen_tasks
from .runs import RUN_COLUMNS, ScoredRun, read_runs, run_rows
from .table import RUNS_FILE, TABLE_FILE, Score, own_score_of, table_of

Train = Callable[[str, int, int | None], Any]


def score(
    agents: Train | Mapping[str, Any],
    *,
    name: str,
    track: str,
    out: PathLike = "runs/v2",
    tasks: Sequence[str] | None = None,
    seeds: Sequence[int] = SEEDS,
    overwrite: bool = False,
    progress: bool = True,
) -> Score:
    """Run your own algorithm on benchmark v2, and write its row beside the published ones.

    Each run is saved in `out`/runs.csv at once, so the same call resumes. The table is
    `out`/table.md.

    Args:
        agents: A function `train(env_id, seed, steps)` that returns an agent, where `steps` is the
            track's budget or None. Or agents that are trained already: by task, a list with one
            for each seed. An agent is anything that `evaluate_agent` takes, a pair of that and its
            wrapped environment, or one of our own agents or baselines.
        name: The row's name.
        track: "stock", "assisted" or "known-dynamics".
        tasks, seeds: Fewer than the protocol's make a trial, which the table lists apart.
        overwrite: Run again what `out` already has under this name and track.
        progress: Report each run on standard error.

    Examples:
        >>> def visit_when_worn(observation):
        ...     return [observation[:2].max() > 0.75, 1, 1, 4, 4]
        >>> row = cbmp_experiments.score(
        ...     {"load-sharing": [visit_when_worn]}, name="mine", track="stock", progress=False
        ... )
        >>> list(row.gaps), row.note
        (['load-sharing'], "not the protocol's runs: 1 on 1 task(s)")
    """
    require_choice("track", track, tuple(TRACKS))
    if not isinstance(name, str) or not re.fullmatch(r"\w.{0,59}", name) or not name.isprintable():
        raise InputError(
            f"name cannot be {name!r:.60}. Give up to 60 characters, the first a letter."
        )
    seeds = [require_whole("seed", seed, 0) for seed in dict.fromkeys(seeds)]
    wanted = _wanted(agents, tasks, seeds, TRACKS[track])
    folder = Path(out)
    runs = {run.key: run for run in read_runs(folder / RUNS_FILE)}
    write(folder / RUNS_FILE, run_rows(runs.values()), RUN_COLUMNS)
    for (task, seed), make in wanted.items():
        # Agents that are given may be new ones, and measuring them is quick.
        if overwrite or not callable(agents) or (track, name, task, seed) not in runs:
            started, agent = time.perf_counter(), make()
            seconds = time.perf_counter() - started if callable(agents) else None
            run = ScoredRun(
                track=track, name=name, seed=seed, seconds=seconds, **outcome_of(agent, task)
            )
            runs[run.key] = run
            write(folder / RUNS_FILE, run_rows(runs.values()), RUN_COLUMNS)
            if progress:
                print(f"{task}, seed {seed}: gap {run.gaps()[0]:z.2%}", file=sys.stderr, flush=True)
        elif runs[track, name, task, seed].source != source_fingerprint():
            message = "%s, seed %d: kept from other cbmp-gym code. overwrite=True runs it again."
            NOTICES.warning(message, task, seed)
    row = own_score_of([run for key, run in runs.items() if key[:2] == (track, name)])
    write(folder / TABLE_FILE, table := table_of(list(runs.values())))
    return replace(row, table=table)


def _wanted(
    agents: Any, tasks: Sequence[str] | None, seeds: list[int], budget: int | None
) -> dict[tuple[str, int], Callable[[], Any]]:
    """By task and seed, a function that gives the agent."""
    if not seeds or not (callable(agents) or (isinstance(agents, Mapping) and agents)):
        raise InputError(
            "Give at least one seed, and a function train(env_id, seed, steps) or a dict with a "
            "list of agents for each task."
        )
    if callable(agents):
        return {
            (task, seed): partial(agents, TASKS[f"v2/{task}"].env_id, seed, budget)
            for task in chosen_tasks(tasks)
            for seed in seeds
        }
    wanted: dict[tuple[str, int], Callable[[], Any]] = {}
    for key, listed in agents.items():
        (task,) = chosen_tasks([key])
        if not isinstance(listed, list) or not 0 < len(listed) <= len(seeds):
            raise InputError(
                f"Give {key} a list of agents, with one for each of the seeds {seeds}."
            )
        if task in chosen_tasks(tasks):
            wanted |= {(task, seeds[i]): partial(listed.__getitem__, i) for i in range(len(listed))}
    if not wanted:
        raise InputError("None of the agents is for one of the tasks. Leave out tasks.")
    return wanted


def outcome_of(agent: Any, task: str) -> dict[str, Any]:
    """The `steps` that an agent says it took, and its cost on the unchanged task."""
    agent, env = agent if isinstance(agent, tuple) and len(agent) == 2 else (agent, None)
    steps = agent.steps if isinstance(agent, Agent) else getattr(agent, "num_timesteps", None)
    cost = cost_columns(_evaluate(agent, env, task))
    return {"task": task, "steps": steps, **cost, "source": source_fingerprint()}


def _evaluate(agent: Any, env: Any, task: str) -> Evaluation:
    own = problem(f"v2/{task}")
    if isinstance(agent, Agent):
        return evaluate(own, agent.for_problem(own))
    if isinstance(getattr(agent, "traits", None), Traits):
        return evaluate(own, agent)
    if env is None and not (hasattr(agent, "get_env") and agent.get_env()):
        env = gymnasium.make(TASKS[f"v2/{task}"].env_id)
    if (acts_in := problem_of(agent, env)).system != own.system:
        raise InputError(
            f"The agent for {task} acts in {acts_in.name} with other parameters. Make its "
            f"environment from {TASKS[f'v2/{task}'].env_id}, and change no parameter."
        )
    return evaluate_agent(agent, env)
