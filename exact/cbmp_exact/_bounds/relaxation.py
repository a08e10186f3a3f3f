"""Relax a fleet to a few of its units, by putting a price on what they all share.

docs/bounds.md has the argument. In short, each group pays its share of every visit's setup, calls
visits as it likes, and is paid a price for what it contributes to the target.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cbmp_exact._solver import Solution, solve
from cbmp_gym import GridWarning, Problem
from cbmp_gym._engine import production_costs
from cbmp_gym._models import LoadSharing, Parallel

Fleet = LoadSharing | Parallel


class Relaxation(NamedTuple):
    """Attributes:
    bound: A proven lower bound on the fleet's optimal cost.
    price: Per time unit, of a unit of output in load sharing, and of a failed unit in `parallel`.
    solution: The group's own problem at that price, solved.
    """

    bound: float
    price: float
    solution: Solution


def priced(problem: Fleet, price: float, group: int = 1) -> Relaxation:
    """The relaxation at one price. In `parallel` the group is always one unit."""
    with warnings.catch_warnings(action="ignore", category=GridWarning):
        if isinstance(problem, Parallel):
            part, rest = _parallel_unit(problem, price)
        else:
            part, rest = _sharing_group(problem, price, group)
    solution = solve(part, tolerance=1e-7 * (_dearest(part) + price) or None)
    return Relaxation(problem.units / part.units * solution.lower + rest, price, solution)


def _dearest(problem: Problem) -> float:
    setup = getattr(problem, "setup_cost", 0.0)
    return max(problem.preventive_cost, problem.corrective_cost, setup) / problem.period


def _sharing_group(problem: LoadSharing, price: float, group: int) -> tuple[Problem, float]:
    setup = problem.setup_cost * group / problem.units
    part = problem.replace(units=group, setup_cost=setup, target=0, surplus_bonus=price)
    return part, least_with_payment(problem, price)


def least_with_payment(problem: LoadSharing, price: float) -> float:
    """The least, over the grid's totals, of a time unit's production cost plus price * total."""
    # That is linear below, on and above the target, so it is least at an end of one of these.
    first, most = problem._target_steps, problem.units * problem.rate_steps
    last = int((problem.target + problem._target_tolerance) * problem.rate_steps)
    totals = np.clip([0, first - 1, first, last, last + 1, most], 0, most) / problem.rate_steps
    return float((production_costs(problem, totals) / problem.period + price * totals).min())


def _parallel_unit(problem: Parallel, price: float) -> tuple[Problem, float]:
    part = problem.replace(
        units=1,
        required=1,
        wear_rate=problem.wear_rate * problem.units**-problem.load_sharing,
        downtime_penalty=price,
        setup_cost=problem.setup_cost / problem.units,
        # Slower wear can only help if failing is no cheaper than being replaced in time.
        preventive_cost=min(problem.preventive_cost, problem.corrective_cost),
    )
    spare = problem.units - problem.required
    return part, min(-price * spare, problem.downtime_penalty - price * problem.units)


def greatest(
    bound_at: Callable[[float], float], low: float, high: float, precision: float
) -> tuple[float, float]:
    """The greatest bound found strictly between `low` and `high`, and where it was."""
    options = {"xatol": precision * (high - low)}
    from scipy import optimize  # Slow to import, and only fleets need it.

    found = optimize.minimize_scalar(
        lambda at: -bound_at(float(at)), bounds=(low, high), method="bounded", options=options
    )
    return -float(found.fun), float(found.x)


def best_price(
    at_price: Callable[[float], Relaxation], low: float, high: float, precision: float
) -> Relaxation:
    """The greatest bound found from `low` to `high`. It is concave in the price."""
    tried = [at_price(low), at_price(high)]

    def bound_at(price: float) -> float:
        tried.append(at_price(price))
        return tried[-1].bound

    if high > low:
        greatest(bound_at, low, high, precision)
    return max(tried, key=lambda relaxation: relaxation.bound)


def single_unit_relaxation(problem: Fleet) -> Relaxation:
    """The relaxation to one unit, at its best price."""
    if isinstance(problem, Parallel):
        highest = problem.downtime_penalty / problem.required
    else:
        short = problem.shortage_penalty / (problem.target or 1) + problem.shortage_cost
        highest = max(short, problem.surplus_bonus)
    # The best price is often orders of magnitude below the highest that can pay.
    high, best = highest, priced(problem, highest)
    while best.price > 1e-9 * highest:
        lower = priced(problem, best.price / 4)
        if lower.bound < best.bound:
            break
        high, best = best.price, lower
    return best_price(lambda price: priced(problem, price), best.price / 4, high, 1e-4)
