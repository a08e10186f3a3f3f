"""An inspection log as arrays, in the file's order."""

import unicodedata
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from cbmp_gym import InputError
from cbmp_gym._utils import Floats, Ints, require_choice
from .dates import ORDERS, read_calendar_times
from .numbers import NumberColumn, is_missing, read_numbers
from .table import Column, read_table


@dataclass(frozen=True)
class Log:
    """Arrays are (readings,), for the rows with a unit and a time. NaN is a missing value."""

    row: Ints
    unit: Ints
    time: Floats
    wear: Floats
    # The load since the unit's previous row, as a share of `max_rate`.
    rate: Floats
    max_rate: float | None
    time_unit: str
    wear_name: str
    # The numbers of the other rows below the header, by the reason they hold no reading.
    unread: dict[str, Ints]


def read_log(
    path: Path,
    unit: str,
    time: str,
    wear: str,
    rate: str | None = None,
    *,
    max_rate: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> Log:
    if decimal is not None:
        require_choice("--decimal", decimal, (".", ","))
    if date_order is not None:
        require_choice("--date-order", date_order, ORDERS)
    if max_rate is not None and rate is None:
        raise InputError("--max-rate scales a column of loads. Name that column with --rate.")
    table = read_table(path, [unit, time, wear, *([] if rate is None else [rate])], sheet)
    (units, times, *measures), unread = _placed_rows(table.columns)
    if not units.rows:
        raise InputError(f"{path} has no row with both a unit and a time. Check the columns.")

    calendar = read_calendar_times(times, date_order)
    numeric = [NumberColumn(column) for column in (measures if calendar else [times, *measures])]
    values = read_numbers(numeric, decimal, table.delimiter)
    time_values, time_unit = calendar or (values.pop(0), time)
    rates: Floats = np.ones(len(time_values))
    if rate is not None:
        max_rate = _full_load(measures[1], values[1], max_rate, numeric[-1].symbol)
        rates = values[1] / max_rate

    codes: dict[str, int] = {}
    code_of = {
        cell: codes.setdefault(_label(cell), len(codes)) for cell in dict.fromkeys(units.cells)
    }
    unit_codes = np.array([code_of[cell] for cell in units.cells])
    rows = np.array(units.rows)
    return Log(rows, unit_codes, time_values, values[0], rates, max_rate, time_unit, wear, unread)


def _label(cell: Any) -> str:
    """A unit's name without case and spacing. A workbook may hold 7 as a number or as text."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return " ".join(unicodedata.normalize("NFKC", str(cell)).casefold().split())


def _placed_rows(columns: list[Column]) -> tuple[list[Column], dict[str, Ints]]:
    """The columns cut to the rows with a unit and a time, and the numbers of the other rows."""
    units, times = columns[0].cells, columns[1].cells
    placed = [bool(str(u).strip()) and not is_missing(t) for u, t in zip(units, times, strict=True)]
    rows = columns[0].rows
    unread: dict[str, list[int]] = {"blank": [], "no_unit_or_time": []}
    for index in np.flatnonzero(np.logical_not(placed)).tolist():
        filled = any(str(column.cells[index]).strip() for column in columns)
        unread["no_unit_or_time" if filled else "blank"].append(rows[index])
    rows = list(compress(rows, placed))
    return (
        [Column(column.name, list(compress(column.cells, placed)), rows) for column in columns],
        {reason: np.array(numbers, dtype=np.int64) for reason, numbers in unread.items()},
    )


def _full_load(column: Column, loads: Floats, stated: float | None, symbol: str) -> float:
    if (loads < 0).any():
        raise column.fault(int((loads < 0).argmax()), "is a negative load. Correct it.")
    if not (loads > 0).any():
        raise InputError(f"Column {column.name!r} has no load above 0. Leave out --rate.")
    if stated is None:
        return max(100.0 if symbol == "%" else 1.0, float(np.nanmax(loads)))
    if (loads > stated).any():
        raise column.fault(int(np.nanargmax(loads)), f"exceeds --max-rate {stated:g}. Raise that.")
    return stated
