"""`cbmp list`: the names that the other commands take, and the cache that they share."""

import json
import math
import os
import shutil
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cbmp_agents import AGENTS, baseline_names
from cbmp_exact._solver import LIMIT_VARIABLE, cache_folder, entries, limit_bytes
from cbmp_field._words import listed
from cbmp_gym import InputError, Problem, to_tables
from cbmp_gym._models import (
    ENV_IDS,
    EXAMPLE_KINDS,
    PROBLEMS,
    LoadSharing,
    optional_parameters,
    write_scenario,
)
from . import options
from .options import Texts, Topic, argument, option
from .output import assignments_text, print_json

_LABEL_WIDTH = 15


def run(
    name: str | None = argument("PROBLEM", "Show only this problem.", None),
    changes: Texts = options.CHANGES,
    tables: Path | None = option(
        "--tables FILE", "Write a load-sharing problem's tables as a scenario."
    ),
    overwrite: bool = option("--overwrite", "Replace that file.", False),
    as_json: bool = options.JSON,
) -> None:
    if changes and name is None:
        raise InputError("--set needs a problem. Name one, as in: cbmp list parallel --set units=3")
    if tables:
        _write_tables(Topic(name, changes) if name else None, tables, overwrite, as_json)
        return
    # `custom` has no tables until it is given some, so it is shown with an example.
    example = [f"kinds={json.dumps(EXAMPLE_KINDS)}"]
    problems = [
        Topic(one, example * (one == "custom") + (changes or [])).problem
        for one in (PROBLEMS if name is None else [name])
    ]
    details, cache = {problem.name: _details(problem) for problem in problems}, _cache_details()
    if as_json:
        print_json({"problems": details, "agents": AGENTS, "cache": cache})
        return
    for problem, own in zip(problems, details.values(), strict=True):
        print(problem.name)
        _print_wrapped("  environment", own["environment"])
        _print_wrapped("  policies", ", ".join(own["policies"]))
        _print_wrapped("  parameters", assignments_text(own["parameters"]))
        for text in _kinds(problem):
            _print_wrapped("  kind", text)
        _print_wrapped("  for plants", assignments_text(own["plant_parameters"]))
        print()
    _print_wrapped("agents", ", ".join(AGENTS))
    _print_cache(**cache)


def _details(problem: Problem) -> dict[str, Any]:
    # A problem's own parameters leave these out at their defaults.
    optional = optional_parameters(type(problem)).items()
    return {
        "environment": ENV_IDS[problem.name],
        "policies": baseline_names(problem),
        "parameters": problem.parameters,
        "plant_parameters": {key: v for key, v in optional if key not in problem.parameters},
    }


def _write_tables(topic: Topic | None, path: Path, overwrite: bool, as_json: bool) -> None:
    if not topic or not isinstance(problem := topic.problem, LoadSharing):
        raise InputError(
            "--tables needs a load-sharing problem. Name one, as in: cbmp list load-sharing "
            "--tables plant.toml"
        )
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or add --overwrite.")
    problem.system.require_seen("--tables")
    heading = f"The tables of {topic.title}. A state is a level of wear."
    if problem.period != 1:
        heading += (
            f"\nA period here is {problem.period:g} of its time units, and averages are per period."
        )
    remark = "Keep these above the first [[parameters.kinds]]."
    write_scenario(path, "custom", {remark: to_tables(problem).parameters}, heading)
    topic.print_saved(path, as_json)


def _kinds(problem: Problem) -> Iterator[str]:
    system = problem.system
    for kind, count in zip(system.kinds, system.kind_sizes, strict=True):
        if labels := kind.table.labels:
            states = f" ({listed(labels.states, 12)})" * bool(labels.states)
            yield (
                f"{count} x {labels.kind or 'unit'}: {kind.table.states} state(s){states}; "
                f"{kind.wear.rate_steps + 1} rate(s); repairs: "
                + (listed(kind.table.repairs, 12) or "none")
            )


def _cache_details() -> dict[str, Any]:
    try:
        folder = cache_folder().absolute()
    except RuntimeError:  # No home folder.
        folder = None
    size = sum(entry.size for entry in entries(folder)) if folder else 0
    return {"folder": folder, "size_bytes": size, "limit_bytes": limit_bytes()}


def _print_cache(folder: object, size_bytes: int, limit_bytes: float) -> None:
    # Never wrapped, so that the path can be copied.
    print(f"{'cache':<{_LABEL_WIDTH}}{folder or 'none; set CBMP_CACHE_DIR to a folder'}")
    limit = f"{limit_bytes / 1e9:g} GB" if math.isfinite(limit_bytes) else "none"
    _print_wrapped("  size", f"{size_bytes / 1e6:,.1f} MB")
    _print_wrapped("  limit", f"{limit}; {LIMIT_VARIABLE} changes it")


def _print_wrapped(label: str, text: str) -> None:
    wrapper = textwrap.TextWrapper(
        min(shutil.get_terminal_size().columns, 100),
        initial_indent=label.ljust(_LABEL_WIDTH),
        subsequent_indent=" " * _LABEL_WIDTH,
        break_long_words=False,
        break_on_hyphens=False,
    )
    for line in wrapper.wrap(text):
        print(line)
