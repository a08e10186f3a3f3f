"""What the cache knows of the best policy for a fleet that is too large to solve."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict

from cbmp_exact._solver import (
    Stored,
    by_this_code,
    cache_key,
    read_entry,
    read_stored,
    write_entry,
    write_stored,
)
from cbmp_gym import Problem
from cbmp_gym._utils import Array
from .result import Evaluation

_ENTRY = by_this_code("best known")


class Known(BaseModel):
    model_config = ConfigDict(defer_build=True)

    evaluation: Evaluation


def recall_best(problem: Problem) -> Stored[Known] | None:
    key = cache_key(problem, None, _ENTRY)

    def read(path: Path) -> Stored[Known]:
        return read_stored(path, "policy", key, Known)

    return read_entry(key, read)


def remember_best(problem: Problem, evaluation: Evaluation, policy: Mapping[str, Array]) -> None:
    key, summary = cache_key(problem, None, _ENTRY), {"evaluation": asdict(evaluation)}
    write_entry(key, lambda path: write_stored(path, "policy", problem, key, summary, {**policy}))


def beside_best(evaluation: Evaluation, best: Evaluation) -> Evaluation:
    """With the upper end of the `best` policy's cost as `best_known`, if there is no optimum."""
    known, attained = evaluation.best_known, best.interval[1]
    if evaluation.optimum is not None or evaluation.bound is None or attained >= (known or np.inf):
        return evaluation
    return replace(evaluation, best_known=max(attained, evaluation.bound))
