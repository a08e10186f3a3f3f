"""Columns of numbers, with either decimal mark, thousands marks and a unit's symbol."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cbmp_gym._utils import Floats
from .cells import Column

_MISSING = {
    *("", "-", "--", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "<na>", "nan", "null"),
    *("none", "missing", "\\n", "#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"),
}
# The typeset minus, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_GROUP_SPACE = re.compile(r"[ '\u2019\u00a0\u202f\u2009](?<=\d.)(?=\d{3}(?!\d))")
_SYMBOL = re.compile(r"(?<=\d)\s*(%|[^\W\d_]+)$")


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.strip().lower() in _MISSING


class NumberColumn:
    """A column's text, cleaned of all but its marks, which only the whole file can explain."""

    def __init__(self, column: Column) -> None:
        self.column = column
        texts = [cell.strip() if isinstance(cell, str) else "" for cell in column.cells]
        texts = ["" if text.lower() in _MISSING else text.replace("\n", " ") for text in texts]
        # A symbol that ends every value is the column's unit. Mixed symbols stay, and are refused.
        symbol = _SYMBOL.search(next(filter(None, texts), ""))
        self.symbol = ""
        if symbol and all(text.endswith(symbol[1]) for text in texts if text):
            self.symbol = symbol[1]
            texts = [text.removesuffix(self.symbol).rstrip() for text in texts]
        # One string, a line a cell, lets each regular expression cover the column in one call.
        self._text = _GROUP_SPACE.sub("", "\n".join(texts).translate(_TO_ASCII))
        # By mark, the first cell that uses it in a way that cannot be for thousands.
        self.proofs = {m: at for m in _OTHER_MARK if (at := self._first_decimal(m)) is not None}

    def values(self, chosen: str | None, elsewhere: set[str], delimiter: str | None) -> Floats:
        """The numbers, NaN where missing. `elsewhere` has the marks that other columns prove."""
        mark = chosen or self._infer_mark(elsewhere, delimiter)
        if (index := self.proofs.get(_OTHER_MARK[mark])) is not None:
            raise self.column.fault(
                index,
                f"is not a number with a decimal {_MARK_NAMES[mark]}. "
                "Correct it, or give the file's mark with --decimal.",
            )
        texts = self._text.replace(_OTHER_MARK[mark], "").replace(mark, ".").split("\n")
        values = [math.nan] * len(self.column.cells)
        for index, (text, cell) in enumerate(zip(texts, self.column.cells, strict=False)):
            if text or not isinstance(cell, str):
                try:
                    value = float(text or cell)
                except (TypeError, ValueError):
                    value = math.nan
                if not abs(value) < 1e100 or cell is True or cell is False:
                    raise self.column.fault(index, "is not a number. Correct it or leave it empty.")
                values[index] = value
        return np.array(values)

    def _infer_mark(self, elsewhere: set[str], delimiter: str | None) -> str:
        if self.proofs:
            return min(self.proofs, key=self.proofs.__getitem__)
        if len(elsewhere) == 1:
            return next(iter(elsewhere))
        # Semicolons are the sign of a country where 1.250 may well be a whole number.
        doubtful = re.search("[.,]" if delimiter == ";" or elsewhere else ",", self._text)
        if doubtful:
            raise self.column.fault(
                self._text.count("\n", 0, doubtful.start()),
                "may have a decimal mark or a thousands mark. Give --decimal . or --decimal ,",
            )
        return "."

    def _first_decimal(self, mark: str) -> int | None:
        if mark not in self._text:
            return None
        this, other = re.escape(mark), re.escape(_OTHER_MARK[mark])
        grouped = rf"[+-]?[1-9]\d{{0,2}}(?:{this}\d{{3}})+(?:{other}\d*)?$"
        found = re.search(rf"^(?!{grouped}).*{this}", self._text, re.MULTILINE)
        return self._text.count("\n", 0, found.start()) if found else None


def read_numbers(
    columns: Sequence[NumberColumn], decimal: str | None, delimiter: str | None
) -> list[Floats]:
    proven = {mark for column in columns for mark in column.proofs}
    return [column.values(decimal, proven, delimiter) for column in columns]
