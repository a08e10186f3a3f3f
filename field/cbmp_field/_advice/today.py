"""What is known of each unit today, from typed readings or from the inspection log."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cbmp_field._log import Log, as_wear, find_paths, find_units, read_log, require_rising
from cbmp_field._scenario import Notes
from cbmp_field._words import listed, rough, rounded, time_text, unit_names
from cbmp_gym import InputError, Problem
from cbmp_gym._system import GammaWear, Kind, System
from cbmp_gym._utils import Ints
from .filtering import filtered
from .readings import WearBelief, noise_of, read_wear, split_readings

# Older readings than these say nothing more of today's wear.
_MOST_READINGS = 400


class Today(NamedTuple):
    """`problem` has as many units as there are readings, if their number was a placeholder."""

    problem: Problem
    names: list[str]
    wear: list[WearBelief]
    warnings: list[str]


def from_readings(problem: Problem, notes: Notes, resizable: bool, texts: Sequence[str]) -> Today:
    words, names = split_readings(problem.system, texts), list(notes.about.names)
    if resizable and len(words) == len(names):
        problem = problem.replace(units=len(names))
    system = problem.system
    readings = read_wear(system, words, notes.about.scale)
    each = zip(system.kind_of, noise_of(system), readings, strict=True)
    wear = [_belief(system.kinds[kind], noise, [reading], []) for kind, noise, reading in each]
    if len(names) != system.units:
        names = list(unit_names(system))
    caution = (
        "The gauge is noisy (reading_sd), and the decision takes each reading as the true wear. "
        "Give --log, so that the earlier readings count too."
    )
    return Today(problem, names, wear, [caution] * system.hidden)


def from_log(
    problem: Problem, notes: Notes, resizable: bool, path: Path, chosen: Sequence[str]
) -> Today:
    if problem.system.labelled:
        raise InputError("--log reads amounts of wear, which custom has not. Give --state instead.")
    if notes.log is None:
        raise InputError(
            "--log needs a scenario that says how to read the log. Write one with `cbmp fit`, "
            'or add a table [log] with lines such as unit = "pump", time = "day" and wear = "mm".'
        )
    log = as_wear(read_log(path, notes.log), notes.about.scale, notes.log.new_at_zero)
    require_rising(log, stated=True)
    # Only a fleet of like units whose number was never chosen takes whatever the log has.
    known = notes.about.names if len(notes.about.names) == problem.units and not resizable else ()
    units = find_units(log.names, chosen or known) if chosen or known else range(len(log.names))
    if resizable:
        problem = problem.replace(units=len(units))
    _require_a_reading_for_each(problem, [log.names[unit] for unit in units], known)
    system, paths = problem.system, find_paths(log)
    measured, starts = paths.measured, paths.measured[paths.first | paths.replaced]
    owners, wear, latest = log.unit[paths.order], [], []
    for unit, kind, noise in zip(units, system.kind_of, noise_of(system), strict=True):
        own = measured[owners[measured] == unit]
        if not len(own):
            raise InputError(f"{path} has no reading of {log.names[unit]!r}. Add one.")
        own = own[own >= starts[starts <= own[-1]][-1]][-_MOST_READINGS:]
        law, rows = system.kinds[kind].wear, paths.order[own[0] : own[-1] + 1]
        steps = _wear_between(law, log, rows) if isinstance(law, GammaWear) and noise else []
        wear.append(_belief(system.kinds[kind], noise, log.wear[paths.order[own]].tolist(), steps))
        latest.append(rows[-1])
    names = [log.names[unit] for unit in units]
    return Today(problem, names, wear, _stale(system, notes, log, names, np.array(latest)))


def _require_a_reading_for_each(problem: Problem, names: list[str], known: Sequence[str]) -> None:
    if len(names) != problem.units:
        resize = f", or add --set units={len(names)}" * ("units" in problem.parameters)
        raise InputError(
            f"The problem has {problem.units} unit(s), not {len(names)}. Choose from "
            f"{listed(names, 10)} with --for{resize}."
        )
    if known and len(problem.system.kinds) > 1 and find_units(known, names) != [*range(len(known))]:
        raise InputError("The scenario's units differ, and it has their order. Leave out --for.")


def _wear_between(law: GammaWear, log: Log, rows: Ints) -> list[tuple[float, float]]:
    """The mean and the variance of the steady wear up to each later reading among these `rows`."""
    rates, lengths = log.rate[rows[1:]], np.diff(log.time[rows])
    usual = float(np.nanmean(log.rate)) if np.isnan(rates).any() else 1.0
    means = law.mean_wear(np.nan_to_num(rates, nan=usual))
    read = ~np.isnan(log.wear[rows[1:]])
    sums = (np.bincount(read.cumsum() - read, part * lengths) for part in (means, means**2))
    return [(mean, square * (law.sd / law.full) ** 2) for mean, square in zip(*sums, strict=True)]


def _belief(
    kind: Kind, noise: float, readings: list[float], steps: list[tuple[float, float]]
) -> WearBelief:
    law, last = kind.wear, readings[-1]
    # Rounded, so that the failure's own reading is a failure on any scale.
    if rounded(last, 12) >= law.failure_level:
        return WearBelief.certain(max(last, law.failure_level), law.failure_level)
    if not noise or not isinstance(law, GammaWear):
        return WearBelief.certain(last, law.failure_level)
    later = [(*step, reading) for step, reading in zip(steps, readings[1:], strict=True)]
    return filtered(law, noise, readings[0], later)


def _stale(system: System, notes: Notes, log: Log, names: list[str], latest: Ints) -> list[str]:
    ages = np.nanmax(log.time[np.isin(log.unit, log.unit[latest])]) - log.time[latest]
    old = [
        f"{name} ({time_text(rough(age), notes.about.time_unit)})"
        for name, age in zip(names, ages, strict=True)
        if age > system.period / 2
    ]
    caution = (
        "Some units' last readings are older than the log's end, and were taken as today's: "
        f"{listed(old, 10)}."
    )
    return [caution] * bool(old)
