"""Time this code and the last release in turns, each run in a new process."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cbmp_gym import InputError
from .cases import Case

RELEASE = "8e0a6da"
FIRST_CALLS = {
    "First environment step": (
        "-c",
        "import gymnasium as gym; env = gym.make('cbmp_gym:cbmp/LoadSharing-v0'); env.reset();"
        "env.step(env.action_space.sample())",
    ),
    "First `cbmp solve load-sharing`": ("-m", "cbmp_experiments", "solve", "load-sharing"),
}
_SOLVE = """
import cbmp_exact, cbmp_gym
problem, times = cbmp_gym.problem({!r}, **{!r}), []
while sum(times) < 1:
    times.append((solution := cbmp_exact.solve(problem)).seconds)
print(min(times), solution.cost)
"""
_STEPS = """
import json, runpy
timers = runpy.run_path({!r})
print(json.dumps(timers["time_copies"]() | {{"One copy": timers["time_one_copy"]()["single"]}}))
"""
_MOST_TURNS, _ENOUGH_SECONDS = 3, 20
Settings = dict[str, str]


@contextmanager
def released_code() -> Iterator[Settings]:
    """The environment variables that make Python import it."""
    try:
        command = ["git", "-C", str(Path(__file__).parent), "rev-parse", "--show-toplevel"]
        root = subprocess.run(command, capture_output=True, check=True, text=True).stdout.strip()
        files = subprocess.run(
            ["git", "archive", RELEASE], cwd=root, capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        raise InputError(f"Commit {RELEASE} is not here. Run this in a full git clone.") from None
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(files.stdout)) as archive:
            archive.extractall(folder, filter="data")
        parts = (Path(folder, part) for part in ("", "exact", "agents", "experiments"))
        yield {"PYTHONPATH": os.pathsep.join(map(str, parts))}


def _python(arguments: tuple[str, ...], settings: Settings, *, fresh: bool) -> str:
    with tempfile.TemporaryDirectory() as empty:
        caches = dict.fromkeys(["CBMP_CACHE_DIR"] + ["NUMBA_CACHE_DIR"] * fresh, empty)
        command, environment = [sys.executable, *arguments], os.environ | settings | caches
        return subprocess.run(
            command, cwd=empty, env=environment, capture_output=True, check=True, text=True
        ).stdout


def _in_turns(job: Callable[[Settings], list[float]], released: Settings) -> list[list[float]]:
    """The medians of what `job` gives, for this code and for the release."""
    turns, started = [], time.perf_counter()
    for _ in range(_MOST_TURNS):
        turns.append([job({}), job(released)])
        if time.perf_counter() - started > _ENOUGH_SECONDS:
            break
    medians: list[list[float]] = np.median(turns, axis=0).tolist()
    return medians


def time_solves(case: Case, released: Settings) -> list[list[float]]:
    """For each code, the seconds without imports and compilation, and the optimal cost."""
    script = "-c", _SOLVE.format(case.problem, case.changes)
    return _in_turns(
        lambda settings: list(map(float, _python(script, settings, fresh=False).split())), released
    )


def time_steps(released: Settings) -> dict[str, list[float]]:
    """For each environment and each code, the median over some turns of a step's seconds.

    Each is corrected for the machine's speed at that moment, by the time that CartPole then took.
    """
    script = "-c", _STEPS.format(str(Path(__file__).with_name("environments.py")))
    turns = [
        [json.loads(_python(script, settings, fresh=False)) for settings in ({}, released)]
        for _ in range(_MOST_TURNS)
    ]
    found = {}
    for label in turns[0][1]:
        ours, cartpole = np.transpose([[code[label] for code in turn] for turn in turns])
        found[label] = (np.median(ours / cartpole, axis=1) * np.median(cartpole)).tolist()
    return found


def time_first_call(name: str, released: Settings) -> list[list[float]]:
    """For each code, the seconds of the whole process, with nothing compiled or cached."""

    def job(settings: Settings) -> list[float]:
        started = time.perf_counter()
        _python(FIRST_CALLS[name], settings, fresh=True)
        return [time.perf_counter() - started]

    return _in_turns(job, released)
