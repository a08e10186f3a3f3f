"""From readings to the wear over intervals, with an account of every row.

Dropping the increments that are not positive would overstate wear. A reading that dips is
therefore bridged: its interval joins the next, which keeps the total wear and the total time.
An interval without a rise is censored: its wear was too small to see.
"""

from dataclasses import dataclass

import numpy as np

from cbmp_gym import InputError
from cbmp_gym._utils import Array, Floats, Ints
from .log import Log

TREATMENTS = {
    "used": "wear rose: used as measured",
    "first": "a unit's first reading: the start of its path",
    "replacement": "a replacement: starts a new path; the interval before it is left out",
    "no_rise": "no rise: counted as wear too small to measure",
    "dip": "a dip, taken as measurement error: its interval joins the next",
    "too_close": "too close to the last to show wear: its interval joins the next",
    "no_wear": "no wear reading: its interval joins the next, if there is one",
    "no_rate": "the load is missing: its interval is left out",
    "duplicate": "repeats another row: left out",
    "no_unit_or_time": "no unit or no time: left out",
    "blank": "blank, or the header again",
}
_CODE = {name: code for code, name in enumerate(TREATMENTS)}
# Past these shares of falls, or of falls and ties, neighbouring readings show mostly error.
_MOST_FALLS, _MOST_WITHOUT_RISE = 0.1, 0.25
_FEWEST_AFTER_THINNING = 20


@dataclass(frozen=True)
class Intervals:
    # (intervals,), in order of unit and time. A path is one unit between two replacements.
    row: Ints
    unit: Ints
    path: Ints
    age: Floats
    # Where `censored`, the most that the wear can have been.
    wear: Floats
    censored: Array
    # (spans,): the stretches of constant load that make up the intervals.
    span_interval: Ints
    span_length: Floats
    span_rate: Floats

    def total(self, per_time: Floats) -> Floats:
        """The integral over each interval of a quantity given for each span."""
        totals = np.bincount(self.span_interval, per_time * self.span_length, len(self.wear))
        return np.asarray(totals, dtype=np.float64)


@dataclass(frozen=True)
class History:
    intervals: Intervals
    rows: dict[str, Ints]
    # (readings,): indices into the log in order of unit and time, and the path of each.
    order: Ints
    path: Ints


def cut_into_intervals(log: Log, max_dip: float | None = None) -> History:
    treatment = np.full(len(log.row), _CODE["no_wear"])
    order, duplicates = _sort(log)
    treatment[duplicates] = _CODE["duplicate"]
    # Positions in `order` of the rows that have a wear reading.
    measured = np.flatnonzero(~np.isnan(log.wear[order]))
    readings = order[measured]
    if len(readings) < 2 or not (log.wear[readings] > 0).any():
        raise too_few_intervals(0)
    first = np.r_[True, np.diff(log.unit[readings]) != 0]
    replaced = _replacements(log, readings, first, max_dip)
    starts = first | replaced
    path = np.cumsum(starts) - 1
    # Rounded, so that the residue of a spreadsheet's arithmetic is not taken for wear.
    wear = log.wear[readings].round(13 - int(np.log10(np.nanmax(log.wear))))

    spaced = _spaced_readings(wear, starts, log.rate[readings] != 0)
    kept = spaced.copy()
    kept[spaced] = _at_running_maximum(wear[spaced], path[spaced])
    kept |= np.r_[starts[1:], True]
    points = np.flatnonzero(kept)
    closes = ~starts[points[1:]]
    begin, end = points[:-1][closes], points[1:][closes]

    unknown_rates = np.cumsum(np.isnan(log.rate[order]))
    known = unknown_rates[measured[end]] == unknown_rates[measured[begin]]
    treatment[readings] = np.where(spaced, _CODE["dip"], _CODE["too_close"])
    treatment[readings[end[~known]]] = _CODE["no_rate"]
    begin, end = begin[known], end[known]
    rise = wear[end] - wear[begin]
    censored = rise <= 0
    if censored.all():
        raise too_few_intervals(0)
    # Each row's span belongs to the first interval that ends at or after it, if that has begun.
    owner = np.searchsorted(measured[end], np.arange(measured[end[-1]] + 1))
    spans = np.flatnonzero(np.arange(len(owner)) > measured[begin][owner])
    treatment[readings[end]] = np.where(censored, _CODE["no_rise"], _CODE["used"])
    treatment[readings[first]] = _CODE["first"]
    treatment[readings[replaced]] = _CODE["replacement"]

    time = log.time[readings]
    intervals = Intervals(
        row=log.row[readings[end]],
        unit=log.unit[readings[end]],
        path=path[end],
        age=time[begin] - time[starts][path[begin]],
        # Unseen wear is under half the finest step seen, or under the error that a fall reveals.
        wear=np.where(censored, np.maximum(rise[~censored].min() / 2, -rise), rise),
        censored=censored,
        span_interval=owner[spans],
        span_length=log.time[order[spans]] - log.time[order[spans - 1]],
        span_rate=log.rate[order[spans]],
    )
    rows = {name: log.row[treatment == code] for name, code in _CODE.items()} | log.unread
    paths = path[np.maximum(np.searchsorted(measured, np.arange(len(order)), "right") - 1, 0)]
    inside = np.arange(len(order))
    inside = (inside >= measured[starts][paths]) & (
        inside <= measured[np.r_[starts[1:], True]][paths]
    )
    return History(intervals, rows, order[inside], paths[inside])


