"""Rows as Markdown, and as CSV files that are safe to open in a spreadsheet."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from typing import Any

Row = dict[str, Any]


def grouped(rows: Iterable[Row], *columns: str) -> dict[tuple[Any, ...], list[Row]]:
    """The rows by their values in these columns, in order of appearance."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[name] for name in columns), []).append(row)
    return groups


def markdown_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], left: int | None = None
) -> str:
    """Empty if there are no rows. Columns after the first `left` align right."""
    rule = ["---" if left is None or index < left else "---:" for index in range(len(header))]
    lines = [f"| {' | '.join(map(str, line))} |" for line in (header, rule, *rows)]
    return "\n".join(lines) if lines[2:] else ""


def csv_text(rows: Sequence[Row], columns: Sequence[str] | None = None) -> str:
    """The columns default to the rows' keys, in order of appearance."""
    columns = columns or list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_field, columns))
    writer.writerows([_field(row.get(name)) for name in columns] for row in rows)
    return text.getvalue()


def _field(value: Any) -> Any:
    if isinstance(value, list | tuple | dict):
        return json.dumps(value)
    if not isinstance(value, str):
        return value
    # A line break would let the text after it start a row of its own in a careless reader.
    line = " ".join(value.splitlines())
    return f"'{line}" if line.lstrip().startswith(("=", "+", "-", "@")) else line
