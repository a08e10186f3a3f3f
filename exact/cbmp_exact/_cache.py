"""Solutions kept on disk, so that a problem is solved once."""

import dataclasses
import hashlib
import json
import os
import warnings
from contextlib import suppress
from pathlib import Path

import platformdirs

from cbmp_exact._solution import Solution
from cbmp_gym._errors import InputError
from cbmp_gym._problems import Problem

# Raise this with any change that could alter a solution.
SOLVER_VERSION = 2


def problem_key(problem: Problem, *details: object) -> str:
    described = json.dumps([problem.name, problem.parameters, *details], sort_keys=True)
    return hashlib.sha256(described.encode()).hexdigest()


def cache_key(problem: Problem, tolerance: float | None, restriction: str = "") -> str:
    return problem_key(problem, tolerance, restriction, SOLVER_VERSION)


def _path(key: str) -> Path:
    folder = os.environ.get("CBMP_CACHE_DIR") or platformdirs.user_cache_dir("cbmp-gym")
    return Path(folder) / f"{key}.npz"


def read_cached(key: str) -> Solution | None:
    try:
        if not _path(key).is_file():
            return None
        return dataclasses.replace(Solution._load(_path(key), key), cached=True)
    except InputError:
        warnings.warn(f"The cached solution {_path(key)} is damaged; solving again.", stacklevel=2)
    except (OSError, RuntimeError):
        pass  # No home folder, or no access to it.
    return None


def write_cached(key: str, solution: Solution) -> None:
    # A cache that cannot be written only costs time.
    with suppress(InputError, RuntimeError):
        solution._save(_path(key), key)
