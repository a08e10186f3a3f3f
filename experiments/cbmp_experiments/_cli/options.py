"""The arguments that commands share, and how they are read."""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .output import assignments_text

if TYPE_CHECKING:
    from cbmp_gym import Problem

ProblemArgument = Annotated[
    str, typer.Argument(metavar="PROBLEM", help="A name from `cbmp list`, or a scenario file.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. Repeatable."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
MethodOption = Annotated[
    str,
    typer.Option(
        metavar="NAME", help="exact, simulation, or auto: exact if that takes minutes at most."
    ),
]
SimulationSeedOption = Annotated[int, typer.Option(min=0, help="The seed of any simulation.")]
SimulationStepsOption = Annotated[
    int | None, typer.Option(min=1, help="About how many periods any simulation counts.")
]


def read_problem(name: str, changes: Sequence[str] | None) -> "Problem":
    """The problem that PROBLEM and `--set` describe."""
    from cbmp_gym import problem

    return problem(name, **read_assignments("--set", changes))


def describe(name: str, changes: Sequence[str] | None) -> str:
    """PROBLEM for a title: its name or its file's, with what `--set` changes."""
    values = read_assignments("--set", changes)
    return Path(name).name + f" ({assignments_text(values)})" * bool(values)


def read_assignments(flag: str, assignments: Sequence[str] | None) -> dict[str, Any]:
    """The values of a repeatable `flag name=value`. The last for a name wins."""
    from cbmp_gym import InputError

    values = {}
    for assignment in assignments or ():
        name, _, text = map(str.strip, assignment.partition("="))
        if not name or not text:
            raise InputError(f"Cannot read {flag} {assignment!r}. Write it as {flag} name=value.")
        values[name.replace("-", "_")] = read_value(text)
    return values


def read_value(text: str) -> Any:
    """A number, `none`, `true`, `false` or a JSON list; anything else stays text."""
    words = {"none": None, "null": None, "true": True, "false": False}
    if text.lower() in words:
        return words[text.lower()]
    for parse in (int, float, json.loads):
        try:
            return parse(text)
        except (ValueError, RecursionError):
            continue
    return text


def require_method(method: str) -> None:
    """Refuse a misspelt `--method` before any policy is built."""
    from cbmp_exact._evaluation import METHODS
    from cbmp_gym._utils import require_choice

    require_choice("method", method, METHODS)


def require_writable(path: Path) -> None:
    """Refuse a file that could not be written, before the work that would fill it."""
    from cbmp_gym import InputError

    try:
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose a writable path."
        ) from error
