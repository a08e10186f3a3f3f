"""`cbmp sweep`: parameters x policies or agents x seeds, into one CSV."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .ending import FAILED
from .options import (
    JsonOption,
    ProblemArgument,
    SetOption,
    read_assignments,
    read_value,
    require_whole_lists,
    require_writable,
    split_assignment,
)
from .output import print_fields, print_json, tell

if TYPE_CHECKING:
    from cbmp_experiments._sweep import Suite

WorkersOption = Annotated[
    int | None, typer.Option(min=1, help="Local processes; default: one for each processor.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
TrainingStepsOption = Annotated[
    int | None, typer.Option(min=1, help="Training steps; default: each agent's own.")
]


def sweep(
    name: ProblemArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUES",
            callback=require_whole_lists,
            help="A parameter, or agent.SETTING, with values as in 1,2,5 or 0:1:0.25 or "
            "[4,6],[5,5]. Repeatable.",
        ),
    ] = None,
    changes: SetOption = None,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="NAME_OR_DIR",
            help="A policy's name or a saved agent's folder. Repeatable.",
        ),
    ] = None,
    agents: Annotated[
        list[str] | None,
        typer.Option("--agent", metavar="NAME", help="An agent to train in each cell. Repeatable."),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="How many seeds to train, from 0.")] = 1,
    steps: TrainingStepsOption = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--setting", metavar="NAME=VALUE", help="As in `cbmp train`. Repeatable."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The sweep's folder.")] = Path(
        "runs/sweep"
    ),
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Evaluate policies and train agents over a grid of parameters, into one CSV.

    With neither --policy nor --agent, it evaluates the optimal policy. Each finished cell is saved
    at once, and the same command again computes only what is missing.
    """
    from cbmp_experiments._sweep import RESULTS_FILE, Cell, Output, Suite, grid, tidy_rows
    from cbmp_gym._models import base_and_changes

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


def _read_varied(assignments: Sequence[str]) -> dict[str, list[Any]]:
    from cbmp_experiments._sweep import expand
    from cbmp_gym import InputError

    varied = {}
    for assignment in assignments:
        name, text = split_assignment("--vary", assignment, "1,2,5")
        name = name.replace("-", "_")
        if name in varied:
            raise InputError(f"{name} is varied twice. List all its values in one --vary.")
        varied[name] = [read_value("--vary", name, value) for value in expand(text)]
    return varied


def complete(
    suites: Sequence["Suite"],
    out: Path,
    workers: int | None,
    scheduler: str | None,
    as_json: bool = False,
) -> None:
    """Run the suites, say what was done and where it is, and exit with 1 if any cell failed."""
    from cbmp_experiments._sweep import run_suite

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
