"""Trace the lower convex hull of all policies' (risk, cost), by solving at a series of prices.

The risk is 1 - availability, or the failure rate. The optimum of cost + price * risk lies on the
hull. The slope between two points of the hull is a price at which any point below their chord is
optimal, so each solve finds a new point or proves that there is none (the NISE method).
"""

import math
import sys
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field

from cbmp_exact._evaluation import statistics
from cbmp_exact._solver import solve, solve_system
from cbmp_exact._states import PlanPolicy
from cbmp_exact._utils import ConvergenceError
from cbmp_gym import InputError, Problem
from cbmp_gym._models import system_of
from cbmp_gym._simulation import require_availability
from cbmp_gym._utils import Count, NonNegative, Parameters, require_choice
from .point import Frontier, FrontierPoint
from .pricing import priced

_MEASURES = "availability", "failure_rate"
# Rounding may leave a risk this far off: as a share of it, and per period.
_RELATIVE_ERROR, _ABSOLUTE_ERROR = 1e-10, 1e-15
# A risk per period this close to the least will do, unless a limit asks for less.
_NEAR_ENOUGH = 1e-8
# A search ends once its policy costs at most this share more than the bound.
_CLOSE = 1e-5
# The points of a whole frontier go down to this share of the risk that can be avoided.
_SHOWN = 1e-3
_POINTS, _MOST_SOLVES = 10, 60


class _Limits(Parameters):
    availability: Annotated[NonNegative, Field(le=1)] | None = None
    max_failure_rate: NonNegative | None = None
    points: Annotated[Count, Field(le=1000)] | None = None


def frontier(
    problem: Problem,
    *,
    availability: float | None = None,
    max_failure_rate: float | None = None,
    against: str | None = None,
    points: int | None = None,
    progress: bool = False,
) -> Frontier:
    """The trade-off between cost and availability or failures, and the best policy under a limit.

    Args:
        availability, max_failure_rate: At most one limit. Without one, the policy is the optimum.
        against: "availability", the default, or "failure_rate". A limit implies it.
        points: About how many to spread along the frontier, each for one solve. The default is 10,
            or with a limit only those that the search meets.
        progress: Report each solve on standard error.

    Examples:
        >>> plant = cbmp_gym.problem("parallel", units=4, required=3, downtime_penalty=20)
        >>> found = cbmp_exact.frontier(plant, availability=0.99)
        >>> found.met, found.availability >= 0.99, found.lower <= found.cost
        (True, True, True)
    """
    asked = _Limits(availability=availability, max_failure_rate=max_failure_rate, points=points)
    limits = {"availability": asked.availability, "failure_rate": asked.max_failure_rate}
    measures = {name for name, limit in limits.items() if limit is not None}
    if against is not None:
        require_choice("against", against, _MEASURES)
        measures.add(against)
    if len(measures) > 1:
        raise InputError("A frontier is against availability or failures. Give only one of them.")
    measure = measures.pop() if measures else _MEASURES[0]
    hull, limit = _Hull(problem, measure, progress), limits[measure]
    most = math.inf if limit is None else 1 - limit if measure == "availability" else limit
    best = hull.cheapest_within(most)
    hull.fill(asked.points or (_POINTS if limit is None else 0))
    lower = hull.bound(most) if (met := hull.meets(best, most)) else None
    return Frontier(**vars(best), met=met, lower=lower, points=hull.efficient(best))


