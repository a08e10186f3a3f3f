"""Tables with a column or a row for each unit, turned into one reading a row."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from cbmp_gym import InputError
from .cells import Column, is_summary, printable
from .dates import is_calendar_time
from .numbers import is_missing

LAYOUTS = ("columns", "rows")
# One number with any words around it, as in "day 10" or "250 h".
_WORDED_NUMBER = re.compile(r"(\D*)(\d+(?:[.,]\d+)*(?:[eE][-+]?\d+)?)(\D*)")
_NUMBER = re.compile(r"[-+\u2212]?[\d.,' ]*\d(e[-+]?\d+)? ?\D{0,6}", re.IGNORECASE)
_DATE = ("", "a date")


class Stacked(NamedTuple):
    """The columns of unit, time, wear and any load, and the titles that were left out."""

    columns: list[Column]
    left_out: list[str]


def stack_columns(shared: Sequence[Column], others: Sequence[Column], wear: str) -> Stacked:
    """`shared` is the time and any load. Each of the `others` that holds numbers is a unit."""
    chosen = [_holds_numbers(column) and not is_summary(column.name) for column in others]
    units = [column for column, yes in zip(others, chosen, strict=True) if yes]
    if not units:
        raise InputError("No column beside the time holds readings. Check --wide and --time.")
    rows = [*shared[0].rows] * len(units)
    names = [unit.name for unit in units for _ in unit.rows]
    time, *load = (Column(column.name, [*column.cells] * len(units), rows) for column in shared)
    readings = Column(wear, [cell for unit in units for cell in unit.cells], rows, names)
    left_out = [column.name for column, yes in zip(others, chosen, strict=True) if not yes]
    return Stacked([Column("unit", names, rows), time, readings, *load], left_out)


def stack_rows(
    shared: Sequence[Column],
    others: Sequence[Column],
    titles: Sequence[Any],
    time: str | None,
    wear: str,
) -> Stacked:
    """`shared` is the unit and any load. The `others` whose raw `titles` are times, written alike,
    hold the readings."""
    forms, units = list(map(_form_of_time, titles)), shared[0]
    if not any(forms):
        raise InputError(
            "With --wide rows, the header must hold the times, as numbers or dates. "
            "If it holds the units' names, give --wide columns."
        )
    form = Counter(filter(None, forms)).most_common(1)[0][0]
    chosen = [index for index, own in enumerate(forms) if own == form]
    # A row without any reading is a remark, and no unit.
    read = [
        not all(is_missing(others[i].cells[row]) for i in chosen) for row in range(len(units.rows))
    ]
    shared, others = [c.only(read) for c in shared], [c.only(read) for c in others]
    units = shared[0]
    moments = [titles[i] if form == _DATE else _number_in(titles[i]) for i in chosen]
    rows = [row for row in units.rows for _ in chosen]
    names = [others[index].name for index in chosen] * len(units.rows)
    readings = [others[index].cells[row] for row in range(len(units.rows)) for index in chosen]
    words = "" if form == _DATE else " ".join(form).strip(" _=:()[]")
    unit, *load = (Column(c.name, [cell for cell in c.cells for _ in chosen], rows) for c in shared)
    times = Column(time or words or "time", moments * len(units.rows), rows, names)
    columns = [unit, times, Column(wear, readings, rows, names), *load]
    return Stacked(columns, [o.name for o, own in zip(others, forms, strict=True) if own != form])


def layout_hint(rows: Sequence[Sequence[str]]) -> str:
    """Advice if the filled cells of a header and the rows below it look wide; else nothing."""
    header, body = rows[0], [row for row in rows[1:] if len(row) > 1 and not is_summary(row[0])]
    firsts = [row[0] for row in body]
    if len(header) < 2 or not body or len(set(firsts)) < len(firsts):
        return ""
    forms = Counter(map(_form_of_time, header[1:]))
    by_rows = "--wide rows if each row is a unit and the header holds the times"
    by_columns = "--wide columns if each column is a unit"
    if all(_NUMBER.fullmatch(first) or is_calendar_time(first) for first in firsts):
        # Numbers may name the units as well as the times.
        plain = forms[("", "")] + forms[_DATE] > 1
        return f"Or give {by_columns}{f', or {by_rows}' * plain}." if len(header) > 2 else ""
    return f"Or give {by_rows}." if len(header) - 1 - forms[None] > 1 else ""


def _holds_numbers(column: Column) -> bool:
    filled = [str(cell).strip() for cell in column.cells[:1000] if not is_missing(cell)]
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) > len(filled)


def _form_of_time(title: Any) -> tuple[str, str] | None:
    if worded := _WORDED_NUMBER.fullmatch(printable(title)):
        return worded[1].strip().lower(), worded[3].strip().lower()
    return _DATE if is_calendar_time(title) else None


def _number_in(title: Any) -> Any:
    return _WORDED_NUMBER.sub(r"\2", printable(title)) if isinstance(title, str) else title
