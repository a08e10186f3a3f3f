"""Tell the units apart by their names, however those were typed or encoded."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from cbmp_gym import InputError
from cbmp_gym._utils import Floats, Ints, unknown_name
from .cells import Column, printable

# A letter outside ASCII, or a byte that no code page could read.
_STRAY = re.compile(r"\\x[0-9a-f]{2}|[^ -~]")
_MOST_SUSPECTS = 100


def name_key(cell: Any) -> str:
    """A name without case and spacing."""
    return printable(unicodedata.normalize("NFKC", printable(cell)).casefold())


def find_units(names: Sequence[str], chosen: Sequence[str]) -> list[int]:
    """The places of the `chosen` among a log's `names`. Commas may part several in one text."""
    numbers = {name_key(name): unit for unit, name in enumerate(names)}
    words = [
        w for text in chosen for w in ([text] if name_key(text) in numbers else text.split(","))
    ]
    for word in words:
        if name_key(word) not in numbers:
            raise unknown_name("unit", word.strip(), names[:50])
    units = [numbers[name_key(word)] for word in words]
    if len(set(units)) < len(units):
        raise InputError("A unit is named twice. Name each one once.")
    return units


def read_units(column: Column, times: Floats) -> tuple[Ints, tuple[str, ...], list[str]]:
    """Each reading's unit (readings,), the units' names, and notes on what was mended.

    Units are numbered as they first appear, and named as they are most often written.
    """
    spellings = {cell: index for index, cell in enumerate(dict.fromkeys(column.cells))}
    spelt, cells = np.array([spellings[cell] for cell in column.cells]), list(spellings)
    numbers: dict[str, int] = {}
    unit_of = np.array([numbers.setdefault(name_key(cell), len(numbers)) for cell in cells])
    mended = {i for i, cell in enumerate(cells) if printable(cell) != " ".join(str(cell).split())}
    mended = {index for index in mended if isinstance(cells[index], str)}
    codes = unit_of[spelt]
    sizes = np.bincount(codes)
    suspects = [(sizes[unit], key) for key, unit in numbers.items() if _STRAY.search(key)]
    for _, key in sorted(suspects)[:_MOST_SUSPECTS]:
        own = numbers[key]
        # The name without the byte, or else with one plain character in its place.
        bare = numbers.get(printable(_STRAY.sub("", key)))
        like = re.compile("[ -~]".join(map(re.escape, _STRAY.split(key))))
        rivals = [u for k, u in numbers.items() if like.fullmatch(k)] if bare is None else [bare]
        free = (u for u in rivals if not np.isin(times[codes == own], times[codes == u]).any())
        fitting = [unit for unit in free if sizes[unit] > sizes[own]]
        if len(fitting) == 1 and sizes[own] <= 2:
            mended.update(np.flatnonzero(unit_of == own).tolist())
            unit_of[unit_of == own] = fitting[0]
    unit_of = np.unique(unit_of, return_inverse=True)[1]
    by_use = np.argsort(-np.bincount(spelt), kind="stable")[::-1].tolist()
    names = {unit_of[index]: printable(cells[index]) for index in by_use}
    notes = [
        f"Row {column.rows[int((spelt == index).argmax())]}: the name {cells[index]!a:.60} has a "
        f"stray character, and was read as {names[unit_of[index]]!r:.60}."
        for index in sorted(mended)[:5]
    ]
    return unit_of[spelt], tuple(names[unit] for unit in range(len(names))), notes
