"""A number read from one cell, or from its relation to another."""

import json
from collections.abc import Callable, Iterable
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


class ResultsByCell:
    """The results of a run, by cell."""

    def __init__(self, results: Iterable[Result]) -> None:
        self._results = {_key(result.cell): result for result in results}

    def results(self, cells: Iterable[Cell]) -> list[Result]:
        """One for each distinct computation, in order."""
        found = (self._results[_key(cell)] for cell in cells)
        return list({result.key: result for result in found}.values())

    def value(self, quantity: Quantity) -> float | None:
        """None if a cell failed, or has no such measurement."""
        values = [self._results[_key(cell)].values.get(quantity.name) for cell in quantity.cells]
        return None if None in values else FORMS[quantity.form].compute(*values)


def distinct(cells: Iterable[Cell]) -> list[Cell]:
    """Curves share many cells, and the runner would validate each copy."""
    return list({_key(cell): cell for cell in cells}.values())


def _key(cell: Cell) -> str:
    return json.dumps([cell.problem, cell.changes, cell.policy, cell.made_for, cell.options])
