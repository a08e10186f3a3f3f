"""From readings to the wear over intervals, with an account of every row.

Dropping the increments that are not positive would overstate wear. A reading that dips is
therefore bridged: its interval joins the next, which keeps the total wear and the total time.
An interval without a rise is censored: its wear was too small to see. A model with gauge noise
needs neither, and takes the readings as they are.
"""

from dataclasses import dataclass

import numpy as np

from cbmp_gym import InputError
from cbmp_gym._utils import Array, Floats, Ints
from .log import NO_ROW, Log
from .paths import find_paths

TREATMENTS = {
    "used": "used as measured",
    "first": "a unit's first reading: the start of its path",
    "replacement": "a replacement: starts a new path; the interval before it is left out",
    "no_rise": "no rise: counted as wear too small to measure",
    "dip": "a dip, taken as measurement error: its interval joins the next",
    "too_close": "too close to the last to show wear: its interval joins the next",
    "no_wear": "no wear reading: its interval joins the next, if there is one",
    "zero": "a 0 amid higher readings, taken as no reading: its interval joins the next",
    "no_rate": "the load is missing: its interval is left out",
    "duplicate": "repeats another row: left out",
    "summary": "a total or an average: left out",
    "no_unit_or_time": "no unit or no time: left out",
    "blank": "blank, or the header again",
}
_CODE = {name: code for code, name in enumerate(TREATMENTS)}
# Past these shares of falls, or of falls and ties, neighbouring readings show mostly error.
_MOST_FALLS, _MOST_WITHOUT_RISE = 0.1, 0.25
_FEWEST_AFTER_THINNING = 20


@dataclass(frozen=True)
class Intervals:
    # (intervals,), in order of unit and time.
    unit: Ints
    # The reading at its beginning, and whether the interval before did not end with that.
    start: Floats
    fresh: Array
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

    def only(self, kept: Array) -> "Intervals":
        """Those that are `kept` (intervals,), which leaves no gap within a unit."""
        spans, numbers = kept[self.span_interval], np.cumsum(kept) - 1
        parts = {
            name: part[spans if name.startswith("span") else kept]
            for name, part in vars(self).items()
        }
        return Intervals(**parts | {"span_interval": numbers[parts["span_interval"]]})


@dataclass(frozen=True)
class History:
    intervals: Intervals
    rows: dict[str, Ints]
    # (readings,): indices into the log in order of unit and time, and the path of each.
    order: Ints
    path: Ints


def cut_into_intervals(log: Log, *, raw: bool = False) -> History:
    """With `raw`, no reading is bridged and no interval censored."""
    order, duplicates, measured, first, replaced = find_paths(log)
    treatment = np.full(len(log.row), _CODE["no_wear"])
    treatment[duplicates], treatment[list(log.skipped)] = _CODE["duplicate"], _CODE["zero"]
    readings = order[measured]
    if len(readings) < 2 or not (log.wear[readings] > 0).any():
        raise too_few_intervals(0)
    starts = first | replaced
    path, ends = np.cumsum(starts) - 1, np.r_[starts[1:], True]
    # Rounded, so that the residue of a spreadsheet's arithmetic is not taken for wear.
    size = np.nanmax(log.wear) + abs(log.scale.new_level)
    wear = log.wear[readings].round(13 - int(np.log10(size)))

    if raw:
        spaced = kept = np.ones(len(wear), dtype=bool)
    else:
        spaced = _spaced_readings(wear, starts, log.rate[readings] != 0)
        kept = spaced.copy()
        kept[spaced] = _at_running_maximum(wear[spaced], path[spaced])
        kept |= ends
    points = np.flatnonzero(kept)
    closes = ~starts[points[1:]]
    begin, end = points[:-1][closes], points[1:][closes]

    unknown_rates = np.cumsum(np.isnan(log.rate[order]))
    known = unknown_rates[measured[end]] == unknown_rates[measured[begin]]
    treatment[readings] = np.where(spaced, _CODE["dip"], _CODE["too_close"])
    treatment[readings[end[~known]]] = _CODE["no_rate"]
    begin, end = begin[known], end[known]
    rise = wear[end] - wear[begin]
    if not (rise > 0).any():
        raise too_few_intervals(0)
    censored = (rise <= 0) & (not raw)
    # Each row's span belongs to the first interval that ends at or after it, if that has begun.
    owner = np.searchsorted(measured[end], np.arange(measured[end[-1]] + 1))
    spans = np.flatnonzero(np.arange(len(owner)) > measured[begin][owner])
    treatment[readings[end]] = np.where(censored, _CODE["no_rise"], _CODE["used"])
    treatment[readings[first]] = _CODE["first"]
    treatment[readings[replaced]] = _CODE["replacement"]

    intervals = Intervals(
        unit=log.unit[readings[end]],
        start=wear[begin],
        fresh=begin != np.r_[-1, end[:-1]],
        # Unseen wear is under half the finest step seen, or under the error that a fall reveals.
        wear=np.where(censored, np.maximum(rise[rise > 0].min() / 2, -rise), rise),
        censored=censored,
        span_interval=owner[spans],
        span_length=log.time[order[spans]] - log.time[order[spans - 1]],
        span_rate=log.rate[order[spans]],
    )
    treatment[log.row == NO_ROW] = -1
    rows = {name: log.row[treatment == code] for name, code in _CODE.items()} | log.unread
    paths = path[np.maximum(np.searchsorted(measured, np.arange(len(order)), "right") - 1, 0)]
    inside = np.arange(len(order))
    inside = (inside >= measured[starts][paths]) & (inside <= measured[ends][paths])
    return History(intervals, rows, order[inside], paths[inside])


def too_few_intervals(count: int) -> InputError:
    return InputError(
        f"The log has {count} usable intervals over which wear rises, too few to fit. Check the "
        "columns, and give each unit several readings, with its name on every row. If the units "
        "were new at time 0, give --new-at-zero."
    )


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
