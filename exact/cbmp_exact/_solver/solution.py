"""The result of a solve, and its file format."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeFloat, NonNegativeInt

from cbmp_exact._states import Plan, PlanPolicy, locate, space_size
from cbmp_gym import Problem, States
from cbmp_gym._utils import Floats, PathLike
from .methods import method_for
from .storage import read_stored, write_stored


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

    Examples:
        >>> cbmp_exact.solve(cbmp_gym.problem("parallel")).save("parallel.npz")
        >>> round(cbmp_exact.Solution.load("parallel.npz").cost, 4)
        2.3309
    """

    problem: Problem
    lower: float
    upper: float
    policy: PlanPolicy = field(repr=False)
    iterations: int
    seconds: float
    cached: bool = False

    @property
    def cost(self) -> float:
        """The optimal cost: the expected total in `single-unit`, else the average per time unit."""
        return (self.lower + self.upper) / 2

    def values(self, states: States) -> Floats:
        """(batch,) the expected cost to go in `single-unit`; else the excess over a new system."""
        system = self.policy.system
        levels, ticks, phases = locate(system, states)
        return self.policy.values[system.layer(phases, ticks), self.policy.space.rank(levels)]

    def save(self, path: PathLike) -> None:
        """Write a versioned .npz file, atomically."""
        write_solution(self, path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` wrote. A damaged or foreign file raises `InputError`."""
        return cls(*read_solution(path))


def write_solution(solution: Solution, path: PathLike, key: str = "") -> None:
    summary = {name: getattr(solution, name) for name in _Summary.model_fields}
    arrays = {"values": solution.policy.values, **solution.policy.plan._asdict()}
    write_stored(path, "solution", solution.problem, key, summary, arrays)


def read_solution(
    path: PathLike, key: str = ""
) -> tuple[Problem, float, float, PlanPolicy, int, float]:
    """The fields of the `Solution` in a file."""
    stored = read_stored(path, "solution", key, _Summary)
    system, summary = stored.problem.system, stored.summary
    layers, size = system.layers, int(space_size(system.kind_sizes, system.levels))
    visits = 0 if system.finite else system.phases * size
    rates = (layers, size, system.units) if system.has_rates else (0, size, 0)
    plan = Plan(
        stored.array("schedule", (visits,), np.bool_),
        stored.array("renewal", (visits,), np.int64, size - 1),
        stored.array("rates", rates, np.int32, system.rate_steps),
    )
    values = stored.array("values", (layers, size), np.float64)
    policy = PlanPolicy(system, method_for(system).space(), plan, values)
    return stored.problem, summary.lower, summary.upper, policy, summary.iterations, summary.seconds
