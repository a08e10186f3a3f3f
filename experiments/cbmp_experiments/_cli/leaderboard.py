"""`cbmp leaderboard`: train a fixed set of agents, and tabulate their exact gaps."""

from pathlib import Path
from typing import Annotated

import typer

from .options import JsonOption, require_writable
from .sweep import SchedulerOption, TrainingStepsOption, WorkersOption, conclude


def leaderboard(
    name: Annotated[str, typer.Argument(metavar="SET", help="v1 or robustness-v1.")] = "v1",
    problems: Annotated[
        list[str] | None,
        typer.Option("--problem", metavar="NAME", help="Only this problem. Repeatable."),
    ] = None,
    agents: Annotated[
        list[str] | None,
        typer.Option("--agent", metavar="NAME", help="Only this agent. Repeatable."),
    ] = None,
    steps: TrainingStepsOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder; default: runs/leaderboard-SET.")
    ] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Train a fixed set of agents, and tabulate their exact gaps beside the papers' policies.

    A set takes up to an hour of one core.
    Each finished run is saved at once, and the same command resumes.
    """
    from cbmp_experiments._leaderboard import FILES, select, write_report
    from cbmp_experiments._sweep import require_own_folder, run

    board = select(name, problems or (), agents or (), steps)
    out = out or Path("runs", f"leaderboard-{name}")
    paths = {kind: out / file for kind, file in FILES.items()}
    require_own_folder(out, list(FILES.values()))
    for path in paths.values():
        require_writable(path)
    results = run(board.cells(), out, workers=workers, scheduler=scheduler, progress=True)
    write_report(board, results, out)
    if not as_json:
        print(paths["table"].read_text(encoding="utf-8"))
    conclude(results, paths, as_json)
