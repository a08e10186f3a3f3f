"""An inspection log as arrays, in the file's order."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cbmp_field._words import listed
from cbmp_gym import InputError
from cbmp_gym._utils import Floats, Ints
from .cells import Column, is_summary, printable
from .dates import read_calendar_times
from .header import Extract, Wanted
from .names import read_units
from .numbers import NumberColumn, is_missing, read_numbers
from .options import LogOptions
from .scale import Scale
from .table import read_table
from .wide import layout_hint, stack_columns, stack_rows

# The row of a reading that `--new-at-zero` adds.
NO_ROW = 0
_FROM_ZERO = Scale()
_BRACKETED = re.compile(r"[(\[]\s*([^()\[\]]+?)\s*[)\]]\s*$")


@dataclass(frozen=True)
class Log:
    """Arrays are (readings,), for the rows with a unit and a time. NaN is a missing value."""

    row: Ints
    unit: Ints
    time: Floats
    # On `scale`, counted from 0 when new.
    wear: Floats
    # The load since the unit's previous row, as a share of `max_rate`.
    rate: Floats
    max_rate: float | None
    time_unit: str
    wear_name: str
    # The numbers of the other rows below the header, by the reason they hold no reading.
    unread: dict[str, Ints]
    names: tuple[str, ...] = ()
    wear_unit: str = ""
    # Whether the times are dates, which have no time 0.
    dated: bool = False
    scale: Scale = _FROM_ZERO
    # The largest fall that is no replacement, if the user says.
    max_dip: float | None = None
    # The readings that were a 0 typed for none.
    skipped: tuple[int, ...] = ()
    # What was mended or left out, for the user to check.
    notes: tuple[str, ...] = ()


def read_log(path: Path, options: LogOptions) -> Log:
    """The readings as they are written. `as_wear` puts them on the models' scale."""
    table, notes = _one_reading_a_row(path, options)
    (units, times, *measures), unread = _placed_rows(table.columns)
    if not units.rows:
        raise InputError(f"{path} has no row with both a unit and a time. Check the columns.")

    calendar = read_calendar_times(times, options.date_order)
    numeric = [NumberColumn(column) for column in (measures if calendar else [times, *measures])]
    values = read_numbers(numeric, options.decimal, table.delimiter)
    time_values, time_unit = calendar or (values.pop(0), _unit_of(numeric.pop(0)))
    rates: Floats = np.ones(len(time_values))
    max_rate = None
    if len(measures) > 1:
        max_rate = _full_load(measures[1], values[1], options.max_rate, numeric[1].symbol)
        rates = values[1] / max_rate
    codes, names, mended = read_units(units, time_values)
    return Log(
        *(np.array(units.rows), codes, time_values, values[0], rates, max_rate),
        time_unit=time_unit,
        wear_name=measures[0].name,
        unread=unread,
        names=names,
        wear_unit=_unit_of(numeric[0]),
        dated=bool(calendar) and time_unit == "days",
        max_dip=options.max_dip,
        notes=(*notes, *mended),
    )


def _unit_of(numbers: NumberColumn) -> str:
    """The symbol in the cells or in the title's brackets, or else the title."""
    bracketed = _BRACKETED.search(numbers.column.name)
    return printable(numbers.symbol or (bracketed[1] if bracketed else numbers.column.name))


def _one_reading_a_row(path: Path, options: LogOptions) -> tuple[Extract, list[str]]:
    """The columns of unit, time, wear and any load, whatever the layout, and notes on it."""
    if options.wide:
        return _stacked(path, options)
    if options.time is None or options.wear is None:
        raise _unnamed_columns(path, options)
    names = [options.unit, options.time, options.wear, options.rate]
    table = read_table(path, Wanted([name for name in names if name is not None]), options.sheet)
    if options.unit is not None:
        return table, []
    rows, others = table.columns[0].rows, table.header[len(table.columns) :]
    note = (
        f"All rows were taken as one unit's. If one of the other columns ({_listed(others)}) names "
        "the units, give it as --unit. If each is a unit, give --wide columns."
    )
    # A row is only as filled as its other cells.
    filled = zip(*(column.cells for column in table.columns), strict=True)
    only = Column("unit", ["1" if "".join(map(str, row)).strip() else "" for row in filled], rows)
    return table._replace(columns=[only, *table.columns]), [note] * bool(others)


def _stacked(path: Path, options: LogOptions) -> tuple[Extract, list[str]]:
    key = options.time if options.wide == "columns" else options.unit
    if options.rate is not None and key is None:
        flag = "--time" if options.wide == "columns" else "--unit"
        raise InputError(f"With --rate, name the table's first column too. Give {flag}.")
    names = [name for name in (key, options.rate) if name is not None]
    table, count = read_table(path, Wanted(names, others=True), options.sheet), max(len(names), 1)
    shared, others, wear = table.columns[:count], table.columns[count:], options.wear or "wear"
    if options.wide == "columns":
        columns, left_out = stack_columns(shared, others, wear)
    else:
        columns, left_out = stack_rows(shared, others, table.header[count:], options.time, wear)
    note = f"Columns left out, as they hold no unit's readings: {_listed(left_out)}."
    return table._replace(columns=columns), [note] * bool(left_out)


def _unnamed_columns(path: Path, options: LogOptions) -> InputError:
    message = "Name the log's columns with --time and --wear, and with --unit if it has several."
    try:
        table = read_table(path, Wanted([], others=True), options.sheet)
    except InputError:
        return InputError(f"{message} For a column or a row for each unit, give --wide.")
    rows = [table.header, *zip(*(column.cells[:100] for column in table.columns), strict=True)]
    filled = [[cell for cell in map(printable, row) if cell] for row in rows]
    return InputError(f"{message} It has {_listed(table.header)}. {layout_hint(filled)}".strip())


def _listed(titles: list[str]) -> str:
    return listed([f"{printable(title)!r:.40}" for title in titles], 8)


def _placed_rows(columns: list[Column]) -> tuple[list[Column], dict[str, Ints]]:
    """The columns cut to the rows with a unit and a time, and the numbers of the other rows."""
    units, times = columns[0].cells, columns[1].cells
    words = {cell for cell in times if isinstance(cell, str) and not cell[-1:].isdigit()}
    labels = set(filter(is_summary, words.union(units)))
    nameless = {cell for cell in set(units) if not printable(cell)} | labels
    placed = [
        unit not in nameless and time not in labels and not is_missing(time)
        for unit, time in zip(units, times, strict=True)
    ]
    unread: dict[str, list[int]] = {"summary": [], "blank": [], "no_unit_or_time": []}
    for index in np.flatnonzero(np.logical_not(placed)).tolist():
        # A wide table's titles fill one of the two places in every row.
        cells = [c.cells[index] for c in columns[2 * bool(columns[2].titles) :]]
        kind = "no_unit_or_time" if any(str(cell).strip() for cell in cells) else "blank"
        summary = units[index] in labels or times[index] in labels
        unread["summary" if summary else kind].append(columns[0].rows[index])
    return (
        [column.only(placed) for column in columns],
        {reason: np.unique(numbers).astype(np.int64) for reason, numbers in unread.items()},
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
