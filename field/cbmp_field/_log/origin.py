"""Signs that a log's readings do not rise from the level that was taken for new."""

import numpy as np

from cbmp_gym import InputError
from .log import Log
from .readings import measured_in_order, usual_pace

_REMEDY = "Give a new part's reading with --new-level"


def require_rising(log: Log, *, stated: bool) -> None:
    """Refuse wear that falls with time. A new level that was `stated` takes stronger evidence."""
    order = measured_in_order(log)
    moves = np.diff(log.wear[order])[np.diff(log.unit[order]) == 0]
    rises, falls = np.count_nonzero(moves > 0), np.count_nonzero(moves < 0)
    most = min(2 * rises + 2 if stated else 1.5 * rises + 1, rises + 3.5 * np.sqrt(rises + falls))
    if falls > most and not stated:
        raise InputError(
            f"Column {log.wear_name!r} mostly falls with time, as a thickness or a capacity does. "
            f"{_REMEDY}, and a --failure-level below that."
        )
    if falls > most:
        raise InputError(
            f"Column {log.wear_name!r} mostly {'rises' if log.scale.falling else 'falls'} with "
            "time, away from failure. Check --new-level and --failure-level."
        )


def doubt_about_start(log: Log, *, lives_matter: bool) -> str | None:
    """A doubt if no reading is near 0. It is an error if 0 is clearly not new, and that matters."""
    order = measured_in_order(log)
    wear, time = log.wear[order], log.time[order]
    if len(wear) < 2 or wear.min() <= 0.1 * np.quantile(wear, 0.95):
        return None
    first = np.diff(log.unit[order], prepend=-1) != 0
    moves, start = np.diff(wear)[~first[1:]], float(np.median(wear[first]))
    began, step = float(np.median(time[first])), np.median(np.abs(moves)) if len(moves) else np.inf
    # A first reading may simply have been taken after some use.
    since_new = abs(start - usual_pace(log, order) * began) < start / 2 and not log.dated
    if since_new or (wear.min() < 1.5 * step and (log.dated or began)):
        return None
    doubt = (
        f"No reading of {log.wear_name!r} is near 0, which is taken as new: the lowest is "
        f"{wear.min():g}. {_REMEDY}, or give --new-level 0 if these parts were already worn."
    )
    low, span = wear.min(), np.ptp(wear)
    renewed = (np.diff(wear) < -span / 2) & ~first[1:]
    alike = first.sum() > 1 and np.ptp(wear[first]) < 0.1 * min(low, 2 * span)
    if renewed.any() or (alike and lives_matter):
        raise InputError(doubt)
    return doubt
