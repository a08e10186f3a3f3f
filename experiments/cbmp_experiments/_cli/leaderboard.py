"""`cbmp leaderboard`: train a fixed set of agents, and tabulate their exact gaps."""

from pathlib import Path
from typing import Annotated

import typer

from .options import JsonOption
from .sweep import SchedulerOption, TrainingStepsOption, WorkersOption, complete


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
    from cbmp_experiments._benchmark import our_entries
    from cbmp_experiments._suites import LEADERBOARDS, leaderboard_suite
    from cbmp_gym import InputError
    from cbmp_gym._utils import require_choice

    require_choice("set", name, (*LEADERBOARDS, "v2"))
    if agents if name == "v2" else tracks:
        raise InputError("--track is for v2, and --agent for the other sets.")
    if name == "v2":
        out = out or Path("runs", "v2")
        suite = our_entries(tracks or (), problems or (), steps, out)
    else:
        out = out or Path("runs", f"leaderboard-{name}")
        suite = leaderboard_suite(name, problems or (), agents or (), steps)
    complete([suite], out, workers, scheduler, as_json)
