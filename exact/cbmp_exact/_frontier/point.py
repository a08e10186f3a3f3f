"""Policies on the frontier, and their file format."""

from dataclasses import dataclass, field

import numpy as np
from pydantic import BaseModel, ConfigDict

from cbmp_exact._solver import read_plan, read_stored, write_stored
from cbmp_exact._states import PlanPolicy
from cbmp_gym import Problem
from cbmp_gym._utils import PathLike


class _Figures(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    cost: float
    availability: float | None
    failure_rate: float


@dataclass(frozen=True, eq=False)
class FrontierPoint:
    """A deterministic policy, with its exact long-run figures as `statistics` gives them."""

    problem: Problem = field(repr=False)
    policy: PlanPolicy = field(repr=False)
    cost: float
    availability: float | None
    failure_rate: float

    def summary(self) -> dict[str, float | None]:
        """The three figures, ready for JSON."""
        return {name: getattr(self, name) for name in _Figures.model_fields}

    def save(self, path: PathLike) -> None:
        """Write a versioned .npz file, atomically. The commands take it as `--policy`."""
        write_stored(
            path, "frontier-point", self.problem, "", self.summary(), self.policy.plan._asdict()
        )

    @staticmethod
    def load(path: PathLike) -> "FrontierPoint":
        """Read what `save` wrote. A damaged or foreign file raises `InputError`."""
        stored = read_stored(path, "frontier-point", "", _Figures)
        plan, space = read_plan(stored)
        policy = PlanPolicy(stored.problem.system, space, plan, np.zeros(0))
        return FrontierPoint(stored.problem, policy, **stored.summary.model_dump())


@dataclass(frozen=True, eq=False)
class Frontier(FrontierPoint):
    """The cheapest policy found that meets the limit, with the trade-off around it.

    Attributes:
        met: Whether any policy meets the limit. If none does, this one comes closest.
        lower: A proven bound on the cost of every policy that meets the limit, randomised ones too;
            None if there is no such policy.
        points: The policies found, from the cheapest to the most reliable.
    """

    met: bool
    lower: float | None
    points: tuple[FrontierPoint, ...] = field(repr=False)
