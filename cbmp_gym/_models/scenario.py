"""Scenario files: a base problem and its changes, in TOML. docs/scenarios.md has the format."""

import json
import os
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from cbmp_gym._utils import InputError, PathLike, atomic_write, decode_unicode, unknown_name
from .units import Unit

VERSION = 2
# Reading takes about half a second for each MB.
MAX_BYTES = 10_000_000
# The last three tables describe the plant and its fit, and leave the problem as it is.
_KEYS = ("version", "problem", "parameters", "about", "log", "fit")
_EXAMPLE = 'A scenario has a line such as problem = "cbmp", then its changes under [parameters].'


def is_scenario(name: object) -> bool:
    """Whether something that is not a problem's name is meant as a file."""
    return isinstance(name, os.PathLike) or (
        isinstance(name, str) and (name.lower().endswith(".toml") or os.path.isfile(name))
    )


def read_scenario(
    path: PathLike, problems: Mapping[str, Mapping[str, Any]]
) -> tuple[str, dict[str, Any]]:
    """A file's base problem and changes. `problems` has the fields of each problem."""
    document = scenario_document(path)[0]
    try:
        return _contents(document, problems)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_scenario(
    path: PathLike,
    problem: str,
    sections: Mapping[str, Mapping[str, Any]],
    heading: str,
    tables: Mapping[str, tuple[str, Mapping[str, Any]]] = {},
) -> None:
    """Write a scenario whose changes come in groups, each under its key as a comment.

    Each of the further `tables` has a comment and its values.
    """
    lines = [*_comment(heading), f"version = {VERSION}", f'problem = "{problem}"', ""]
    for name, (remark, values) in tables.items():
        lines += [f"[{name}]", *_comment(remark), *_assignments(values, name), ""]
    # These come last, so that a line added at the end of the file is one of them.
    lines.append("[parameters]")
    for remark, values in sections.items():
        lines += [*_comment(remark), *_assignments(values, "parameters"), ""] if values else []
    text = "\n".join(lines).encode(errors="replace")
    if len(text) > MAX_BYTES:
        raise InputError(
            f"{path} would exceed {MAX_BYTES:,} bytes. Lower units, levels or rate_steps."
        )
    with atomic_write(path) as stream:
        stream.write(text)


def _assignments(values: Mapping[str, Any], table: str) -> list[str]:
    """JSON's numbers, texts and lists are valid TOML, which has no null and no raw DEL."""
    lines, below = [], []
    for key, value in values.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            for own in value:
                below += ["", f"[[{table}.{key}]]", *_assignments(own, f"{table}.{key}")]
        elif value is not None:
            text = json.dumps(value, ensure_ascii=False).replace("\x7f", " ")
            # A kind's matrices get a line for each row.
            rows = "." in table and text.startswith("[[")
            lines.append(f"{key} = " + (text.replace("], [", "],\n  [") if rows else text))
    return lines + below


def _comment(text: str) -> list[str]:
    # TOML allows no control characters in a comment, and a line break would end it.
    return [
        "# " + "".join(letter if letter.isprintable() else " " for letter in line)
        for line in text.splitlines()
    ]


def scenario_document(path: PathLike) -> tuple[dict[str, Any], str]:
    """A file's tables, unchecked, and its text."""
    try:
        with Path(path).open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot read the scenario {path}: {reason}. Give the path of a TOML file, or the "
            "name of a problem."
        ) from error
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{path} exceeds a scenario's limit of {MAX_BYTES:,} bytes. {_EXAMPLE} Give larger "
            "tables from Python."
        )
    # Every parameter is ASCII, so a wrong code page can only affect comments and names.
    text = decode_unicode(data) or data.decode("cp1252", "replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text), text
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_EXAMPLE}") from None


def _contents(
    document: dict[str, Any], problems: Mapping[str, Mapping[str, Any]]
) -> tuple[str, dict[str, Any]]:
    version = document.get("version", VERSION)
    readable = range(1, VERSION + 1)
    if version in map(str, readable):
        raise InputError(f"version is in quotes. Write version = {version}.")
    if isinstance(version, bool) or version not in readable:
        raise InputError(
            f"version {version!r:.60} is not one that this release reads. "
            f"Upgrade cbmp-gym, or write version = {VERSION}."
        )
    _require_tables_in_place(document, problems)
    for key in document:
        if any(key in names for names in problems.values()):
            raise InputError(f"{key} is a parameter. Move it under a line that reads [parameters].")
        if key not in _KEYS:
            raise unknown_name("key", key, _KEYS)
    if "problem" not in document:
        raise InputError(f"It names no problem. {_EXAMPLE}")
    name, changes = document["problem"], document.get("parameters", {})
    if not isinstance(name, str) or name not in problems:
        raise unknown_name("problem", name, problems)
    if not isinstance(changes, dict):
        raise InputError(f"parameters is not a table. {_EXAMPLE}")
    for key, value in changes.items():
        if key not in problems[name]:
            raise unknown_name("parameter", key, problems[name])
        takes_text = key == "kinds" or isinstance(problems[name][key].default, str)
        if not (takes_text or _is_plain(value)):
            wanted = "true or false" if problems[name][key].annotation is bool else "a number"
            wanted = "numbers" if "[" in repr(value) else wanted
            raise InputError(f"{key} cannot be {value!r:.60}. Write {wanted}, without quotes.")
    return name, changes


def _require_tables_in_place(
    document: dict[str, Any], problems: Mapping[str, Collection[str]]
) -> None:
    """In TOML a line belongs to the heading above it, which is easy to overlook."""

    def within(tables: list[Any], key: str) -> list[Any]:
        parts = (table.get(key) for table in tables)
        each = (own for part in parts for own in (part if isinstance(part, list) else [part]))
        return [one for one in each if isinstance(one, dict)]

    changes, parameters = within([document], "parameters"), problems["custom"]
    own = problems.get(str(document.get("problem")), ())
    kinds = within(changes, "kinds")
    repairs, of_a_kind = within(kinds, "repairs"), vars(Unit)["__annotations__"].keys()
    for tables, keys, remedy in (
        ([document], {"kinds"}, "Start each kind with a line [[parameters.kinds]]"),
        ([document, *changes], {"repairs"}, "Start each with a line [[parameters.kinds.repairs]]"),
        (
            [document, *changes],
            of_a_kind - {*own},
            'Put it under [[parameters.kinds]], in a "custom" problem',
        ),
        (kinds + repairs, parameters, "Move it under [parameters], above [[parameters.kinds]]"),
        (repairs, of_a_kind - {"name"}, "Move it above the kind's [[parameters.kinds.repairs]]"),
    ):
        for key in (key for table in tables for key in table if key in keys):
            raise InputError(f"{key} is in the wrong place. {remedy}.")


def _is_plain(value: Any) -> bool:
    return all(map(_is_plain, value)) if isinstance(value, list) else isinstance(value, int | float)
