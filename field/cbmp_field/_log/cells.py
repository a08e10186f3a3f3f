"""Columns of raw cells, and how titles and names are compared."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

from cbmp_gym import InputError

# Spreadsheets add such rows and columns, in the language of their user.
_SUMMARY = re.compile(
    r"(.* )?(sub ?)?total(s|e|t|aal)?|sum|summe|gesamt(ergebnis)?|average|avg|mean|median"
    r"|mittelwert|moyenne|promedio|gemiddelde"
)


class Column(NamedTuple):
    """`titles` has each cell's own column, where the cells come from several."""

    name: str
    cells: Sequence[Any]
    rows: Sequence[int]
    titles: Sequence[str] = ()

    def fault(self, index: int, complaint: str) -> InputError:
        cell, name = str(self.cells[index]), self.titles[index] if self.titles else self.name
        return InputError(f"Row {self.rows[index]}, column {name!r}: {cell!r:.60} {complaint}")

    def only(self, kept: Sequence[bool]) -> "Column":
        parts: Any = (list(compress(part, kept)) for part in (self.cells, self.rows, self.titles))
        return Column(self.name, *parts)


def printable(cell: Any) -> str:
    """A cell as a name. A workbook may hold 7 as a number or as text."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    words = ("".join(filter(str.isprintable, word)) for word in str(cell).split())
    return " ".join(filter(None, words))


def title_key(title: object) -> str:
    """A title without its letter case and spacing."""
    text = unicodedata.normalize("NFKC", str(title)).casefold()
    return printable(re.sub(r"[_\ufeff\u200b-]", " ", text))


def is_summary(cell: Any) -> bool:
    """Whether a cell labels a total or an average."""
    return isinstance(cell, str) and bool(_SUMMARY.fullmatch(title_key(cell).rstrip(":. ")))
