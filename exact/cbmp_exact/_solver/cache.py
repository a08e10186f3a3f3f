"""Solutions kept on disk, so that a problem is solved once."""

import hashlib
import json
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from cbmp_gym import InputError, Problem
from cbmp_gym._utils import source_fingerprint
from .cache_size import cache_folder, limit_bytes, make_room_for, mark_used
from .solution import Solution, read_solution, write_solution

# A proven bracket stays true whatever code found it, so solutions outlive releases. Raise this only
# to withdraw them: the tests compare a release's cached solutions with fresh ones.
SOLVER_VERSION = 2
# Taken on import, since the files may change while this code still runs.
_SOURCE = source_fingerprint()
Entry = TypeVar("Entry")


def problem_key(problem: Problem, *details: object) -> str:
    described = json.dumps([problem.name, problem.parameters, *details], sort_keys=True)
    return hashlib.sha256(described.encode()).hexdigest()


def cache_key(problem: Problem, tolerance: float | None, restriction: str = "") -> str:
    return problem_key(problem, tolerance, restriction, SOLVER_VERSION)


def by_this_code(what: str) -> str:
    """A `restriction` for an entry that other code could make differently, or better."""
    return f"{what} {_SOURCE}"


def _path(key: str) -> Path:
    return cache_folder() / f"{key}.npz"


def read_cached(key: str) -> Solution | None:
    return read_entry(key, lambda path: read_solution(path, key, cached=True))


def write_cached(key: str, solution: Solution) -> None:
    write_entry(key, lambda path: write_solution(solution, path, key))


def read_entry(key: str, read: Callable[[Path], Entry]) -> Entry | None:
    """What `read` makes of the entry's file, if that is there and whole."""
    limit_bytes()  # A limit that cannot be read is refused before a long solve, not after it.
    # The errors are for no home folder, or no access to it.
    with suppress(OSError, RuntimeError):
        path = _path(key)
        if path.is_file():
            mark_used(path)
            try:
                return read(path)
            except InputError:
                if path.exists():  # Or else another process has just pruned it.
                    message = f"The cached solution {path} is damaged; solving again."
                    warnings.warn(message, stacklevel=3)
    return None


def write_entry(key: str, write: Callable[[Path], None]) -> None:
    """`write` must put `key` in the file, with `write_stored`."""
    # A cache that cannot be written only costs time.
    with suppress(InputError, OSError, RuntimeError):
        write(_path(key))
        make_room_for(_path(key))
