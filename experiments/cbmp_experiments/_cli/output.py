"""Results on standard output, and everything else on standard error."""

import json
import math
import re
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any

from cbmp_experiments._lists import list_text

if TYPE_CHECKING:
    from cbmp_gym import Problem
    from cbmp_gym._system import System

MISSING = "-"


def tell(message: str) -> None:
    """Report progress or a caveat, apart from the result."""
    print(message, file=sys.stderr, flush=True)


def say(text: str) -> None:
    """Print a paragraph."""
    print(textwrap.fill(text, 100, replace_whitespace=False, break_long_words=False))


def with_flags(message: str) -> str:
    """A message from the library, with its keyword arguments spelt as this command's flags."""
    message = re.sub(r"\bmethod='(\w+)'", r"--method \1", message)
    message = message.replace("max_iterations", "--max-iterations")
    return message.replace("time_limit", "--time-limit").replace("overwrite=True", "--overwrite")


def print_json(result: Mapping[str, Any]) -> None:
    """Print strict JSON, in which a number that is not finite becomes null."""
    print(json.dumps(_plain(result), allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return fspath(value) if isinstance(value, PathLike) else value


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1) -> None:
    """Print text cells, never read as markup. Columns after the first `left` align right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        table.add_column(Text(title), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    Console().print(table)


def print_fields(fields: Mapping[str, str]) -> None:
    """Print one labelled value a line."""
    width = max(map(len, fields))
    for label, value in fields.items():
        print(f"{label:<{width}}  {value}")


def number(value: float | None, digits: int = 6) -> str:
    """A value to some significant digits."""
    return MISSING if value is None or math.isnan(value) else f"{value + 0.0:.{digits}g}"


def wear_words(system: "System", wear: Any) -> list[str]:
    """Each unit's wear, or that it has failed; or its state's label."""
    if system.labelled:
        return [system.table_of(unit).state_name(state) for unit, state in enumerate(wear)]
    pairs = zip(wear, wear >= system.failure_levels, strict=True)
    return ["failed" if failed else number(amount) for amount, failed in pairs]


def discount_fields(problem: "Problem") -> dict[str, str]:
    """What the costs are, where a reader could take them for averages."""
    text = f"sums from the start, discounted by {problem.system.clock.discount} a period"
    return {"Costs": text} if problem.system.discounted else {}


def assignments_text(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={parameter_text(value)}" for name, value in values.items())


def with_values(name: str, values: Mapping[str, Any]) -> str:
    """As in "threshold (level=3)"."""
    return f"{name} ({assignments_text(values)})" if values else name


def parameter_text(value: Any) -> str:
    """A value as `--set` takes it, but for a long list."""
    if isinstance(value, list | tuple):
        return list_text(value)
    plain = value is None or isinstance(value, bool | str)
    return str(value).lower() if plain else number(value, 8)


def problem_keys(problem: "Problem") -> dict[str, Any]:
    """The keys by which every JSON result names its problem."""
    return {"problem": problem.name, "parameters": problem.parameters}
