"""The arguments that commands share, and how they are read."""

import json
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import typer

from cbmp_experiments._lists import read_list
from cbmp_gym import InputError, problem
from .output import print_fields, print_json, with_values

Texts = list[str] | None
POLICY_HELP = "A policy's name, a saved agent's folder or a saved solution's file."


def argument(name: str, description: str, default: Any = ...) -> Any:
    return typer.Argument(default, metavar=name, help=description)


def option(usage: str, description: str, default: Any = None, **details: Any) -> Any:
    """`usage` is as in "--out FILE" or "--json". A `default` of `...` makes it required."""
    flags = [word for word in usage.split() if word.startswith("--")]
    value = usage.removeprefix(" ".join(flags)).strip()
    details["callback"] = _require_whole_lists if value.startswith("NAME=") else None
    return typer.Option(default, *flags, metavar=value or None, help=description, **details)


def _require_whole_lists(texts: Texts) -> Texts:
    """Refuse a list that the shell split at a space, before its rest passes for an argument."""
    for assignment in texts or ():
        if assignment.count("[") > assignment.count("]"):
            raise InputError(
                f"The list in {assignment!r:.60} is not closed. End it with ], and put quotes "
                'around an assignment with spaces, as in "full_wear=[4, 6]".'
            )
    return texts


PROBLEM = argument("PROBLEM", "A name from `cbmp list`, or a scenario file.")
CHANGES = option("--set NAME=VALUE", "Change a parameter; write a list as in [4,6]. Repeatable.")
JSON = option("--json", "Print one JSON object.", False)
POLICY = option("--policy NAME_OR_DIR", POLICY_HELP, ...)
METHOD = option(
    "--method NAME", "exact, simulation, or auto: exact if that takes minutes at most.", "auto"
)
BEST_KNOWN = option(
    "--best-known",
    "For a fleet too large to solve, train the fleet agent, so that the gap is a range.",
    False,
)
SIMULATION_SEED = option("--seed", "The seed of any simulation.", 0, min=0)
SIMULATION_STEPS = option("--steps", "About how many periods any simulation counts.", min=1)
WORKERS = option("--workers", "Local processes; default: one for each processor.", min=1)
SCHEDULER = option("--scheduler ADDRESS", "Run on this Dask scheduler's workers.")
TRAINING_STEPS = option("--steps", "Training steps; default: each agent's own.", min=1)


class Topic:
    """The problem that PROBLEM and `--set` describe, and how a result names it.

    Attributes:
        title: Its name or its file's, with what `--set` changes.
        costs: What they are, where a reader could take them for averages. Else empty.
    """

    def __init__(self, name: str, changes: Texts) -> None:
        self.changes = read_assignments("--set", changes)
        self.problem = problem(name, **self.changes)
        self.title = with_values(Path(name).name, self.changes)
        system = self.problem.system
        sums = f"sums from the start, discounted by {system.clock.discount} a period"
        self.costs = sums if system.discounted else ""

    def print_json(self, result: Mapping[str, Any]) -> None:
        print_json({"problem": self.problem.name, "parameters": self.problem.parameters, **result})

    def print_saved(self, out: Path, as_json: bool) -> None:
        if as_json:
            self.print_json({"out": out})
        else:
            print(f"Saved {out}")

    def print_fields(self, about: dict[str, str], results: dict[str, str]) -> None:
        costs = {"Costs": self.costs} if self.costs else {}
        print_fields({"Problem": self.title} | about | costs | results)


def read_assignments(flag: str, texts: Texts) -> dict[str, Any]:
    """The values of a repeatable `flag name=value`. The last for a name wins."""
    pairs = (split_assignment(flag, one, "value") for one in texts or ())
    return {name.replace("-", "_"): read_value(flag, name, text) for name, text in pairs}


def split_assignment(flag: str, assignment: str, example: str) -> tuple[str, str]:
    name, _, text = map(str.strip, assignment.partition("="))
    if not name or not text:
        raise InputError(f"Cannot read {flag} {assignment!r}. Write it as {flag} name={example}.")
    return name, text


def read_value(flag: str, name: str, text: str) -> Any:
    """A number, `none`, `true`, `false` or a list. Anything else stays text, unless like a list."""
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


def require_writable(path: Path) -> None:
    """Refuse a file that could not be written, before the work that would fill it."""
    try:
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose a writable path."
        ) from error
