"""`cbmp leaderboard`: train a fixed set of agents, and tabulate their exact gaps."""

from pathlib import Path
from typing import Annotated

import typer

from .options import JsonOption, require_writable
from .sweep import SchedulerOption, TrainingStepsOption, WorkersOption, conclude


def leaderboard(
    name: Annotated[str, typer.Argument(metavar="SET", help="v1, robustness-v1 or v2.")] = "v1",
    problems: Annotated[
        list[str] | None,
        typer.Option("--problem", metavar="NAME", help="Only this problem or task. Repeatable."),
    ] = None,
    agents: Annotated[
        list[str] | None,
        typer.Option("--agent", metavar="NAME", help="Only this agent. Repeatable."),
    ] = None,
    tracks: Annotated[
        list[str] | None,
        typer.Option("--track", metavar="NAME", help="In v2, only this track. Repeatable."),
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

    v1 takes an hour of one core, and v2 three.
    Each finished run is saved at once, and the same command resumes.
    """
    from cbmp_experiments._leaderboard import FILES, SETS, select, write_report
    from cbmp_experiments._sweep import require_own_folder, run
    from cbmp_gym import InputError
    from cbmp_gym._utils import require_choice

    require_choice("set", name, (*SETS, "v2"))
    if agents if name == "v2" else tracks:
        raise InputError("--track is for v2, and --agent for the other sets.")
    if name == "v2":
        _v2(problems, tracks, steps, out or Path("runs", "v2"), workers, scheduler, as_json)
        return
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


def _v2(
    tasks: list[str] | None,
    tracks: list[str] | None,
    steps: int | None,
    out: Path,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    from cbmp_experiments import _benchmark as v2
    from cbmp_experiments._sweep import run
    from cbmp_gym._utils import require_choice

    for track in tracks or ():
        require_choice("track", track, tuple(v2.ENTRIES))
    paths = {"results": out / v2.RUNS_FILE, "table": out / v2.TABLE_FILE}
    cells = v2.cells(list(dict.fromkeys(tracks or v2.ENTRIES)), v2.chosen_tasks(tasks), steps)
    v2.read_runs(paths["results"])  # A file that is not ours is refused before any training.
    results = run(cells, out, workers=workers, scheduler=scheduler, progress=True)
    runs = {one.key: one for one in (*v2.read_runs(paths["results"]), *v2.runs_of(results))}
    v2.write_runs(paths["results"], runs.values())
    table = v2.write_table(out, list(runs.values()))
    if not as_json:
        print(table)
    conclude(results, paths, as_json)
