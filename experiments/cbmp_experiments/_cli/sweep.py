"""`cbmp sweep`: parameters x policies or agents x seeds, into one CSV."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import typer

from cbmp_experiments._sweep import (
    RESULTS_FILE,
    Cell,
    Output,
    Suite,
    expand,
    grid,
    run_suite,
    tidy_rows,
)
from cbmp_gym import InputError
from cbmp_gym._models import base_and_changes
from . import options
from .ending import FAILED
from .options import Texts, option, read_assignments, read_value, require_writable, split_assignment
from .output import print_fields, print_json, tell


def run(
    name: str = options.PROBLEM,
    vary: Texts = option(
        "--vary NAME=VALUES",
        "A parameter, or agent.SETTING, with values as in 1,2,5 or 0:1:0.25 or "
        "[4,6],[5,5]. Repeatable.",
    ),
    changes: Texts = options.CHANGES,
    policies: Texts = option(
        "--policy NAME_OR_DIR", "A policy's name or a saved agent's folder. Repeatable."
    ),
    agents: Texts = option("--agent NAME", "An agent to train in each cell. Repeatable."),
    seeds: int = option("--seeds", "How many seeds to train, from 0.", 1, min=1),
    steps: int | None = options.TRAINING_STEPS,
    settings: Texts = option("--setting NAME=VALUE", "As in `cbmp train`. Repeatable."),
    out: Path = option("--out DIR", "The sweep's folder.", Path("runs/sweep")),
    workers: int | None = options.WORKERS,
    scheduler: str | None = options.SCHEDULER,
    as_json: bool = options.JSON,
) -> None:
    """With neither --policy nor --agent, it evaluates the optimal policy. Each finished cell is
    saved at once, and the same command again computes only what is missing.
    """
    # Cells carry a scenario's values, not its path: a worker may not see the file.
    name, scenario = base_and_changes(name)
    varied = _read_varied(vary or ())
    fixed = {key: value for key, value in scenario.items() if key not in varied}
    fixed |= read_assignments("--set", changes)
    base = Cell(name, fixed, steps=steps, settings=read_assignments("--setting", settings))
    policies = policies or ([] if agents else ["optimal"])
    cells = grid(base, varied, policies, agents or (), seeds)
    suite = Suite([cells], {"results": Output(RESULTS_FILE)}, tidy_rows)
    complete([suite], out, workers, scheduler, as_json)


def _read_varied(texts: Sequence[str]) -> dict[str, list[Any]]:
    varied = {}
    for assignment in texts:
        name, text = split_assignment("--vary", assignment, "1,2,5")
        name = name.replace("-", "_")
        if name in varied:
            raise InputError(f"{name} is varied twice. List all its values in one --vary.")
        varied[name] = [read_value("--vary", name, value) for value in expand(text)]
    return varied


def complete(
    suites: Sequence[Suite],
    out: Path,
    workers: int | None,
    scheduler: str | None,
    as_json: bool = False,
) -> None:
    """Run the suites, say what was done and where it is, and exit with 1 if any cell failed."""
    for suite in suites:
        for output in suite.outputs.values():
            require_writable(out / output.file)
    results = []
    paths: dict[str, Path] = {}
    for suite in suites:
        own, written = run_suite(suite, out, workers=workers, scheduler=scheduler, progress=True)
        results += own
        paths |= written
    failed = [result for result in results if result.error is not None]
    reused = sum(result.reused for result in results)
    counts = {
        "computed": len(results) - reused - len(failed),
        "reused": reused,
        "failed": len(failed),
    }
    if as_json:
        print_json({"cells": len(results), **counts, **paths})
    else:
        if "table" in paths:
            print(paths["table"].read_text(encoding="utf-8"))
        summary = ", ".join(f"{count} {verb}" for verb, count in counts.items())
        print_fields({"Cells": summary} | {name.title(): str(path) for name, path in paths.items()})
    if failed:
        tell(
            f"Error: {len(failed)} of {len(results)} cells failed; the same command tries them "
            f"again. The column `error` has each cause. The first is {failed[0].cell}: "
            f"{failed[0].error}"
        )
        raise typer.Exit(FAILED)