class _Hull:
    """Attributes:
    points: The optimum, and then each policy that a solve has found.
    """

    def __init__(self, problem: Problem, measure: str, progress: bool) -> None:
        system, self._counts_failures = system_of(problem), measure == "failure_rate"
        system.require_seen("frontier")
        if system.finite or system.discounted:
            raise InputError(
                "A frontier is of long-run averages. Use a problem without a horizon or discount."
            )
        if not self._counts_failures:
            require_availability(system)
            if system.visits.charge_shortage:
                raise InputError(
                    "With shortage_before_repair a period can be short twice, so availability has "
                    "no price. Use corrective_time for the outage, or limit the failure rate."
                )
        self._problem, self._progress = problem, progress
        self._unit = 1 / system.period if self._counts_failures else 1.0
        optimum = solve(problem, cache=True, progress=progress)
        self.points = [self._point(optimum.policy)]
        # Each price, with a lower bound on the least cost + price * risk.
        self._bounds = [(0.0, optimum.lower)]
        self._safest: FrontierPoint | None = None
        # The pairs that have been tried, and whether a solve showed their chord to be on the hull.
        self._closed: dict[tuple[FrontierPoint, FrontierPoint], bool] = {}

    def risk(self, point: FrontierPoint) -> float:
        return point.failure_rate if self._counts_failures else 1 - (point.availability or 0.0)

    def meets(self, point: FrontierPoint, most: float) -> bool:
        return self.risk(point) <= self._at_most(most)

    def _at_most(self, risk: float) -> float:
        return risk + self._error(risk)

    def _error(self, risk: float) -> float:
        return risk * _RELATIVE_ERROR + _ABSOLUTE_ERROR * self._unit

    def bound(self, most: float) -> float:
        """By weak duality, no policy with at most this risk costs less."""
        return max(lower - (price and price * self._at_most(most)) for price, lower in self._bounds)

    def cheapest_within(self, most: float) -> FrontierPoint:
        """Or else the cheapest with about the least risk that there is."""
        riskier = self.points[0]
        if self.meets(riskier, most):
            return riskier
        if not self.meets(safer := self._least_risky(most), most):
            return self.cheapest_within(self.risk(safer) * (1 + _CLOSE) + _NEAR_ENOUGH * self._unit)
        for _ in range(_MOST_SOLVES):
            close = safer.cost - self.bound(most) <= _CLOSE * abs(safer.cost)
            if close or not (found := self._between(riskier, safer)):
                break
            riskier, safer = (riskier, found) if self.meets(found, most) else (found, safer)
        return min((x for x in self.points if self.meets(x, most)), key=lambda x: x.cost)

    def fill(self, count: int) -> None:
        """Split the widest gaps, on logarithmic scales of the cost and of the avoidable risk."""
        if count < 2:
            return
        safest = self._least_risky(_SHOWN * self.risk(self.points[0]))
        avoidable = self.risk(self.points[0]) - self.risk(safest)
        floor = self.risk(safest) - max(_SHOWN * avoidable, 0) - 2 * self._error(self.risk(safest))

        def gap(riskier: FrontierPoint, safer: FrontierPoint) -> float:
            dearer = (safer.cost - riskier.cost) / (max(abs(safer.cost), abs(riskier.cost)) or 1.0)
            return dearer * math.log((self.risk(riskier) - floor) / (self.risk(safer) - floor))

        for _ in range(3 * count):
            pairs = [x for x in pairwise(self.efficient(safest)) if x not in self._closed]
            if len(self.efficient(self.points[0])) >= count or not pairs:
                return
            self._between(*max(pairs, key=lambda pair: gap(*pair)))

    def efficient(self, kept: FrontierPoint) -> tuple[FrontierPoint, ...]:
        """By rising cost, those that no other beats. The safest was found without regard to cost,
        so it counts only if it is `kept` or was shown to lie on the hull."""
        shown = kept is self._safest or any(
            proven and self._safest in pair for pair, proven in self._closed.items()
        )
        found: list[FrontierPoint] = []
        for point in sorted(self.points, key=lambda x: (x.cost, self.risk(x))):
            safer = not found or not self.meets(found[-1], self.risk(point))
            if point is kept or (safer and (shown or point is not self._safest)):
                found.append(point)
        return tuple(found)

    def _least_risky(self, wanted: float) -> FrontierPoint:
        """To well within the risk that is `wanted`."""
        if self._safest is None:
            tolerance = min(wanted or math.inf, _NEAR_ENOUGH * self._unit) / 100
            self._safest = self._solve(0.0, 1.0, tolerance)[0]
            self.points.append(self._safest)
        return self._safest

    def _between(self, riskier: FrontierPoint, safer: FrontierPoint) -> FrontierPoint | None:
        """A point below the chord, if there is one."""
        saved = self.risk(riskier) - self.risk(safer)
        if apart := not self.meets(riskier, self.risk(safer)) and safer.cost > riskier.cost:
            price = (safer.cost - riskier.cost) / saved
            found, lower, upper = self._solve(1.0, price, None)
            self._bounds.append((price, lower))
            gain = safer.cost - found.cost + price * (self.risk(safer) - self.risk(found))
            if gain > max(upper - lower, price * self._error(self.risk(riskier))):
                self.points.append(found)
                return found
        self._closed[riskier, safer] = apart
        return None

    def _solve(
        self, weight: float, price: float, tolerance: float | None
    ) -> tuple[FrontierPoint, float, float]:
        prices = (0.0, price) if self._counts_failures else (price, 0.0)
        system = priced(self._problem.system, weight, *prices)
        try:
            optimum = solve_system(system, tolerance)
        except ConvergenceError as error:
            # A vast price leaves no room in a float for the usual bracket. A wider one still holds.
            if not math.isfinite(width := 4 * (error.upper - error.lower)):
                raise
            optimum = solve_system(system, width)
        return self._point(optimum.policy), optimum.lower, optimum.upper

    def _point(self, solved: PlanPolicy) -> FrontierPoint:
        policy = PlanPolicy(self._problem.system, solved.space, solved.plan, np.zeros(0))
        found = statistics(self._problem, policy)
        point = FrontierPoint(
            self._problem, policy, found.cost, found.availability, found.failure_rate or 0.0
        )
        if self._progress:
            figures = (f"{name} {x:.6g}" for name, x in point.summary().items() if x is not None)
            print(f"Found {', '.join(figures)}", file=sys.stderr, flush=True)
        return point
