"""Signs that the gamma model, or the fit, does not suit a log."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from cbmp_gym._utils import Floats, Ints
from .intervals import History
from .likelihood import EXPONENT_RANGE, WearFit, log_moments
from .log import Log

# A difference is clear when it is both unlikely to be chance and large enough to matter.
_SIGNIFICANCE = 0.001
_NOTICEABLE_SPREAD = 0.1
_FEW_INTERVALS = 20


def doubts(log: Log, history: History, fit: WearFit) -> Iterator[str]:
    yield from _of_model(history, fit)
    yield from _of_readings(log, history)
    yield from _of_curve(log, history, fit)


def _of_model(history: History, fit: WearFit) -> Iterator[str]:
    data = history.intervals
    mean, shape = np.exp(log_moments(fit.parameters, data))
    ratio = np.where(data.censored, np.minimum(data.wear / mean, 1) / 2, data.wear / mean)
    if (pace := _clear_differences(ratio, shape, data.unit)) is not None:
        yield (
            f"The units clearly differ: they wear at {pace.min():.2f} to {pace.max():.2f} times "
            "the fitted rate. The model takes them as identical, so the confidence intervals are "
            "too narrow. If they are of several kinds, fit each kind apart."
        )
        # Slow units last longer, which would otherwise pass for wear that slows with age.
        ratio = ratio / pace[np.unique(data.unit, return_inverse=True)[1]]
    # Running-in shows in the first interval of a path, and wear-out in the oldest third.
    stage = np.searchsorted(np.quantile(data.age, [1 / 3, 2 / 3]), data.age) + (data.age > 0)
    if (pace := _clear_differences(ratio, shape, stage)) is not None:
        yield (
            "Wear is clearly not stationary: from the start of a path to its end, it runs at "
            f"{', '.join(f'{value:.2f}' for value in pace)} times the fitted rate. The model has "
            "one rate for all ages, so consider fitting only the stage that decides maintenance."
        )
    if len(data.wear) < _FEW_INTERVALS:
        yield f"With only {len(data.wear)} intervals, the confidence intervals are rough."


def _clear_differences(ratio: Floats, shape: Floats, groups: Ints) -> Floats | None:
    """Each group's wear relative to the fit, if the groups clearly differ."""
    groups = np.unique(groups, return_inverse=True)[1]
    weight = np.bincount(groups, shape)
    if not 1 < len(weight) < len(ratio):
        return None
    pace = np.bincount(groups, shape * ratio) / weight
    between, freedom = weight @ (pace - 1) ** 2, len(weight) - 1
    within = shape @ (ratio - pace[groups]) ** 2 / (len(ratio) - len(weight))
    # An F test, with fewer degrees of freedom for the heavy tails of gammas with a small shape.
    effective = freedom / np.mean(1 + 3 / weight)
    chance = special.fdtrc(
        effective, len(ratio) - len(weight), between / freedom / max(float(within), 1e-12)
    )
    noticeable = between - freedom * within > _NOTICEABLE_SPREAD**2 * weight.sum()
    return pace if chance < _SIGNIFICANCE and noticeable else None


def _of_readings(log: Log, history: History) -> Iterator[str]:
    rows = history.rows
    if len(rows["too_close"]) or len(rows["dip"]) > 0.05 * len(rows["used"]):
        yield (
            "Many readings show no rise or a fall. wear_sd includes the measurement error behind "
            "that, so it may overstate how much true wear varies."
        )
    if np.nanmax(log.wear) > 3 * np.quantile(log.wear[log.wear > 0], 0.9):
        yield (
            f"Row {log.row[np.nanargmax(log.wear)]} has a wear of {np.nanmax(log.wear):g}, far "
            "above most readings. It was taken as true; check it for a typing error."
        )
    lone = np.flatnonzero(np.bincount(log.unit)[log.unit] == 1)
    if len(lone):
        yield (
            f"Units with a single row add nothing: {len(lone)}, the first at row "
            f"{log.row[lone[0]]}. Check that their names are spelt as in the other rows."
        )
    if lost := len(rows["no_unit_or_time"]) + len(rows["no_rate"]):
        yield f"Rows left out for want of a unit, a time or a load: {lost}."


def _of_curve(log: Log, history: History, fit: WearFit) -> Iterator[str]:
    if (highest := history.intervals.span_rate.max()) < 0.9 and log.max_rate:
        yield (
            f"The highest load is {highest * log.max_rate:g} and full load is {log.max_rate:g}, so "
            "full_wear and wear_sd are extrapolated. If full load is another, give --max-rate."
        )
    if "wear_exponent" in fit.intervals:
        low, high = fit.intervals["wear_exponent"]
        least, most = EXPONENT_RANGE
        if high > 10 * low or not 1.01 * least < fit.parameters["wear_exponent"] < 0.99 * most:
            yield (
                "The log hardly determines wear_exponent. Add readings at other loads, or hold it "
                "with --set wear_exponent=VALUE."
            )
