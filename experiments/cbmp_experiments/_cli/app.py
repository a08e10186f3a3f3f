"""The `cbmp` command and its subcommands."""

import atexit
import gc
from collections.abc import Sequence
from typing import Annotated

import typer

from . import (
    advise,
    compare,
    evaluate,
    explain,
    fit,
    leaderboard,
    listing,
    plot,
    reproduce,
    solve,
    sweep,
    train,
)
from .ending import exit_code

app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"cbmp-gym {metadata.version('cbmp-gym')}")
        raise typer.Exit


@app.callback()
def _cbmp(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, help="Show the version and exit."),
    ] = False,
) -> None:
    """Solve maintenance and production problems exactly, train agents, and measure their gaps."""


app.command("list")(listing.list_names)
app.command("solve")(solve.solve)
app.command("evaluate")(evaluate.evaluate)
app.command("train")(train.train)
app.command("compare")(compare.compare)
app.command("explain")(explain.explain)
app.command("advise")(advise.advise)
app.command("plot")(plot.plot)
app.command("reproduce")(reproduce.reproduce)
app.command("sweep")(sweep.sweep)
app.command("leaderboard")(leaderboard.leaderboard)
app.command("fit")(fit.fit)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default this process's, and return its exit code."""
    if arguments is None:
        # Imports make many objects and no garbage, and sifting them is much of a short command.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    return exit_code(lambda: app(args=arguments, prog_name="cbmp"))
