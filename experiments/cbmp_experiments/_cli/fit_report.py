"""What `cbmp fit` prints."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cbmp_field._curve import Curve
from cbmp_field._fit import FEATURES, ScenarioFit, listed_rows
from cbmp_field._lives import GammaLife, GammaProcess
from cbmp_field._log import TREATMENTS, Log
from cbmp_field._scenario import SOURCES
from cbmp_field._words import listed, rough, time_text
from cbmp_gym._utils import Ints
from .output import assignments_text, number, print_table, say

_UNITS_SHOWN = 12


def keys(result: ScenarioFit) -> dict[str, Any]:
    log, (history, fit, verdicts), parameters, notes = result
    paces = {} if fit.paces is None else dict(zip(log.names, fit.paces, strict=True))
    return {
        "parameters": parameters,
        "estimates": fit.parameters,
        "intervals": fit.intervals,
        "placeholders": list(notes.wrote["placeholders"]),
        "features": {name: {"used": v.used, "why": v.why} for name, v in verdicts.items()},
        "paces": paces,
        "curve_end": fit.curve and fit.curve.top,
        "life": _life(result),
        "log_likelihood": fit.log_likelihood,
        **notes.about.model_dump(),
        "max_rate": log.max_rate,
        "rows": history.rows,
        "warnings": notes.warnings,
    }


def units_text(log: Log) -> str:
    load = f"Rate 1 is a load of {log.max_rate:g}." if log.max_rate else "Rate 1 is the log's load."
    new, falling = log.scale
    way = f", counted {'down' if falling else 'up'} from {new:g}" * bool(new or falling)
    return f"Wear is in the unit of {log.wear_name!r}{way}, and time in {log.time_unit!r}. {load}"


def print_result(problem: str, result: ScenarioFit) -> None:
    _print_account(result.fitted.history.rows)
    _print_model(result)
    _print_estimates(result)
    sources = result.notes.wrote
    if "failure_level" in sources["given"]:
        print(f"\nProblem: {problem}")
        for source in ("given", "grid", "placeholders"):
            if sources[source]:
                say(f"{SOURCES[source]}: {assignments_text(sources[source])}")


def _print_account(rows: Mapping[str, Ints]) -> None:
    for name, numbers in rows.items():
        if len(numbers):
            where = "" if name in ("used", "first") else f" ({listed_rows(numbers)})"
            print(f"{len(numbers):>9,}  {TREATMENTS[name]}{where}")
    print(f"{sum(map(len, rows.values())):>9,}  in all, taken in order of unit and time\n")


def _print_model(result: ScenarioFit) -> None:
    log, (_, fit, verdicts) = result.log, result.fitted
    names = list(log.names)
    if fit.paces is not None:
        names = [f"{name} (x{pace:.2f})" for name, pace in zip(names, fit.paces, strict=True)]
    if len(log.names) > 1:
        say(f"{len(names):,} units: {listed(names, _UNITS_SHOWN)}")
    for feature, (used, why, _) in verdicts.items():
        say(f"{FEATURES[feature]}: {'used' if used else 'left out'}, because {why}.")
    print()


def _print_estimates(result: ScenarioFit) -> None:
    log, fit, sources = result.log, result.fitted.fit, result.notes.wrote

    def interval(name: str) -> str:
        if name in fit.intervals:
            return " to ".join(number(end, 4) for end in fit.intervals[name])
        if name in sources["fitted"]:
            return "from the rounding"
        return "given" if name in sources["given"] else "not fitted"

    print_table(
        ("parameter", "value", "95% interval"),
        [(name, number(value), interval(name)) for name, value in fit.parameters.items()],
    )
    say(f"\nLog-likelihood {fit.log_likelihood:.3f}. {units_text(log)}")
    if fit.curve:
        wear = np.linspace(0, fit.curve.top, 5)
        pairs = zip(fit.curve.speed_at(wear), log.scale.reading(wear), strict=True)
        speeds = ", ".join(f"x{speed:.2f} at {reading:.4g}" for speed, reading in pairs)
        say(f"These rates are a whole life's. By the reading, wear runs at {speeds}.")
    if life := _life(result):
        median, low, high = map(rough, life)
        say(
            f"At full rate and the fleet's pace, a new part lasts "
            f"{time_text(median, log.time_unit)}; nine in ten last from {low} to {high}."
        )
    if unknown := [name for name in fit.parameters if name in sources["placeholders"]]:
        say(
            f"A log with {'one load' if fit.loads == 1 else 'two loads'} cannot identify "
            f"{' or '.join(unknown)}. The base problem's effect of the load stands in, scaled to "
            "full_wear, so advice on rates rests on that assumption."
        )


def _life(result: ScenarioFit) -> list[float] | None:
    """The median, 5% and 95% points from new, if all units fail at one known level."""
    fit, level = result.fitted.fit, result.parameters.get("failure_level", [0, 1])
    if np.ptp(level):
        return None
    full, sd = fit.parameters["full_wear"], fit.parameters["wear_sd"]
    curve = fit.curve or Curve((), float(np.max(level)))
    process = GammaProcess(full, (full / sd) ** 2 if sd else math.inf, curve)
    return GammaLife(process, np.zeros(1), np.ones(1)).quantiles()
