"""Put the readings in order, and find the replacements. A path is a unit between two of them."""

from typing import NamedTuple

import numpy as np

from cbmp_gym import InputError
from cbmp_gym._utils import Bools, Ints
from .log import Log

_ONE_UNIT = " If the log has several units, name their column with --unit."


class Paths(NamedTuple):
    """A log's readings in order, and where each path starts.

    Attributes:
        order: The log's rows by unit and time, without the `duplicates`.
        measured: (readings,) the places in `order` that have a reading.
        first, replaced: (readings,) whether each is its unit's first, or follows a replacement.
    """

    order: Ints
    duplicates: Ints
    measured: Ints
    first: Bools
    replaced: Bools


def find_paths(log: Log) -> Paths:
    order, duplicates = _sort(log)
    measured = np.flatnonzero(~np.isnan(log.wear[order]))
    readings = order[measured]
    first = np.diff(log.unit[readings], prepend=-1) != 0
    replaced = _replacements(log, readings, first) if len(readings) else first
    return Paths(order, duplicates, measured, first, replaced)


def _sort(log: Log) -> tuple[Ints, Ints]:
    """The rows in order of unit and time, and apart from them those that add nothing."""
    # At one time, the reading before a replacement precedes the one after it.
    order = np.lexsort((log.rate, -log.wear, log.time, log.unit))
    _refuse_restarting_time(log, order)
    wear, rate = log.wear[order], log.rate[order]
    same_time = (np.diff(log.unit[order]) == 0) & (np.diff(log.time[order]) == 0)
    repeats = same_time & (np.isnan(wear[1:]) | (np.diff(wear) == 0))
    if (conflicts := repeats & (np.abs(np.diff(rate)) > 0)).any():
        raise _conflict(log, order, int(conflicts.argmax()), "load")
    repeats = np.r_[False, repeats]
    return order[~repeats], order[repeats]


def _conflict(log: Log, order: Ints, index: int, quantity: str) -> InputError:
    one, other = sorted(log.row[order[index : index + 2]])
    return InputError(
        f"Rows {one} and {other} have the same unit and time but differ in {quantity}. "
        "Keep one of them, or correct the unit or the time." + _ONE_UNIT * (len(log.names) == 1)
    )


def _refuse_restarting_time(log: Log, by_time: Ints) -> None:
    """Sorting would interleave the lives of a unit whose clock restarts at each replacement."""
    as_filed = np.argsort(log.unit, kind="stable")
    same_unit = np.diff(log.unit[as_filed]) == 0
    back = same_unit & (np.diff(log.time[as_filed]) < 0)
    filed, ordered = ((same_unit & (np.diff(log.wear[o]) < 0)).sum() for o in (as_filed, by_time))
    if 0 < back.sum() <= same_unit.sum() / 3 and ordered > filed + back.sum():
        raise InputError(
            f"Row {log.row[as_filed[back.argmax() + 1]]}: the unit's time starts again. Count time "
            "on through replacements, or give each new part a unit name of its own."
            + _ONE_UNIT
            * (len(log.names) == 1)
        )


def _replacements(log: Log, readings: Ints, first: Bools) -> Bools:
    """Which readings follow a replacement. A fall that could be either kind is refused."""
    wear, rows, max_dip = log.wear[readings], log.row[readings], log.max_dip
    before = np.r_[wear[0], wear[:-1]]
    fall = np.where(first, 0, before - wear)
    high = np.quantile(wear[wear > 0], 0.95, method="lower") if wear.max() > 0 else 0.0
    # Where small falls are common the gauge is noisy, and now and then gives a larger one.
    dips = fall[(fall > 0) & (wear > before / 2)]
    noisy = len(dips) >= max(3, 0.02 * len(wear))
    error = min(7 * np.median(dips), 0.3 * high) if noisy else 0.0
    if wear.min() < -max(0.1 * high, max_dip or 0, error):
        reading, new = log.scale.reading(wear.min()), log.scale.new_level
        beyond = f"{'above' if log.scale.falling else 'below'} {f'{new:g}' if new else 'zero'}"
        raise InputError(
            f"Row {rows[wear.argmin()]}, column {log.wear_name!r}: {reading:g} is well {beyond}. "
            "Give a new part's reading with --new-level, and leave a missing reading empty."
        )
    if max_dip is not None:
        replaced = fall > max_dip * (1 + 1e-9)
    else:
        replaced = (wear < before / 2) & (fall > max(0.05 * high, error))
    if (conflicts := (np.diff(log.time[readings]) == 0) & ~(first | replaced)[1:]).any():
        raise _conflict(log, readings, int(conflicts.argmax()), "wear")
    doubtful = ~replaced & (fall > np.maximum(max(0.1 * high, error), 0.2 * before))
    if max_dip is None and doubtful.any():
        index = doubtful.argmax()
        old, new = log.scale.reading(np.array([before[index], wear[index]]))
        raise InputError(
            f"Row {rows[index]}, column {log.wear_name!r}: the {'rise' if new > old else 'fall'} "
            f"from {old:g} to {new:g} may be a replacement or measurement error. Give --max-dip, "
            "the largest such change that is measurement error."
            + " If a new part does not read 0, give --new-level."
            * (not log.scale.new_level)
        )
    return replaced
