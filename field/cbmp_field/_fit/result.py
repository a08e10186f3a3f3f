"""From a log and a starting point to a fitted problem, with the source of each value."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cbmp_field._curve import Curve
from cbmp_field._log import (
    Log,
    LogOptions,
    Scale,
    as_wear,
    doubt_about_start,
    find_units,
    require_rising,
)
from cbmp_field._scenario import SOURCES, About, Notes, Start, complete, lag_per_period
from cbmp_field._words import rounded
from cbmp_gym import InputError
from .checks import doubts
from .law import WearFit
from .selection import Fitted, Request, fit_log

_HELD = ("idle_wear", "wear_exponent", "reading_sd")
_SCALED_BY_PACE = ("full_wear", "wear_sd", "idle_wear")
_GRID = ("period", "levels", "rate_steps", "rounding")
# The fleet agent takes this many kinds of unit.
_MOST_KINDS = 64
_NOTICEABLE_LAG = 0.06


class ScenarioFit(NamedTuple):
    """`parameters` is the whole problem if there is a failure level, and else its wear."""

    log: Log
    fitted: Fitted
    parameters: dict[str, Any]
    notes: Notes


def fit_scenario(
    log: Log, options: LogOptions, start: Start, chosen: Sequence[str], forced: Mapping[str, bool]
) -> ScenarioFit:
    """`log` is as it was read, and `chosen` names the units that the scenario is for."""
    own, scale = dict(start.own), start.scale
    if scale and "failure_level" not in own:
        scale = scale._replace(falling=bool(np.nanmedian(log.wear) < scale.new_level))
    log = as_wear(log, scale or Scale(), options.new_at_zero)
    require_rising(log, stated=scale is not None)
    cautions = [] if scale else [doubt_about_start(log, lives_matter="failure_level" in own)]
    units, pooled = _units_of(log, start, chosen, own)
    failure = float(np.max(own["failure_level"])) if "failure_level" in own else None
    held = {name: own[name] for name in _HELD if np.ndim(own.get(name, [])) == 0}
    curve = Curve(own["wear_curve"], failure or 1.0) if "wear_curve" in own else None
    fitted = fit_log(log, Request(start.law, held, curve, failure, forced, pooled))
    cautions += doubts(log, fitted, failure)

    found = _law_of(fitted.fit, units, own.get("failure_level"), "units" in start.base.parameters)
    for name in sorted(own.keys() & found.keys() - {*held, "units", "wear_curve"}):
        cautions.append(
            f"Your own {name} was kept, where the log gives {np.mean(found[name]):.4g}. "
            "Delete its line to take the log's."
        )
    parameters = found | own
    if failure:
        spacing = float(np.median(fitted.history.intervals.span_length))
        parameters = complete(start.base, parameters, spacing, start.period).parameters
        if (lag := lag_per_period(parameters) * parameters["period"]) > _NOTICEABLE_LAG:
            cautions.append(
                f"The wear rate changes much within one period, so the policy's model may be out "
                f"by {lag:.0%} of a life. Give a shorter --period."
            )
    estimated = fitted.fit.intervals.keys() | found.keys() & {"units", "wear_curve", "reading_sd"}
    wrote: dict[str, dict[str, Any]] = {source: {} for source in SOURCES}
    for name, value in parameters.items():
        source = "fitted" if name in estimated else "grid" if name in _GRID else "placeholders"
        wrote["given" if name in own else source][name] = value
    # A value that says "none" is at its default, and must still count at the next fit.
    stated = own.keys() & {"reading_sd", "wear_curve", "rounding"}
    wrote["given"] |= {name: own[name] for name in stated}
    about = About(
        names=tuple(log.names[unit] for unit in units),
        time_unit=log.time_unit,
        wear_unit=log.wear_unit,
        new_level=scale.new_level if scale else None,
        falling=log.scale.falling,
    )
    options = options.replace(max_rate=log.max_rate)
    return ScenarioFit(
        log, fitted, parameters, Notes(about, options, (*filter(None, cautions),), wrote)
    )


def _units_of(
    log: Log, start: Start, chosen: Sequence[str], own: dict[str, Any]
) -> tuple[list[int], str]:
    """The log's units that the scenario is for, and why they must share one rate, if so.

    Choosing units sets their number in `own`.
    """
    base, every = start.base, list(range(len(log.names)))
    is_fleet = "units" in base.parameters
    if not chosen and start.names and set(start.names) <= set(log.names):
        chosen = start.names
    if chosen:
        units = find_units(log.names, chosen)
        if not is_fleet and len(units) > 1:
            raise InputError(
                f"{base.name} has one unit. Name one with --for, or give --problem load-sharing."
            )
        own |= {"units": len(units)} if is_fleet else {}
        return units, ""
    if not is_fleet:
        return every, f"{base.name} has one unit; name it with --for" * (len(every) > 1)
    of_each = ("capacity", "failure_level", "preventive_cost", "corrective_cost")
    listed = [len(own[name]) for name in of_each if isinstance(own.get(name), list)]
    count = own.get("units", [*listed, len(every)][0])
    why = f"the problem has {count} units and the log {len(every)}; choose them with --for"
    return every, why * (count != len(every))


def _law_of(fit: WearFit, units: list[int], failure_level: Any, is_fleet: bool) -> dict[str, Any]:
    """The problem's parameters of wear, for these `units` of the log."""
    law: dict[str, Any] = dict(fit.parameters)
    if fit.curve:
        ends = np.atleast_1d(fit.curve.top if failure_level is None else failure_level)
        knots = np.linspace(0, ends, len(fit.curve.multipliers), axis=1)
        curves = [[rounded(speed, 4) for speed in row] for row in fit.curve.speed_at(knots)]
        law["wear_curve"] = curves if np.ptp(ends) else curves[0]
    if fit.paces is not None:
        paces = fit.paces[units]
        if len(paces) > _MOST_KINDS and (step := np.ptp(np.log(paces)) / (_MOST_KINDS - 2)):
            paces = np.exp((np.log(paces) / step).round() * step)
        for name in _SCALED_BY_PACE:
            values = (law[name] * paces).tolist()
            law[name] = values if is_fleet else values[0]
        law |= {"units": len(units)} if is_fleet else {}
    return law
