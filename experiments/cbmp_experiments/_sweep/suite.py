"""A suite of runs as plain data, and the one way in which it is run and written."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from cbmp_gym._utils import atomic_write
from .cell import Cell, Result
from .outputs import labelled_rows, require_own_folder, write_agents
from .runner import run
from .tables import csv_text


class Output(NamedTuple):
    """One file of a suite.

    Attributes:
        make: From the suite's rows to the file's rows, text or figure, or None for no file.
        columns: Of a CSV file; by default, all.
    """

    file: str
    make: Callable[[Sequence[Any]], Any] = list
    columns: Sequence[str] | None = None


class Suite(NamedTuple):
    """What to run, and what to make of it.

    Attributes:
        stages: Lists of cells. Each is finished before the next starts.
        outputs: By the name under which the command reports them.
        tabulate: From the results of all stages to the rows that the outputs are made of.
        extends: Whether the rows include what the files held, so that none is lost by writing.
    """

    stages: Sequence[Sequence[Cell]]
    outputs: Mapping[str, Output]
    tabulate: Callable[[Sequence[Result]], Sequence[Any]] = labelled_rows
    extends: bool = False


def product(
    instances: Iterable[Cell], policies: Sequence[str], seeds: Sequence[int] = (0,), **fields: Any
) -> list[Cell]:
    """Every instance x policy x seed, with any other `fields` of a cell."""
    return [
        replace(instance, policy=policy, seed=seed, **fields)
        for instance in instances
        for policy in policies
        for seed in seeds
    ]


def run_suite(suite: Suite, folder: Path, **runner: Any) -> tuple[list[Result], dict[str, Path]]:
    """The results, and the files written. `runner` holds keywords for `run`."""
    if not suite.extends:
        require_own_folder(folder, [output.file for output in suite.outputs.values()])
    results = [result for cells in suite.stages for result in run(cells, folder, **runner)]
    write_agents(folder, results)
    rows, paths = suite.tabulate(results), {}
    for name, (file, make, columns) in suite.outputs.items():
        if (content := make(rows)) is not None:
            paths[name] = folder / file
            write(paths[name], content, columns)
    return results, paths


def write(path: Path, content: Any, columns: Sequence[str] | None = None) -> None:
    """Write rows, text or a figure, by the path's ending, atomically."""
    if path.suffix in (".csv", ".md"):
        text = content if isinstance(content, str) else csv_text(content, columns)
        with atomic_write(path) as stream:
            stream.write(text.encode(errors="backslashreplace"))
    else:
        # Only here, so that workers and plain sweeps do not wait for matplotlib.
        from cbmp_experiments._plots import save

        save(content, path)