def too_few_intervals(count: int) -> InputError:
    return InputError(
        f"The log has {count} usable intervals over which wear rises, too few to fit. Check the "
        "columns, and give each unit several readings, with its name on every row."
    )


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
        "Keep one of them, or correct the unit or the time."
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
        )


def _replacements(log: Log, readings: Ints, first: Array, max_dip: float | None) -> Array:
    """Which readings follow a replacement. A fall that could be either kind is refused."""
    wear, rows = log.wear[readings], log.row[readings]
    before = np.r_[wear[0], wear[:-1]]
    fall = np.where(first, 0, before - wear)
    high = np.quantile(wear[wear > 0], 0.95, method="lower")
    if wear.min() < -max(0.1 * high, max_dip or 0):
        raise InputError(
            f"Row {rows[wear.argmin()]}, column {log.wear_name!r}: {wear.min():g} is well below "
            "zero. Measure wear upwards from 0 when new, and leave a missing reading empty."
        )
    if (fall > 0).sum() > 2 * (fall < 0).sum() + 2:
        raise InputError(
            f"Column {log.wear_name!r} mostly falls with time. Give the wear so far, which rises "
            "from 0 when new, and not what remains."
        )
    if max_dip is not None:
        replaced = fall > max_dip * (1 + 1e-9)
    else:
        replaced = (wear < before / 2) & (fall > 0.05 * high)
    if (conflicts := (np.diff(log.time[readings]) == 0) & ~(first | replaced)[1:]).any():
        raise _conflict(log, readings, int(conflicts.argmax()), "wear")
    doubtful = ~replaced & (fall > np.maximum(0.1 * high, 0.2 * before))
    if max_dip is None and doubtful.any():
        index = doubtful.argmax()
        raise InputError(
            f"Row {rows[index]}, column {log.wear_name!r}: the fall from {before[index]:g} to "
            f"{wear[index]:g} may be a replacement or measurement error. Give --max-dip, the "
            "largest fall that is measurement error."
        )
    return replaced


def _spaced_readings(wear: Floats, starts: Array, loaded: Array) -> Array:
    """Every reading, or every 2nd, 4th ... of each path: the first choice at which wear shows."""
    index = np.arange(len(wear))
    position = index - np.maximum.accumulate(np.where(starts, index, 0))
    ends = np.r_[starts[1:], True]
    spaced, step = np.ones(len(wear), dtype=bool), 1
    while True:
        rise = np.diff(wear[spaced])[(~starts & loaded)[spaced][1:]]
        falls, without_rise = (rise < 0).sum(), (rise <= 0).sum()
        if falls <= _MOST_FALLS * len(rise) and without_rise <= _MOST_WITHOUT_RISE * len(rise):
            return spaced
        step *= 2
        wider = (position % step == 0) | ends
        if (wider & ~starts).sum() < _FEWEST_AFTER_THINNING or step > 2 * position.max():
            return spaced
        spaced = wider


def _at_running_maximum(wear: Floats, path: Ints) -> Array:
    # Whole-number ranks, offset by path, let one exact running maximum serve all the paths.
    rank = np.unique(wear, return_inverse=True)[1] + path * len(wear)
    return rank == np.maximum.accumulate(rank)
