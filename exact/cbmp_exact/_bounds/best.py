"""Lower bounds on the optimal cost of a fleet of any size. docs/bounds.md has the arguments."""

import warnings
from contextlib import suppress
from functools import lru_cache

from cbmp_exact._bounds.count_group import count_group_bound, count_group_work
from cbmp_exact._bounds.relaxation import (
    Fleet,
    Relaxation,
    greatest,
    priced,
    single_unit_relaxation,
)
from cbmp_exact._bounds.visit_cycle import cycle_bound, cycle_work
from cbmp_exact._bounds.working_ranges import highest_price
from cbmp_exact._solver import seconds_estimate
from cbmp_exact._utils import ConvergenceError, TooLargeError
from cbmp_gym import GridWarning, InputError, Problem
from cbmp_gym._models import LoadSharing, Parallel, require_problem

# Limits on the estimated work at one price. They are never timed, so a bound is reproducible.
UNIT_SECONDS = 10.0
GROUP_SECONDS = 0.1
COUNT_WORK = 6.5e4
CYCLE_WORK = 3e7
LARGEST_SHARING_GROUP = 6
LARGEST_COUNT_GROUP = 20
# In a `parallel` fleet of more groups than this, the visit cycle gives more than a group does.
MOST_GROUPS = 10


def lower_bound(problem: Problem) -> float:
    """A proven lower bound on the optimal cost of load sharing or `parallel`, at any size.

    It takes seconds, and is remembered for the rest of the process.

    Raises:
        TooLargeError: If the grid is so fine that even one unit would take minutes.
    """
    require_problem(problem)
    if not isinstance(problem, Fleet):
        raise InputError(
            f"{problem.name} has one unit, and lower_bound is for fleets. Use solve(problem).lower."
        )
    return _best_bound(problem)


@lru_cache(maxsize=256)
def _best_bound(problem: Fleet) -> float:
    return max(bounds_by_method(problem).values())


def bounds_by_method(problem: Fleet) -> dict[str, float]:
    """Every bound that takes seconds on this grid."""
    if _group_seconds(problem, 1) > UNIT_SECONDS:
        grid = "failure_level" if isinstance(problem, Parallel) else "levels or rate_steps"
        raise TooLargeError(f"The grid is too fine to bound even one unit's cost. Lower {grid}.")
    unit = single_unit_relaxation(problem)
    if isinstance(problem, Parallel):
        return _parallel_bounds(problem, unit)
    return _sharing_bounds(problem, unit)


def _sharing_bounds(problem: LoadSharing, unit: Relaxation) -> dict[str, float]:
    # The best price moves little from one relaxation to the next.
    prices = 0.9 * unit.price, 1.3 * unit.price, 1e-1
    bounds = {"one unit": unit.bound} | _by_cycle(problem, *prices)
    sizes = range(2, min(problem.units, LARGEST_SHARING_GROUP) + 1)
    group = max(
        (size for size in sizes if _group_seconds(problem, size) <= GROUP_SECONDS), default=0
    )
    if group:
        with suppress(ConvergenceError):
            bounds["group"], _ = greatest(lambda at: priced(problem, at, group).bound, *prices)
    return bounds


def _parallel_bounds(problem: Parallel, unit: Relaxation) -> dict[str, float]:
    # The bound has a sharp peak, at the price where a failed unit is just worth replacing.
    bounds = {"one unit": unit.bound} | _by_cycle(problem, 0.0, highest_price(problem), 2e-3)
    sizes = range(1, min(problem.units, LARGEST_COUNT_GROUP) + 1)
    affordable = (size for size in sizes if count_group_work(problem.levels, size) <= COUNT_WORK)
    group = max(affordable, default=0)
    if problem.units <= MOST_GROUPS * group:
        each = max(0.0, *bounds.values()) / problem.required
        bounds["group"] = count_group_bound(problem, group, 0.5 * each, 1.4 * each)
    return bounds


def _by_cycle(problem: Fleet, low: float, high: float, precision: float) -> dict[str, float]:
    if cycle_work(problem) > CYCLE_WORK:
        return {}
    return {"visit cycle": cycle_bound(problem, low, high, precision)}


def _group_seconds(problem: Fleet, group: int) -> float:
    shared = {"required": 1} if isinstance(problem, Parallel) else {"target": 0}
    with warnings.catch_warnings(action="ignore", category=GridWarning):
        return seconds_estimate(problem.replace(units=group, **shared))
