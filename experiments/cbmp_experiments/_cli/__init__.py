"""The `cbmp` command: one file for each subcommand, registered here.

Every module of this package imports the other layers inside its functions, never at the top, so
that `cbmp --help` loads no NumPy and each command loads only what it uses.
"""

from collections.abc import Sequence
from typing import Annotated

import typer

from cbmp_experiments._cli import (
    _advise,
    _compare,
    _evaluate,
    _explain,
    _fit,
    _leaderboard,
    _list,
    _plot,
    _reproduce,
    _solve,
    _sweep,
    _train,
)
from cbmp_experiments._cli._exit import exit_code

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


app.command("list")(_list.list_names)
app.command("solve")(_solve.solve)
app.command("evaluate")(_evaluate.evaluate)
app.command("train")(_train.train)
app.command("compare")(_compare.compare)
app.command("explain")(_explain.explain)
app.command("advise")(_advise.advise)
app.command("plot")(_plot.plot)
app.command("reproduce")(_reproduce.reproduce)
app.command("sweep")(_sweep.sweep)
app.command("leaderboard")(_leaderboard.leaderboard)
app.command("fit")(_fit.fit)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default this process's, and return its exit code."""
    return exit_code(lambda: app(args=arguments, prog_name="cbmp"))
