"""Lists as a command line writes them. The help loads this, so it imports nothing heavy."""

import ast
import warnings
from collections.abc import Sequence
from typing import Any

_LONGEST_TEXT = 48
_VALUES_SHOWN = 3


def read_list(text: str) -> list[Any] | None:
    """A list in brackets, with numbers as Python takes them, such as `.5`; None if it is not."""
    try:
        with warnings.catch_warnings(action="ignore"):
            value = ast.literal_eval(text)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        return None
    return value if isinstance(value, list) else None


def split_values(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    values, depth, start = [], 0, 0
    for index, letter in enumerate(text):
        depth += (letter == "[") - (letter == "]")
        if letter == "," and depth <= 0:
            values.append(text[start:index])
            start = index + 1
    return [*values, text[start:]]


def list_text(values: Sequence[Any]) -> str:
    """A short list as `--set` takes it. A long one gives its start or its shape."""
    if values and isinstance(values[0], dict):
        return f"[{len(values)} table{'s' * (len(values) > 1)}]"
    whole = _in_full(values)
    if len(whole) <= _LONGEST_TEXT:
        return whole
    if not _is_list(values[0]):
        start = ",".join(map(_in_full, values[:_VALUES_SHOWN]))
        return f"[{start},...({len(values)} values)]"
    return f"[{_shape(values)} values]"


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def _in_full(value: Any) -> str:
    if _is_list(value):
        return f"[{','.join(map(_in_full, value))}]"
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def _shape(values: Sequence[Any]) -> str:
    if not values or not _is_list(values[0]):
        return str(len(values))
    inner = {_shape(part) for part in values}
    return f"{len(values)}x{inner.pop() if len(inner) == 1 else 'n'}"
