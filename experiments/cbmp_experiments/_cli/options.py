"""The arguments that commands share, and how they are read."""

import json
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cbmp_experiments._lists import read_list
from .output import with_values

if TYPE_CHECKING:
    from cbmp_gym import Problem


def require_whole_lists(assignments: list[str] | None) -> list[str] | None:
    """Refuse a list that the shell split at a space, before its rest passes for an argument."""
    for assignment in assignments or ():
        if assignment.count("[") > assignment.count("]"):
            from cbmp_gym import InputError

            raise InputError(
                f"The list in {assignment!r:.60} is not closed. End it with ], and put quotes "
                'around an assignment with spaces, as in "full_wear=[4, 6]".'
            )
    return assignments


ProblemArgument = Annotated[
    str, typer.Argument(metavar="PROBLEM", help="A name from `cbmp list`, or a scenario file.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        callback=require_whole_lists,
        help="Change a parameter; write a list as in [4,6]. Repeatable.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
MethodOption = Annotated[
    str,
    typer.Option(
        metavar="NAME", help="exact, simulation, or auto: exact if that takes minutes at most."
    ),
]
BestKnownOption = Annotated[
    bool,
    typer.Option(
        "--best-known",
        help="For a fleet too large to solve, train the fleet agent, so that the gap is a range.",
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
    return with_values(Path(name).name, read_assignments("--set", changes))


def read_assignments(flag: str, assignments: Sequence[str] | None) -> dict[str, Any]:
    """The values of a repeatable `flag name=value`. The last for a name wins."""
    pairs = (split_assignment(flag, one, "value") for one in assignments or ())
    return {name.replace("-", "_"): read_value(flag, name, text) for name, text in pairs}


def split_assignment(flag: str, assignment: str, example: str) -> tuple[str, str]:
    from cbmp_gym import InputError

    name, _, text = map(str.strip, assignment.partition("="))
    if not name or not text:
        raise InputError(f"Cannot read {flag} {assignment!r}. Write it as {flag} name={example}.")
    return name, text


def read_value(flag: str, name: str, text: str) -> Any:
    """A number, `none`, `true`, `false` or a list. Anything else stays text, unless like a list."""
    from cbmp_gym import InputError

    words = {"none": None, "null": None, "true": True, "false": False}
    if text.lower() in words:
        return words[text.lower()]
    for parse in (int, float, json.loads):
        try:
            return parse(text)
        except (ValueError, RecursionError):
            continue
    if (values := read_list(text)) is not None:
        return values
    if re.search(r"[][,;]|\d\s+\d", text):
        numbers = re.split(r"[\s,;]+", text.strip("()[]{} "))
        example = f"[{','.join(numbers)}]"
        example = example if len(example) < 40 and read_list(example) else "[4,6]"
        raise InputError(
            f"Cannot read the value {text!r:.60} of {name}. Write a list in brackets with commas, "
            f'as in {flag} "{name}={example}", and decimals with a point.'
        )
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
