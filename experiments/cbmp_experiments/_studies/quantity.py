"""A number read from one cell, or from its relation to another."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from cbmp_experiments._sweep import Cell, Result


class Form(NamedTuple):
    label: str
    compute: Callable[..., float]


FORMS = {
    "value": Form("{}", lambda value: value),
    "percent": Form("{} (%)", lambda value: 100 * value),
    "saving": Form("{}, % below {}", lambda value, other: 100 * (1 - value / other)),
    "excess": Form("{}, % above {}", lambda value, other: 100 * (value / other - 1)),
    "ratio": Form("{}, times that of {}", lambda value, other: value / other),
}


@dataclass(frozen=True)
class Quantity:
    """The measurement `name` of each of `cells`, combined by one of the `FORMS`."""

    name: str
    form: str
    cells: tuple[Cell, ...]

    def value(self, results: Mapping[str, Result]) -> float | None:
        """None if a cell failed, or has no such measurement. `results` are keyed by `distinct`."""
        values = [results[_key(cell)].values.get(self.name) for cell in self.cells]
        return None if None in values else FORMS[self.form].compute(*values)


def distinct(cells: Iterable[Cell]) -> dict[str, Cell]:
    """Curves share many cells, and the runner would validate each copy."""
    return {_key(cell): cell for cell in cells}


def _key(cell: Cell) -> str:
    return json.dumps([cell.problem, cell.changes, cell.policy, cell.made_for, cell.options])
