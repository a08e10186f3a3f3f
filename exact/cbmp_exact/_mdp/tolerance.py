"""How narrow a bracket on the optimum must be. The default is the same in any units of measure."""

from dataclasses import dataclass
from typing import Self

from cbmp_gym import Problem
from cbmp_gym._models import SingleUnit
from cbmp_gym._simulation import typical_life

# The default bracket, as a share of the optimum.
RELATIVE_WIDTH = 1e-7
# The share up to which it widens when penalties are so vast that rounding allows no better.
WIDEST_BY_ROUNDING = 1e-3
# An optimum below this share of the smallest cost counts as zero, and is bracketed no further.
NEGLIGIBLE = 1e-4

_BY_EVENT = ("setup_cost", "preventive_cost", "corrective_cost", "downtime_penalty")
_BY_TIME = ("revenue", "shortage_penalty", "shortage_cost", "surplus_bonus")


def smallest_cost(problem: Problem) -> float:
    """The cheapest thing that is not free, in the optimum's units; 0 only if everything is free.

    An event counts once in a unit's life, and a cost of time for the whole of it.
    """
    total = isinstance(problem, SingleUnit)
    life = (
        problem.horizon
        if isinstance(problem, SingleUnit)
        else typical_life(problem) * problem.period
    )
    costs = [getattr(problem, name, 0.0) for name in _BY_EVENT]
    costs += [getattr(problem, name, 0.0) * life for name in _BY_TIME]
    return min(filter(None, costs), default=0.0) / (1 if total else life)


@dataclass(frozen=True)
class Tolerance:
    """Attributes:
    given: The width that the user asked for, in the optimum's units, or None for the default.
    smallest: The problem's `smallest_cost`.
    """

    given: float | None
    smallest: float

    @classmethod
    def of(cls, problem: Problem, given: float | None = None) -> Self:
        return cls(given, smallest_cost(problem))

    def width(self, cost: float) -> float:
        """The width to aim for, when the optimum is about `cost`."""
        return self.given or RELATIVE_WIDTH * max(abs(cost), NEGLIGIBLE * self.smallest)

    def widest(self, cost: float) -> float:
        """The width to settle for once only rounding is left."""
        return self.given or WIDEST_BY_ROUNDING * max(abs(cost), self.smallest)
