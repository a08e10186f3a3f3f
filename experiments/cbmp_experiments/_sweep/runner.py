"""The driver: validate every cell, compute those not yet saved, and save each as it arrives."""

import json
import sys
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from cbmp_agents._training import require_packages
from cbmp_exact._utils import thread_count
from cbmp_gym import InputError
from cbmp_gym._utils import PathLike, require_whole
from . import cluster, local
from .cell import Cell, Result
from .identity import digest, inputs_of
from .job import request_for
from .store import (
    CELLS_FOLDER,
    DamagedCellError,
    count_by_other_code,
    read_cell,
    require_writable_folder,
    write_cell,
)

MAX_CELLS = 100_000
_MOST_REPEATED = 3


def run(
    cells: Iterable[Cell],
    folder: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[Result]:
    """One result for each cell, in order. A cell that fails has an `error`, and is not saved.

    Args:
        folder: Finished cells are kept in its subfolder `cells`, and reused from there.
        workers: How many local processes to use; by default, one for each processor.
        scheduler: The address of a Dask scheduler, whose workers are then used instead.
        progress: Report each finished cell on standard error.
    """
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes. Leave it out with --scheduler.")
    workers = thread_count() if workers is None else require_whole("workers", workers, 1)
    cells = list(islice(cells, MAX_CELLS + 1))
    require_few_enough(len(cells))
    keys = [digest(inputs_of(cell)) for cell in cells]
    distinct = dict(zip(keys, cells, strict=True))
    store = Path(folder) / CELLS_FOLDER
    require_writable_folder(store)

    def tell(message: str) -> None:
        if progress:
            print(message, file=sys.stderr, flush=True)

    outcomes: dict[str, dict[str, Any]] = {}
    for key in distinct:
        try:
            if saved := read_cell(store / f"{key}.json", key):
                outcomes[key] = saved | {"reused": True}
        except DamagedCellError as damaged:
            tell(f"{damaged} is damaged; computing it again.")
    missing = [key for key in distinct if key not in outcomes]
    if others := count_by_other_code(store):
        tell(f"{store} holds {others} cell(s) from other cbmp-gym code. They are kept, not reused.")
    tell(f"Cells: {len(outcomes)} saved in {folder}, {len(missing)} to compute.")

    def request(key: str) -> str:
        return request_for(distinct[key], key)

    if scheduler is None:
        require_packages(False, (distinct[key].policy for key in missing if distinct[key].trains))
    if missing:
        repeated = _repeated_changes(cells)
        with closing(
            local.replies(missing, request, workers)
            if scheduler is None
            else cluster.replies(missing, request, scheduler)
        ) as replies:
            for key, reply in replies:
                outcome = outcomes[key] = json.loads(reply)
                if "error" not in outcome:
                    write_cell(store / f"{key}.json", inputs_of(distinct[key]), outcome)
                verdict = f"FAILED. {outcome['error']}" if "error" in outcome else "done"
                own = {n: v for n, v in distinct[key].changes.items() if n not in repeated}
                cell = replace(distinct[key], changes=own)
                tell(f"[{len(outcomes)}/{len(distinct)}] {cell}: {verdict}")
    return [Result(cell, key, **outcomes[key]) for cell, key in zip(cells, keys, strict=True)]


def _repeated_changes(cells: Sequence[Cell]) -> set[str]:
    """The changes that all cells share, such as a scenario's, if they would swamp a report."""
    shared = {
        name
        for name, value in cells[0].changes.items()
        if all(str(cell.changes.get(name)) == str(value) for cell in cells)
    }
    return shared if len(shared) > _MOST_REPEATED else set()


def require_few_enough(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"That makes more than {MAX_CELLS:,} cells. Use fewer values, or split the sweep."
        )
