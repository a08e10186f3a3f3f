"""What `make fleets` and `make hidden` run. The same command resumes."""

import sys
from pathlib import Path

import typer

from cbmp_experiments._suites import FLEETS, hidden_wear
from cbmp_gym._utils import require_choice
from . import options
from .ending import exit_code
from .options import Texts, option
from .sweep import complete

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def fleets(
    out: Path = Path("runs", "fleets"),
    part: Texts = option("--part", "Only fleets, plants or random."),
    workers: int | None = options.WORKERS,
    scheduler: str | None = options.SCHEDULER,
) -> None:
    """Compare policies on fleets of 2 to 1,000 units, and on plants."""
    for name in part or ():
        require_choice("--part", name, tuple(FLEETS))
    complete([FLEETS[name] for name in dict.fromkeys(part or FLEETS)], out, workers, scheduler)


@app.command()
def hidden(
    out: Path = Path("runs", "hidden"),
    seeds: int = option("--seeds", "How many to train each agent with.", 1, min=0),
    workers: int | None = options.WORKERS,
) -> None:
    """Bracket the optimum under hidden wear, and measure policies."""
    complete([hidden_wear(seeds)], out, workers, None)


if __name__ == "__main__":
    sys.exit(exit_code(app))
