"""Bounds kept on disk, beside the solutions."""

from pydantic import BaseModel, ConfigDict, FiniteFloat

from cbmp_exact._solver import (
    by_this_code,
    cache_key,
    read_entry,
    read_stored,
    write_entry,
    write_stored,
)
from cbmp_gym import Problem


class _StoredBound(BaseModel):
    model_config = ConfigDict(defer_build=True)

    bound: FiniteFloat


def read_bound(problem: Problem) -> float | None:
    key = cache_key(problem, None, by_this_code("lower bound"))
    return read_entry(key, lambda path: read_stored(path, "bound", key, _StoredBound).summary.bound)


def write_bound(problem: Problem, bound: float) -> None:
    key = cache_key(problem, None, by_this_code("lower bound"))
    write_entry(key, lambda path: write_stored(path, "bound", problem, key, {"bound": bound}, {}))
