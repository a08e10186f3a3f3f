"""From readings on the gauge's scale to wear from 0, with zeros typed for none left out."""

from dataclasses import replace

import numpy as np

from cbmp_gym import InputError
from cbmp_gym._utils import Bools, Floats, Ints
from .log import NO_ROW, Log
from .scale import Scale


def measured_in_order(log: Log) -> Ints:
    """The readings with a value, by unit and time. At one time, the most worn comes first."""
    order = np.lexsort((-log.wear, log.time, log.unit))
    return order[~np.isnan(log.wear[order])]


def as_wear(log: Log, scale: Scale, new_at_zero: bool) -> Log:
    typed_zero, log = log.wear == 0, replace(log, wear=scale.wear(log.wear), scale=scale)
    skipped = _skipped(log, typed_zero)
    log.wear[skipped] = np.nan
    log = replace(log, skipped=tuple(skipped.tolist()))
    return _with_new_starts(log) if new_at_zero else log


def usual_pace(log: Log, order: Ints) -> float:
    """The wear per time unit over the readings in `order`, without the larger falls."""
    rise, time = np.diff(log.wear[order]), np.diff(log.time[order])
    within = (np.diff(log.unit[order]) == 0) & (rise > -0.2 * np.abs(log.wear[order][:-1]))
    return float(rise[within].sum() / time[within].sum()) if time[within].any() else 0.0


def _skipped(log: Log, typed_zero: Bools) -> Ints:
    """The zeros after which a unit's wear goes on from where it was."""
    order = measured_in_order(log)
    others, places = order[~typed_zero[order]], np.flatnonzero(typed_zero[order])
    following = places - np.arange(len(places))
    inside = (following > 0) & (following < len(others))
    zero, following = order[places[inside]], following[inside]
    before, after, pace = others[following - 1], others[following], usual_pace(log, others)
    wear, time = log.wear, log.time

    def residual(start: Ints, end: Ints) -> Floats:
        return np.abs(wear[end] - wear[start] - pace * (time[end] - time[start]))

    between = (log.unit[before] == log.unit[after]) & (time[zero] < time[after])
    if log.scale.new_level:
        # The gauge's own 0 lies far from both, so a replacement between them is no matter.
        away = np.abs(log.scale.reading(wear[[before, after]])).min(axis=0)
        continued = away > 4 * pace * (time[after] - time[zero])
    else:
        continued = (wear[after] >= 0.8 * wear[before]) & (time[before] < time[zero])
        # Near 0, a reading may truly be 0.
        continued &= residual(zero, after) > residual(before, after) + pace * (
            time[after] - time[zero]
        )
    return zero[between & continued]


def _with_new_starts(log: Log) -> Log:
    if log.dated:
        raise InputError(
            "--new-at-zero needs times that count from new, and dates have no time 0. "
            "Give each unit a row with the date on which it was new."
        )
    if log.time.min() < 0:
        raise InputError(
            f"Row {log.row[log.time.argmin()]} has a time below 0. Correct it, or leave out "
            "--new-at-zero."
        )
    read_then = log.unit[(log.time == 0) & ~np.isnan(log.wear)]
    units = np.setdiff1d(log.unit, read_then)
    zeros = np.zeros(len(units))
    return replace(
        log,
        row=np.r_[np.full(len(units), NO_ROW), log.row],
        unit=np.r_[units, log.unit],
        time=np.r_[zeros, log.time],
        wear=np.r_[zeros, log.wear],
        rate=np.r_[zeros + np.nan, log.rate],
        skipped=tuple(index + len(units) for index in log.skipped),
    )
