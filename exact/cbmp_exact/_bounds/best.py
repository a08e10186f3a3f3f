"""Lower bounds on the optimal cost of a fleet of any size. docs/bounds.md has the arguments."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from cbmp_exact._inspections import informed_cost
from cbmp_exact._solver import method_for
from cbmp_exact._utils import ConvergenceError, TooLargeError
from cbmp_gym import InputError, Problem
from cbmp_gym._models import system_of
from cbmp_gym._system import SharedLoadWear, System, Unit
from .count_group import count_group_bound, count_group_work
from .plant import priced_plant
from .relaxation import Relaxation, greatest, priced, single_unit_relaxation
from .unit import highest_price
from .visit_cycle import cycle_bound, cycle_work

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

    It takes seconds, and is remembered for the rest of the process. Where wear is hidden, it is a
    bound on the optimum with nothing hidden, which `inspected` has for up to nine units.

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
    if not system.is_fleet:
        raise InputError(
            f"{problem.name} is no fleet, and lower_bound is for fleets. Use solve(problem).lower."
        )
    return _best_bound(system)


@lru_cache(maxsize=256)
def _best_bound(system: System) -> float:
    return max(bounds_by_method(system).values())


def bounds_by_method(system: System) -> dict[str, float]:
    """Every bound that takes seconds on this grid."""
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
            easier, kinds=(Unit(min(laws, key=lambda law: law.rate), *costs),), pattern=()
        )
    return None if easier.is_plant else easier


def _sharing_bounds(system: System, unit: Relaxation) -> dict[str, float]:
    # The best price moves little from one relaxation to the next.
    prices = 0.9 * unit.price, 1.3 * unit.price, 1e-1
    bounds = {"one unit": unit.bound} | _by_cycle(system, *prices)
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
    bounds = {"one unit": unit.bound} | _by_cycle(system, 0.0, highest_price(system), 2e-3)
    sizes = range(1, min(system.units, LARGEST_COUNT_GROUP) + 1)
    affordable = (size for size in sizes if count_group_work(system.levels, size) <= COUNT_WORK)
    group = max(affordable, default=0)
    if system.units <= MOST_GROUPS * group:
        each = max(0.0, *bounds.values()) / system.demand.required
        bounds["group"] = count_group_bound(system, group, 0.5 * each, 1.4 * each)
    return bounds


def _by_cycle(system: System, low: float, high: float, precision: float) -> dict[str, float]:
    if cycle_work(system) > CYCLE_WORK:
        return {}
    return {"visit cycle": cycle_bound(system, low, high, precision)}


def _group_seconds(system: System, group: int) -> float:
    return method_for(replace(system, units=group)).seconds()
