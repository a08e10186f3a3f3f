"""Record what a release does, into `data`.

Run it from this repository's root on a checkout of the release, never on the code under test:

    git worktree add ../release 8e0a6da
    R=$(realpath ../release)
    PYTHONPATH=$R:$R/exact:$R/agents:$R/experiments:$R/tests:tests \\
        .venv/bin/python -P -m released.record $R 8e0a6da

It only adds: the runs and files that `data` lacks, and this release's flags and answers.
To read a recording: `xz -dc runs.json.xz | python -m json.tool`.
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
from released.commands import (
    ANSWERED,
    DATA,
    FINISHED,
    IDLE_ENTRY,
    POLICIES,
    SMALL,
    STORED,
    TINY_COSTS,
)


def plain(value):
    # The shortest text that gives a float32 back is half as long as that of its float64.
    if value.dtype == "float32":
        return [plain(part) for part in value] if value.ndim else float(str(value))
    return value.tolist()


def write(name, content):
    text = json.dumps(content, default=plain, separators=(",", ":"))
    (DATA / name).write_bytes(lzma.compress(text.encode()))


def record_runs():
    earlier = json.loads(lzma.decompress((DATA / "runs.json.xz").read_bytes()))
    now = {
        "played": {
            f"{case}, {form}": runs.play(case, form) for case in runs.CASES for form in runs.FORMS
        },
        "simulated": {label: runs.simulation(label) for label in runs.SIMULATIONS},
        "crowds": {
            label: runs.many(case, autoreset_mode=mode)
            for label, (case, mode) in runs.CROWDS.items()
        },
        "stored": {name: runs.stored_run(STORED / "policies" / name) for name in POLICIES},
    }
    write("runs.json.xz", {part: now[part] | earlier.get(part, {}) for part in now})


def record_policies():
    (STORED / "policies").mkdir(exist_ok=True)
    for name, line in POLICIES.items():
        if not (path := STORED / "policies" / name).exists():
            json_of(f"{line} --out {path}")
    if not (STORED / "score").exists():
        cbmp_experiments.score(**IDLE_ENTRY, out=STORED / "score")


def record_folders():
    for folder, line in (FINISHED | {"tiny-costs": TINY_COSTS}).items():
        if (STORED / folder).exists():
            continue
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
        if not (path := STORED / f"spec-{form}.json").exists():
            path.write_text(env.spec.to_json() + "\n")


def record_commands(release, commit):
    names = re.findall(r"^  (\w+)  ", text_of("--help").partition("Commands:")[2], re.MULTILINE)
    flags = {
        name: re.findall(r"^  (?:-h, )?(--[\w-]+)", text_of(f"{name} --help"), re.MULTILINE)
        for name in names
    }
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    shutil.copy(release / "examples" / "readings.csv", ".")
    answers = {label: json_of(line) for label, line in ANSWERED.items()}
    for answer in answers.values():
        if "cache" in answer:
            answer["cache"]["folder"] = ""
    write(f"commands-{commit}.json.xz", {"flags": flags, "answers": answers})


def record_cache():
    os.environ["CBMP_CACHE_DIR"] = str(STORED / "cache")
    for name, changes in SMALL.items():
        cbmp_exact.solve(cbmp_gym.problem(name, **changes), tolerance=1e-6, cache=True)


def main(release, commit):
    for package in (cbmp_gym, cbmp_exact, cbmp_agents, cbmp_experiments):
        if not Path(package.__file__).resolve().is_relative_to(release):
            sys.exit(f"{package.__file__} is not in {release}. Set PYTHONPATH.")
    warnings.simplefilter("ignore", cbmp_gym.GridWarning)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        os.environ["CBMP_CACHE_DIR"] = str(Path(scratch, "cache"))
        record_policies()
        record_runs()
        record_specs()
        record_folders()
        record_commands(release, commit)
        record_cache()


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2])
