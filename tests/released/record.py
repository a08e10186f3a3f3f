"""Record what a release does, into `data`.

Run it from this repository's root on a checkout of the release, never on the code under test:

    git worktree add ../release 0a67999
    R=$(realpath ../release)
    PYTHONPATH=$R:$R/exact:$R/agents:$R/experiments:$R/tests:tests \\
        .venv/bin/python -P -m released.record $R

It replaces all of `data`. To read a recording: `xz -dc runs.json.xz | python -m json.tool`.
"""

import json
import lzma
import os
import re
import shutil
import sys
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import gymnasium as gym

import cbmp_agents
import cbmp_exact
import cbmp_experiments
import cbmp_gym
from command_line import json_of, text_of
from released import runs
from released.commands import ANSWERED, DATA, FINISHED, SMALL, STORED, TINY_COSTS


def plain(value):
    # The shortest text that gives a float32 back is half as long as that of its float64.
    if value.dtype == "float32":
        return [plain(part) for part in value] if value.ndim else float(str(value))
    return value.tolist()


def write(name, content):
    text = json.dumps(content, default=plain, separators=(",", ":"))
    (DATA / name).write_bytes(lzma.compress(text.encode()))


def record_runs():
    played = {
        f"{case}, {form}": runs.play(case, form) for case in runs.CASES for form in runs.FORMS
    }
    simulated = {label: runs.simulation(label) for label in runs.SIMULATIONS}
    write("runs.json.xz", {"played": played, "simulated": simulated})


def record_folders():
    for folder, line in (FINISHED | {"tiny-costs": TINY_COSTS}).items():
        json_of(f"{line} --workers 1 --out {folder}")
        # Reports, figures and the leaderboard's agents are written anew from the cells.
        kept = "cells/*" if folder in ("reproduce", "leaderboard") else "**/*"
        for path in Path(folder).glob(kept):
            if path.is_file():
                (STORED / path).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, STORED / path)


def record_specs():
    keywords = {"units": 3, "actions": "continuous", "max_episode_steps": 5}
    envs = {
        "single": gym.make("cbmp/LoadSharing-v0", **keywords),
        "vector": gym.make_vec("cbmp/LoadSharing-v0", num_envs=2, **keywords),
    }
    for form, env in envs.items():
        (STORED / f"spec-{form}.json").write_text(env.spec.to_json() + "\n")


def record_commands(release):
    names = re.findall(r"^  (\w+)  ", text_of("--help").partition("Commands:")[2], re.MULTILINE)
    flags = {
        name: re.findall(r"^  (?:-h, )?(--[\w-]+)", text_of(f"{name} --help"), re.MULTILINE)
        for name in names
    }
    shutil.copy(release / "examples" / "readings.csv", ".")
    answers = {label: json_of(line) for label, line in ANSWERED.items()}
    write("commands.json.xz", {"flags": flags, "answers": answers})


def record_cache():
    os.environ["CBMP_CACHE_DIR"] = str(STORED / "cache")
    for name, changes in SMALL.items():
        cbmp_exact.solve(cbmp_gym.problem(name, **changes), tolerance=1e-6, cache=True)


def main(release):
    for package in (cbmp_gym, cbmp_exact, cbmp_agents, cbmp_experiments):
        if not Path(package.__file__).resolve().is_relative_to(release):
            sys.exit(f"{package.__file__} is not in {release}. Set PYTHONPATH.")
    warnings.simplefilter("ignore", cbmp_gym.GridWarning)
    shutil.rmtree(DATA, ignore_errors=True)
    STORED.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        os.environ["CBMP_CACHE_DIR"] = str(Path(scratch, "cache"))
        record_runs()
        record_specs()
        record_folders()
        record_commands(release)
        record_cache()


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
