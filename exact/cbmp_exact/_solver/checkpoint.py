"""The state of an unfinished solve, from which it can go on."""

import time
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeFloat, NonNegativeInt

from cbmp_gym import Problem
from cbmp_gym._utils import Floats, PathLike
from .cache import problem_key
from .storage import read_stored, write_stored

SECONDS_BETWEEN_SAVES = 30.0


class Spent(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    iterations: NonNegativeInt
    seconds: NonNegativeFloat


class Checkpoint:
    """Only values are kept. Any values give a valid bracket, so a resumed proof trusts no file."""

    def __init__(self, path: PathLike, problem: Problem) -> None:
        self._path, self._problem, self._key = Path(path), problem, problem_key(problem)
        self._saved_at = -np.inf

    def read(self, states: int) -> tuple[Floats, Spent] | None:
        if not self._path.exists():
            return None
        stored = read_stored(self._path, "checkpoint", self._key, Spent)
        return stored.array("values", (states,), np.float64), stored.summary

    @property
    def due(self) -> bool:
        return time.monotonic() - self._saved_at > SECONDS_BETWEEN_SAVES

    def write(self, values: Floats, spent: Spent) -> None:
        write_stored(
            self._path, "checkpoint", self._problem, self._key, dict(spent), {"values": values}
        )
        self._saved_at = time.monotonic()

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)
