"""Results on standard output, and everything else on standard error."""

import json
import math
import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import fspath
from typing import Any

from cbmp_experiments._lists import list_text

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
    text = json.dumps(result, default=_plain)
    print(json.dumps(json.loads(text, parse_constant=lambda _: None)))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else fspath(value)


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


def availability_text(share: float | None, rounded: Callable[[float], float] = math.floor) -> str:
    """A percentage, with three digits of what it lacks. Rounding down claims no more."""
    if share is None or share >= 1:
        return MISSING if share is None else "100%"
    places = min(2 - math.floor(math.log10(100 * (1 - share))), 10)
    return f"{rounded(round(100 * share * 10**places, 6)) / 10**places:.{places}f}%"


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
