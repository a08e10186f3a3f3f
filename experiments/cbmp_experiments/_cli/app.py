"""The `cbmp` command and its subcommands."""

import atexit
import gc
import inspect
import pkgutil
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from .ending import exit_code

# A command's help is its line here, and then its function's docstring.
_COMMANDS = {
    "list": "Show the problems, parameters, policies, agents and cache.",
    "solve": "Find the optimal policy and a proven bracket on its cost.",
    "evaluate": "Compute a policy's cost and its gap to the optimum.",
    "train": "Train an agent, save it and compute its gap.",
    "compare": "Show every policy's cost, gap and statistics side by side.",
    "explain": "Split a policy's gap by decision and by state.",
    "frontier": "Trade cost against availability or failures, or meet a limit on either.",
    "advise": "Turn today's readings into rates and maintenance, with each unit's life and risk.",
    "plot": "Draw policies' decisions, distributions or sample paths.",
    "reproduce": "Redo the papers' tables and studies, and compare the figures.",
    "sweep": "Evaluate policies and train agents over a grid of parameters, into one CSV.",
    "leaderboard": "Train a fixed set of agents, and tabulate their gaps beside the baselines'.",
    "fit": "Fit gamma wear to an inspection log, and write a scenario file.",
}


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"cbmp-gym {metadata.version('cbmp-gym')}")
        raise typer.Exit


def _cbmp(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Solve maintenance and production problems exactly, train agents, and measure their gaps."""


def _run(arguments: Sequence[str] | None) -> None:
    app = typer.Typer(
        callback=_cbmp,
        add_completion=False,
        context_settings={"help_option_names": ["-h", "--help"]},
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    words = sys.argv[1:] if arguments is None else arguments
    named = next((word for word in words if not word.startswith("-")), None)
    for name, summary in _COMMANDS.items():
        command = pkgutil.resolve_name(f"{__package__}.{name}:run") if name == named else _unloaded
        app.command(name, help=f"{summary}\n\n{inspect.getdoc(command) or ''}")(command)
    app(args=arguments, prog_name="cbmp")


def _unloaded() -> None:
    raise AssertionError("Only the command that is named can run.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default this process's, and return its exit code."""
    if arguments is None:
        # Imports make many objects and no garbage, and sifting them is much of a short command.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    return exit_code(lambda: _run(arguments))
