"""What a scenario says beside its parameters: names, units, and where each value came from."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from cbmp_field._log import Level, LogOptions, Scale, printable
from cbmp_gym import InputError
from cbmp_gym._models import PROBLEMS, TASKS, GammaProblem, scenario_document, write_scenario
from cbmp_gym._utils import Flag, Parameters
from .plant import placeholder_values

SOURCES = {
    "fitted": "Fitted to the log",
    "given": "Kept from your options or scenario",
    "grid": "The grid, chosen to suit the wear",
    "placeholders": "Placeholders from the published problem, not from your data; set your own",
}
_REMARKS = {
    "about": "Names and units. Wear counts from 0 at new_level, and so does failure_level below.",
    "log": "How the log was read. `cbmp advise --log` reads it in the same way.",
    "fit": "What the fit wrote. A parameter that differs from its value here counts as your own.",
}
_Pairs = tuple[tuple[str, Any], ...]
# Version 1 said these things only in its comments.
_UNITS_COMMENT = re.compile(r"^# Wear is in the unit of '(.*)', and time in '(.*)'\. Rate 1", re.M)
_PLACEHOLDERS_COMMENT = re.compile(r"^# Placeholders from the published .*", re.M | re.S)


class About(Parameters):
    """`names` are the units', in order. They apply where there are as many units."""

    names: tuple[str, ...] = ()
    time_unit: str = ""
    wear_unit: str = ""
    new_level: Level | None = None
    falling: Flag = False

    @property
    def scale(self) -> Scale:
        return Scale(self.new_level or 0.0, self.falling)


class _FitRecord(Parameters):
    warnings: tuple[str, ...] = ()
    fitted: _Pairs = ()
    given: _Pairs = ()
    grid: _Pairs = ()
    placeholders: _Pairs = ()


class Notes(NamedTuple):
    """`wrote` has, by source, the values that a fit wrote. It is empty for any other scenario."""

    about: About = About()
    log: LogOptions | None = None
    warnings: tuple[str, ...] = ()
    wrote: Mapping[str, Mapping[str, Any]] = {}

    def edited(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The `changes` that are not as a fit wrote them."""
        wrote = {name: value for part in self.wrote.values() for name, value in part.items()}
        return {name: value for name, value in changes.items() if wrote.get(name) != value}

    def unedited(self, source: str, changes: Mapping[str, Any]) -> list[str]:
        """The parameters from `source` that a scenario with these `changes` has not set anew."""
        wrote = self.wrote.get(source, {})
        return [name for name, value in wrote.items() if changes.get(name, value) == value]


def read_notes(name: str | Path) -> Notes:
    """Those of a valid scenario. A named problem has none."""
    if name in PROBLEMS or name in TASKS:
        return Notes()
    document, text = scenario_document(name)
    tables: dict[str, Any] = {}
    for key, kind in (("about", About), ("log", LogOptions), ("fit", _FitRecord)):
        if not isinstance(values := document.get(key, {}), dict):
            raise InputError(f"{name}: {key} is not a table. Start it with a line [{key}].")
        try:
            tables[key] = kind(**values)
        except InputError as error:
            misplaced = values.keys() & PROBLEMS[document["problem"]].model_fields.keys()
            fault = misplaced and f"{min(misplaced)} is a parameter. Move it under [parameters]."
            raise InputError(f"{name}, under [{key}]: {fault or error}") from None
    if not tables.keys() & document.keys():
        return _from_comments(document, text)
    about, record = tables["about"], tables["fit"]
    units = {key: printable(getattr(about, key)) for key in ("time_unit", "wear_unit")}
    return Notes(
        about.replace(names=tuple(map(printable, about.names)), **units),
        tables["log"] if "log" in document else None,
        tuple(map(printable, record.warnings)),
        {source: dict(pairs) for source in SOURCES if (pairs := getattr(record, source))},
    )


def _from_comments(document: Mapping[str, Any], text: str) -> Notes:
    """The notes of a file of version 1. Its placeholders are computed again."""
    units, section = _UNITS_COMMENT.search(text), _PLACEHOLDERS_COMMENT.search(text)
    kind, changes = PROBLEMS[document["problem"]], document.get("parameters", {})
    law = [changes.get(name) for name in ("full_wear", "failure_level", "period")]
    if not (units and issubclass(kind, GammaProblem)):
        return Notes()
    base = kind.model_validate({})
    about = About(wear_unit=printable(units[1]), time_unit=printable(units[2]))
    if not (section and all(isinstance(value, int | float) and value > 0 for value in law)):
        return Notes(about)
    full, failure_level, period = law
    values = base.parameters | placeholder_values(base, failure_level / full, period)
    values["idle_wear"] = base.idle_wear / base.full_wear * full
    listed = re.findall(r"^(\w+) *=", section[0], re.M) + ["target"] * ("target" not in changes)
    return Notes(about, wrote={"placeholders": {n: values[n] for n in listed if n in values}})


def write_fitted(
    path: Path, problem_name: str, heading: str, notes: Notes, edited: Collection[str]
) -> None:
    """The `edited` values stay out of the record, and so go on counting as edits."""
    sections = {SOURCES[source]: dict(values) for source, values in notes.wrote.items()}
    # Left out, the target goes on following the number of units.
    sections[SOURCES["placeholders"]].pop("target", None)
    # As pairs, so that an editor's search for `name = value` finds only the parameter.
    record = {
        source: [pair for pair in values.items() if pair[1] is not None and pair[0] not in edited]
        for source, values in notes.wrote.items()
    }
    contents = {
        "about": notes.about.model_dump(exclude_defaults=True),
        "log": notes.log.model_dump(exclude_defaults=True) if notes.log else {},
        "fit": {"warnings": notes.warnings, **record},
    }
    tables = {key: (_REMARKS[key], values) for key, values in contents.items()}
    write_scenario(path, problem_name, sections, heading, tables)
