"""A policy's cost beside the optimum."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Evaluation:
    """A policy's cost from the new state, beside the optimum.

    Attributes:
        cost: The expected total in `single-unit`, else the long-run average per time unit.
        method: "exact" or "simulation".
        interval: A bracket on the exact cost, or the simulation's 95% interval.
        optimum: The optimal cost over all decisions, or None where it is out of reach.
        bound: A proven lower bound on the optimal cost; `lower_bound` where there is no optimum.
            None only if the grid is too fine to solve even one unit.
        note: Why the policy was simulated or the optimum is missing, and any doubt about the cost.
    """

    cost: float
    method: Literal["exact", "simulation"]
    interval: tuple[float, float]
    optimum: float | None
    bound: float | None
    note: str = ""

    @property
    def difference(self) -> float | None:
        """The cost minus the optimum, or minus the bound where there is no optimum."""
        reference = self.bound if self.optimum is None else self.optimum
        return None if reference is None else self.cost - reference

    @property
    def gap(self) -> float | None:
        """`difference` as a fraction of its reference; None unless that is positive."""
        if self.difference is None or self.bound is None or self.bound <= 0:
            return None
        return self.difference / (self.bound if self.optimum is None else self.optimum)
