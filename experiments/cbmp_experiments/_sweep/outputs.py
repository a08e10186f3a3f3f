"""The rows of results, and the files that a suite leaves beside its cells."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cbmp_experiments._lists import list_text
from cbmp_gym import InputError
from . import agent_files
from .cell import Result
from .store import CELLS_FOLDER
from .tables import Row

RESULTS_FILE = "results.csv"
_LONGEST_REPEATED = 1000


def require_own_folder(folder: Path, names: Sequence[str]) -> None:
    """Refuse to replace files of these names unless the runner, which leaves cells, wrote them."""
    for name in names:
        if (folder / name).exists() and not (folder / CELLS_FOLDER).is_dir():
            raise InputError(
                f"{folder} already holds {name}, which would be replaced. "
                "Move it, or choose another folder with --out."
            )


def _agent_folder(result: Result) -> str | None:
    """Where the cell's trained agent goes, relative to the results."""
    if not result.training:
        return None
    cell = result.cell
    return f"agents/{cell.problem}-{cell.policy}-seed{cell.seed}-{result.key[:12]}"


def write_agents(folder: Path, results: Sequence[Result]) -> None:
    for result in results:
        if place := _agent_folder(result):
            agent_files.export(result.training["files"], folder / place)


def labelled_rows(results: Sequence[Result]) -> list[Row]:
    """A row for each result, which names its problem by the cell's labels."""
    return [
        {"problem": result.cell.problem, **result.cell.labels, "policy": result.cell.policy}
        | _training_columns(result)
        | {**result.values, "error": result.error}
        for result in results
    ]


def tidy_rows(results: Sequence[Result]) -> list[Row]:
    """Rows with the same keys. A parameter that any cell changes has its value in every row."""
    changed = dict.fromkeys(name for result in results for name in result.cell.changes)
    inputs = [_inputs(result, list(changed)) for result in results]
    for name in changed:
        _shorten_if_repeated(inputs, name)
    training = [_training_columns(result) for result in results]
    values = [_flat(result.values) for result in results]
    errors = [{"error": result.error} for result in results]
    parts = zip(_aligned(inputs), training, _aligned(values), errors, strict=True)
    return [a | b | c | d for a, b, c, d in parts]


def _shorten_if_repeated(rows: Sequence[Row], name: str) -> None:
    """A long list that is the same in every row tells none apart, and may overflow a field."""
    value = rows[0][name]
    long = name == "kinds" or len(str(value)) > _LONGEST_REPEATED
    if long and all(row[name] == value for row in rows):
        text = list_text(value)
        for row in rows:
            row[name] = text


def _training_columns(result: Result) -> Row:
    return {
        "seed": result.cell.seed if result.cell.trains else None,
        "steps": result.training.get("steps"),
        "training_seconds": result.training.get("seconds"),
        "agent_folder": _agent_folder(result),
    }


def _inputs(result: Result, changed: Sequence[str]) -> Row:
    cell = result.cell
    # Unlike `parameters`, a dump has a plant's parameters at their defaults too.
    parameters = cell.measured_problem().model_dump()
    return {
        "problem": cell.problem,
        **{name: parameters.get(name) for name in changed},
        "policy": cell.policy,
        **_flat({"made_for": cell.made_for, "setting": cell.settings if cell.trains else {}}),
    }


def _flat(values: Mapping[str, Any], prefix: str = "") -> Row:
    flat: Row = {}
    for name, value in values.items():
        if isinstance(value, Mapping):
            flat |= _flat(value, f"{prefix}{name}_")
        else:
            flat[prefix + name] = value
    return flat


def _aligned(rows: Sequence[Mapping[str, Any]]) -> list[Row]:
    columns = dict.fromkeys(name for row in rows for name in row)
    return [{name: row.get(name) for name in columns} for row in rows]
