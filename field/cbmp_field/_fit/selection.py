"""Fit the simplest model that a log calls for, or the one that the user asks for."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cbmp_field._curve import Curve
from cbmp_field._log import History, Intervals, Log, cut_into_intervals
from .bends import Bends
from .evidence import Finding, gauge_noise, rounding_step, units_differ, with_bends
from .law import LIMITS, WearFit
from .likelihood import fit_wear
from .quasi import NOISE, SPREAD, QuasiLikelihood
from .quasi_intervals import estimates

FEATURES = {"noise": "Gauge noise", "curve": "Wear curve", "unlike": "A rate for each unit"}
# The tests look at about this many intervals of a larger log.
_TESTED = 10_000
# The log-likelihood that further noise must add to that of rounding alone: a test at 1%.
_MORE_THAN_ROUNDING = 2.7


class Request(NamedTuple):
    """What the user and the scenario ask of a fit.

    Attributes:
        base: A law that lends the effect of the load, where the log does not show it.
        given: Values to hold, among idle_wear, wear_exponent and reading_sd.
        curve: One to hold.
        forced: By feature, True to use it and False to leave it out.
        pooled: Why the scenario can have only one rate for all units, if that is so.
    """

    base: Mapping[str, float]
    given: Mapping[str, float] = {}
    curve: Curve | None = None
    failure_level: float | None = None
    forced: Mapping[str, bool] = {}
    pooled: str = ""


class Verdict(NamedTuple):
    used: bool
    why: str
    # What the log shows, whatever was decided.
    finding: Finding


class Fitted(NamedTuple):
    history: History
    fit: WearFit
    verdicts: dict[str, Verdict]


def fit_log(log: Log, request: Request) -> Fitted:
    history = cut_into_intervals(log)
    means = {name: value for name, value in request.given.items() if name in LIMITS}
    plain = fit_wear(history.intervals, request.base, means)
    raw = cut_into_intervals(log, raw=True)
    model, step, verdicts = _judge(raw.intervals, rounding_step(log), plain, request)
    noise, curve, unlike = (verdicts[feature].used for feature in FEATURES)
    differ = verdicts["unlike"].finding.clear and request.forced.get("unlike", True)
    if not (noise or curve or unlike or differ):
        return Fitted(history, plain, verdicts)

    unwanted = {SPREAD: 0.0} if not (unlike or differ) else {}
    unwanted |= {} if noise else {NOISE: 0.0}
    unwanted |= {} if curve else dict.fromkeys(model.bends, 0.0)
    model = model.changed(fixed=unwanted)
    model.limits[NOISE] = step**2 / 12 / model.noise_unit, np.inf
    model = model.on(raw.intervals).reweighted()
    if noise and step and NOISE in model.free:
        rounding = model.changed(fixed={NOISE: model.limits[NOISE][0]}).reweighted()
        model = rounding if model.maximum - rounding.maximum < _MORE_THAN_ROUNDING else model
    fit = estimates(model, plain.loads, int(log.unit.max()) + 1)
    if unlike or not differ:
        return Fitted(raw, fit, verdicts)
    # One law for any unit of the fleet: its wear_sd takes in their differences.
    if noise or curve:
        held = {name: model.at[name] for name in (NOISE, *model.bends)}
        one = model.changed(fixed=held | {SPREAD: 0.0}).reweighted()
        history, plain = raw, estimates(one, plain.loads, 0)
    return Fitted(history, _with_doubts_of(plain, fit), verdicts)


def _judge(
    data: Intervals, step: float, plain: WearFit, request: Request
) -> tuple[QuasiLikelihood, float, dict[str, Verdict]]:
    """The model with everything that may matter, the gauge's step, and what to use."""
    given, forced = request.given, request.forced
    bends = Bends(data, request.failure_level)
    means = {name: value for name, value in given.items() if name in LIMITS}
    model = QuasiLikelihood(_sample(data), plain, means, request.curve or bends)
    noise = {NOISE: given[NOISE] ** 2 / model.noise_unit} if NOISE in given else {}
    several = len(np.unique(model.data.unit)) > 1
    model = model.changed(free=[NOISE] + [SPREAD] * several, fixed=noise).reweighted()
    findings = {"unlike": units_differ(model)}
    if not request.curve:
        # Unlike units would pass for a curve. But a needless spread lets one fit mere jumps.
        alike = several and not (findings["unlike"].clear or findings["unlike"].caution)
        start = model.changed(fixed={SPREAD: 0.0}).reweighted() if alike else model
        bent, findings["curve"] = with_bends(start, bends, forced=forced.get("curve", False))
        if bent.bends:
            model = bent.changed(free=[SPREAD] * several).reweighted()
            findings["unlike"] = units_differ(model)
    if not noise:
        findings["noise"], step = gauge_noise(model, step)
    held = {"noise": bool(given.get(NOISE)), "curve": not (request.curve or model.curve()).flat}
    verdicts = {}
    for feature in FEATURES:
        finding = findings.get(feature, Finding(False, ""))
        used, why, _ = finding
        if feature not in findings:
            used, why = held[feature], "you gave its value"
        elif feature in forced:
            used, why = forced[feature], f"you gave --{'' if forced[feature] else 'no-'}{feature}"
        if feature == "unlike" and used and (request.pooled or not several):
            used, why = False, request.pooled if several else finding.why
        verdicts[feature] = Verdict(used, why, finding)
    return model, step, verdicts


def _sample(data: Intervals) -> Intervals:
    """Evenly chosen units, each from its first reading."""
    if len(data.wear) <= _TESTED:
        return data
    _, firsts, units = np.unique(data.unit, return_index=True, return_inverse=True)
    stride = max(min(math.ceil(len(data.wear) / _TESTED), len(firsts) // 50), 1)
    chosen = units % stride == 0
    longest = _TESTED if chosen.sum() < 2 * _TESTED else 2 * _TESTED * stride // len(firsts)
    return data.only(chosen & (np.arange(len(units)) - firsts[units] < longest))


def _with_doubts_of(pooled: WearFit, by_unit: WearFit) -> WearFit:
    """`pooled`, with intervals no narrower than the differences between units call for."""
    intervals = dict(by_unit.intervals)
    for name, (low, high) in pooled.intervals.items():
        ratio = pooled.parameters[name] / (by_unit.parameters[name] or 1.0)
        other_low, other_high = (ratio * end for end in by_unit.intervals[name])
        intervals[name] = min(low, other_low), max(high, other_high)
    return replace(pooled, intervals=intervals)
