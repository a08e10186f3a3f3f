"""Lower bounds on the optimal cost of a fleet of any size. docs/bounds.md has the arguments."""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from cbmp_exact._inspections import informed_cost
from cbmp_exact._solver import method_for, solve_system
from cbmp_exact._utils import ConvergenceError, TooLargeError
from cbmp_gym import InputError, Problem
from cbmp_gym._models import system_of
from cbmp_gym._system import Kind, SharedLoadWear, System
from .count_group import count_group_bound, count_group_work
from .lagrangian import Relaxation, greatest, priced, single_unit_relaxation
from .plant import priced_plant
from .ranges import highest_price
from .stored import read_bound, write_bound
from .visit_cycle import cycle_bound, cycle_is_affordable

# Limits on the estimated work. They are never timed, so a bound is reproducible.
WHOLE_FLEET_SECONDS = 30.0
UNIT_SECONDS = 10.0
GROUP_SECONDS = 0.1
LARGEST_SHARING_GROUP = 6
LARGEST_COUNT_GROUP = 28
# Ever larger groups of a `parallel` fleet narrow down the price. For each: the work of an
# expectation, its lowest and highest price against the last one, and how many are tried. The last
# leans high, because just below the best price a solve is slow to converge.
COUNT_GROUPS = ((2e5, 0.5, 1.5, 12), (1.8e6, 0.85, 1.15, 6), (9e6, 0.955, 1.09, 3))
# A group that is a smaller part of a `parallel` fleet adds too little.
MOST_GROUPS = 6


def lower_bound(problem: Problem) -> float:
    """A proven lower bound on the optimal cost of load sharing or `parallel`, at any size.

    It takes up to about a minute, and is cached on disk. Where wear is hidden, it is a bound on the
    optimum with nothing hidden, which `inspected` has for up to nine units.

    Raises:
        TooLargeError: If the grid is so fine that even one unit would take minutes.

    Examples:
        >>> fleet = cbmp_gym.problem("parallel", units=4, required=3)
        >>> 0 < cbmp_exact.lower_bound(fleet) <= cbmp_exact.solve(fleet).upper
        True
    """
    system = system_of(problem)
    if system.inspects:
        return informed_cost(system)[0]
    system = system.revealed
    if system.discounted:
        raise InputError(
            "lower_bound is for the average cost. Leave out discount, or use solve(problem).lower."
        )
    if not system.is_fleet:
        raise InputError(
            f"This {problem.name} is no fleet that lower_bound serves: load sharing or parallel, "
            "without shocks, running costs, overhauls, repair times or spares. "
            "Use solve(problem).lower."
        )
    bound = read_bound(problem)
    if bound is not None:
        return bound
    bound = _best_bound(system)
    if system.is_plant and (failure := priced_plant(system).failure):
        warnings.warn(
            f"The search for the plant's prices ended early, because HiGHS failed: {failure} The "
            "bound still holds, but may be weaker than usual. Try another release of SciPy.",
            RuntimeWarning,
            stacklevel=2,
        )
    else:
        write_bound(problem, bound)
    return bound


@lru_cache(maxsize=256)
def _best_bound(system: System) -> float:
    if not system.is_plant and _group_seconds(system, system.units) <= WHOLE_FLEET_SECONDS:
        with suppress(ConvergenceError, TooLargeError):
            return solve_system(system).lower
    return max(bounds_by_method(system).values())


def bounds_by_method(system: System) -> dict[str, float]:
    """Every relaxation that is affordable on this grid."""
    if system.is_plant:
        bounds = {"one unit": priced_plant(system).bound}
        if not system.demand.surplus_bonus:
            bounds["no cost is negative"] = 0.0
        if easier := _easier_model(system):
            with suppress(TooLargeError):
                bounds["easier model"] = _best_bound(easier)
        return bounds
    if _group_seconds(system, 1) > UNIT_SECONDS:
        grid = system.grid_parameter + " or rate_steps" * system.has_rates
        raise TooLargeError(f"The grid is too fine to bound even one unit's cost. Lower {grid}.")
    unit = single_unit_relaxation(system)
    if not system.demand.has_target:
        return _parallel_bounds(system, unit)
    return _sharing_bounds(system, unit)


def _easier_model(plant: System) -> System | None:
    """One of the papers' models that can cost no more, for the bounds that only they have."""
    easier = replace(plant, visits=replace(plant.visits, crew=0))
    laws = [kind.wear for kind in plant.kinds if isinstance(kind.wear, SharedLoadWear)]
    if len(laws) > 1:
        # Slower copies of the units, replaced whenever the real ones are, are never more worn.
        costs = float(plant.repair_costs.min()), float(plant.repair_costs[1].min())
        easier = replace(
            easier, kinds=(Kind(min(laws, key=lambda law: law.rate), *costs),), pattern=()
        )
    return None if easier.is_plant else easier


def _sharing_bounds(system: System, unit: Relaxation) -> dict[str, float]:
    # The best price moves little from one relaxation to the next.
    prices = 0.9 * unit.price, 1.3 * unit.price, 1e-1
    bounds = {"one unit": unit.bound} | _by_cycle(system, unit.price * system.period)
    sizes = range(2, min(system.units, LARGEST_SHARING_GROUP) + 1)
    group = max(
        (size for size in sizes if _group_seconds(system, size) <= GROUP_SECONDS), default=0
    )
    if group:
        with suppress(ConvergenceError):
            bounds["group"], _ = greatest(lambda at: priced(system, at, group).bound, *prices)
    return bounds


def _parallel_bounds(system: System, unit: Relaxation) -> dict[str, float]:
    # The bound has a sharp peak, at the price where a failed unit is just worth replacing.
    found = count_group_bound(system, 1, (0.0, highest_price(system)), 20)
    bounds = {"one unit": max(unit.bound, found.bound)} | _by_cycle(system, 1.1 * found.price)
    if system.units > MOST_GROUPS * LARGEST_COUNT_GROUP:
        return bounds
    others = max(bounds.values())
    price, sizes = max(others, 0.0) / system.demand.required, range(1, LARGEST_COUNT_GROUP + 1)
    for work, low, high, tries in COUNT_GROUPS:
        affordable = (size for size in sizes if count_group_work(system, size) <= work)
        group, smaller = min(max(affordable, default=1), system.units), found
        if group == smaller.units:
            continue
        found = count_group_bound(system, group, (low * price, high * price), tries, smaller)
        bounds["group"], price = max(found.bound, bounds.get("group", -np.inf)), found.price
        # Each step gains less than the one before.
        if smaller.units > 1 and 2 * found.bound - smaller.bound < others:
            break
    return bounds


def _by_cycle(system: System, price: float) -> dict[str, float]:
    return {"visit cycle": cycle_bound(system, price)} if cycle_is_affordable(system) else {}


def _group_seconds(system: System, group: int) -> float:
    return method_for(replace(system, units=group)).seconds()
