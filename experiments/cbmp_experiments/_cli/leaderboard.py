"""`cbmp leaderboard`: train a fixed set of agents, and tabulate their exact gaps."""

from pathlib import Path

from cbmp_experiments._benchmark import our_entries
from cbmp_experiments._suites import LEADERBOARDS, leaderboard_suite
from cbmp_gym import InputError
from cbmp_gym._utils import require_choice
from . import options
from .options import Texts, argument, option
from .sweep import complete


def run(
    name: str = argument("SET", "v1, robustness-v1 or v2.", "v1"),
    problems: Texts = option("--problem NAME", "Only this problem or task. Repeatable."),
    agents: Texts = option("--agent NAME", "Only this agent. Repeatable."),
    tracks: Texts = option("--track NAME", "In v2, only this track. Repeatable."),
    steps: int | None = options.TRAINING_STEPS,
    out: Path | None = option("--out DIR", "The folder; default: runs/leaderboard-SET."),
    workers: int | None = options.WORKERS,
    scheduler: str | None = options.SCHEDULER,
    as_json: bool = options.JSON,
) -> None:
    """v1 takes an hour of one core, and v2 three.
    Each finished run is saved at once, and the same command resumes.
    """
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
