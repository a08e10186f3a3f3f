"""The result of a solve, and its file format."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeFloat, NonNegativeInt

from cbmp_exact._solver.storage import read_stored, write_stored
from cbmp_exact._states import Plan, PlanPolicy, layer_count, locate, space_size
from cbmp_gym import Problem, States
from cbmp_gym._models import GammaProblem, SingleUnit
from cbmp_gym._utils import Floats, PathLike


class _Summary(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    lower: float
    upper: float
    iterations: NonNegativeInt
    seconds: NonNegativeFloat


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimal policy with its cost.

    Attributes:
        problem: What was solved.
        lower, upper: A proven bracket on both the optimal cost and the cost of `policy`.
        policy: A `cbmp_gym.Policy`.
        iterations: Bellman steps taken.
        seconds: What the solve took, without imports and compilation.
        cached: Whether this was read from the cache. `seconds` is then that of the first solve.
    """

    problem: Problem
    lower: float
    upper: float
    policy: PlanPolicy = field(repr=False)
    iterations: int
    seconds: float
    _values: Floats = field(repr=False)
    cached: bool = False

    @property
    def cost(self) -> float:
        """The optimal cost: the expected total in `single-unit`, else the average per time unit."""
        return (self.lower + self.upper) / 2

    def values(self, states: States) -> Floats:
        """(batch,) the expected cost to go in `single-unit`; else the excess over a new system."""
        layers, levels = locate(self.problem, states)
        return self._values[layers, self.policy.space.rank(levels)]

    def save(self, path: PathLike) -> None:
        """Write a versioned .npz file, atomically."""
        self._save(path, "")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` wrote. A damaged or foreign file raises `InputError`."""
        return cls._load(path, "")

    def _save(self, path: PathLike, key: str) -> None:
        summary = {name: getattr(self, name) for name in _Summary.model_fields}
        arrays = {"values": self._values, **self.policy.plan._asdict()}
        write_stored(path, "solution", self.problem, key, summary, arrays)

    @classmethod
    def _load(cls, path: PathLike, key: str) -> Self:
        stored = read_stored(path, "solution", key, _Summary)
        problem, summary = stored.problem, stored.summary
        layers, size = layer_count(problem), int(space_size(problem.units, problem.levels))
        visits = 0 if isinstance(problem, SingleUnit) else size
        if isinstance(problem, GammaProblem):
            rates = stored.array(
                "rates", (layers, size, problem.units), np.int32, problem.rate_steps
            )
        else:
            rates = stored.array("rates", (0, size, 0), np.int32)
        plan = Plan(
            stored.array("schedule", (visits,), np.bool_),
            stored.array("renewal", (visits,), np.int64, size - 1),
            rates,
        )
        values = stored.array("values", (layers, size), np.float64)
        return cls(problem, policy=PlanPolicy(problem, plan), _values=values, **dict(summary))
