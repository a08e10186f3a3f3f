"""What `make fleets` and `make hidden` run. The same command resumes."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from cbmp_experiments._suites import FLEETS, hidden_wear
from cbmp_gym._utils import require_choice
from . import options
from .ending import exit_code
from .sweep import complete

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def fleets(
    out: Path = Path("runs", "fleets"),
    part: Annotated[list[str] | None, typer.Option(help="Only fleets, plants or random.")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Compare policies on fleets of 2 to 1,000 units, and on plants."""
    for name in part or ():
        require_choice("--part", name, tuple(FLEETS))
    complete([FLEETS[name] for name in dict.fromkeys(part or FLEETS)], out, workers, scheduler)


@app.command()
def hidden(
    out: Path = Path("runs", "hidden"),
    seeds: Annotated[int, typer.Option(min=0, help="How many to train each agent with.")] = 1,
    workers: options.Workers = None,
) -> None:
    """Bracket the optimum under hidden wear, and measure policies."""
    complete([hidden_wear(seeds)], out, workers, None)


if __name__ == "__main__":
    sys.exit(exit_code(app))
