"""Signs that the model, or the fit, does not suit a log."""

from collections.abc import Iterator

import numpy as np

from cbmp_field._log import History, Log
from cbmp_field._words import listed
from cbmp_gym._utils import Ints
from .law import EXPONENT_RANGE, WearFit
from .selection import Fitted

_FEW_INTERVALS = 20
_LEFT_OUT = {
    "noise": "The gauge is clearly noisy, and wear_sd includes that",
    "curve": "Wear is clearly not stationary, so lives from this fit can be far out",
    "unlike": "The units clearly differ, so real lives spread wider than the fit's",
}
_ROWS_SHOWN = 6


def doubts(log: Log, fitted: Fitted, failure_level: float | None = None) -> Iterator[str]:
    yield from _of_model(fitted)
    yield from log.notes
    yield from _of_readings(log, fitted)
    yield from _of_loads(log, fitted.history, fitted.fit)
    if failure_level:
        yield from _of_failure(log, fitted.fit, failure_level)


def listed_rows(rows: Ints) -> str:
    return f"row {listed(np.unique(rows).tolist(), _ROWS_SHOWN)}"


def _of_model(fitted: Fitted) -> Iterator[str]:
    for feature, (used, why, finding) in fitted.verdicts.items():
        if finding.clear and not used:
            yield f"{_LEFT_OUT[feature]}: {finding.why}. The fit leaves that out, because {why}."
        elif finding.caution and not used:
            yield finding.caution
    low, high = fitted.fit.intervals["wear_sd"]
    if high > 5 * low:
        yield (
            f"The log hardly determines wear_sd, which may lie anywhere from {low:.2g} to "
            f"{high:.2g}. The spread of lives and the chances of failure are rough."
        )
    if (count := len(fitted.history.intervals.wear)) < _FEW_INTERVALS:
        yield f"With only {count} intervals, the confidence intervals are rough."


def _of_readings(log: Log, fitted: Fitted) -> Iterator[str]:
    rows = fitted.history.rows
    mended = len(rows["too_close"]) or len(rows["dip"]) > 0.05 * len(rows["used"])
    if mended and not fitted.verdicts["noise"].used:
        yield (
            "Many readings show no wear, or less than before. wear_sd includes the measurement "
            "error behind that, so it may overstate how much true wear varies. Try --noise."
        )
    if np.nanmax(log.wear) > 3 * np.quantile(log.wear[log.wear > 0], 0.9):
        yield (
            f"Row {log.row[np.nanargmax(log.wear)]} reads "
            f"{log.scale.reading(np.nanmax(log.wear)):g}, far beyond most readings. It was taken "
            "as true; check it for a typing error."
        )
    if len(rows["zero"]):
        yield f"A 0 amid higher readings was taken as no reading ({listed_rows(rows['zero'])})."
    if len(rows["summary"]):
        yield f"Totals and averages were left out ({listed_rows(rows['summary'])})."
    lone = np.flatnonzero(np.bincount(log.unit)[log.unit] == 1)
    if len(lone):
        yield (
            f"Units with a single row add nothing: {len(lone)}, the first at row "
            f"{log.row[lone[0]]}. Check that their names are spelt as in the other rows. If the "
            "units were new at time 0, give --new-at-zero."
        )
    if lost := len(rows["no_unit_or_time"]) + len(rows["no_rate"]):
        yield f"Rows left out for want of a unit, a time or a load: {lost}."


def _of_failure(log: Log, fit: WearFit, failure_level: float) -> Iterator[str]:
    if np.nanmedian(log.wear) > failure_level:
        yield "Most readings are past the failure level. Give both in the same unit."
    share = np.nanmax(log.wear) / failure_level
    if fit.curve and share < 0.8:
        yield (
            f"The readings cover only {share:.0%} of the way to failure. The wear curve is taken "
            "as flat beyond them, so lives are too long if wear goes on speeding up."
        )


def _of_loads(log: Log, history: History, fit: WearFit) -> Iterator[str]:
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
