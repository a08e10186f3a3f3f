"""Find a table's header among its top rows, and pick columns from the rows below."""

from collections.abc import Iterable, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from cbmp_gym import InputError
from cbmp_gym._utils import unknown_name
from .cells import Column, printable, title_key
from .wide import layout_hint

HEADER_ROWS = 100
Row = Sequence[Any]


class Wanted(NamedTuple):
    """The named columns. With `others`, every other titled column follows them.

    Without names, the header is the first of the widest rows, and its first column comes first.
    """

    names: Sequence[str]
    others: bool = False


class Extract(NamedTuple):
    """The wanted `columns`. `header` has their raw titles, and then those of the rest."""

    columns: list[Column]
    header: list[Any]
    delimiter: str | None = None


def width_of(row: Row) -> int:
    return max((index for index, cell in enumerate(row, 1) if str(cell).strip()), default=0)


def find_header(rows: Sequence[Row], wanted: Wanted) -> int | None:
    widths = list(map(width_of, rows))
    keys, least = set(map(title_key, wanted.names)), 2 if wanted.names else max([2, *widths])
    fits = (i for i, row in enumerate(rows) if keys <= set(map(title_key, row)))
    return next((index for index in fits if widths[index] >= least), None)


def no_header(path: Path, rows: Sequence[Row], wanted: Wanted) -> InputError:
    keys = set(map(title_key, wanted.names))
    filled = [[cell for cell in map(printable, row) if cell] for row in rows]
    nearest = max(filled, key=lambda r: (len(keys & set(map(title_key, r))), len(r)), default=[])
    absent = [name for name in wanted.names if title_key(name) not in map(title_key, nearest)]
    if not nearest or not absent:
        return InputError(f"{path} holds no table. Give a log with a header and one row a reading.")
    error = unknown_name("column", absent[0], [title[:40] for title in nearest[:50]])
    hint = "" if wanted.others else layout_hint(filled[filled.index(nearest) :])
    return InputError(f"{error} {hint}".strip())


def select(records: Iterable[tuple[int, Row]], header: Row, wanted: Wanted) -> Extract:
    keys = list(map(title_key, header))
    for name in wanted.names:
        if keys.count(title_key(name)) > 1:
            raise InputError(f"The header has two columns called {name!r}. Rename one of them.")
    named = [keys.index(title_key(name)) for name in wanted.names] or [0]
    left = [index for index, key in enumerate(keys) if key and index not in named]
    places = named + left * wanted.others
    # The first place is picked twice, so that even one gives a tuple.
    pick, width = itemgetter(*places, places[0]), max(places) + 1
    titles, blank = pick(header), [""] * (len(places) + 1)
    rows: list[int] = []
    picked: list[Any] = []
    for row, cells in records:
        values = pick(cells if len(cells) >= width else [*cells, *[""] * width])
        rows.append(row)
        # Joined exports repeat their header, which holds no more of a reading than a blank row.
        picked.extend(values if values != titles else blank)
    names = [*wanted.names, *(printable(header[place]) for place in places[len(wanted.names) :])]
    columns = [Column(name, picked[i :: len(blank)], rows) for i, name in enumerate(names)]
    return Extract(columns, [header[place] for place in named + left])
