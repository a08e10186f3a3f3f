"""The Lagrangian relaxation of a fleet to a few units. A price is a Lagrange multiplier.

docs/bounds.md has the argument. In short, each group pays its share of every visit's setup, calls
visits as it likes, and is paid a price for what it contributes to the target.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cbmp_exact._solver import Optimum, solve_system
from cbmp_gym._engine import costs_as_found, production_costs
from cbmp_gym._system import Demand, Kind, SharedLoadWear, System
from cbmp_gym._utils import Floats


class Relaxation(NamedTuple):
    """Attributes:
    bound: A proven lower bound on the fleet's optimal cost.
    price: Per time unit, of a unit of output in load sharing, and of a failed unit in `parallel`.
    solution: The group's own system at that price, solved.
    """

    bound: float
    price: float
    solution: Optimum


def priced(system: System, price: float, group: int = 1) -> Relaxation:
    """The relaxation at one price. Without a target the group is always one unit."""
    kinds = system.kinds
    if system.demand.has_target:
        demand = Demand(has_target=True, surplus_bonus=price)
        (totals,), (costs,) = corners(system)
        rest = float((costs / system.period + price * totals).min())
    else:
        # It wears as if all worked, and pays the price while it is failed.
        wear, group, demand = system.unit.wear, 1, Demand(required=1, downtime_penalty=price)
        assert isinstance(wear, SharedLoadWear)
        slowest = replace(wear, rate=wear.usual_increment(system.units, 1.0))
        kinds = (with_cheaper_prevention(replace(system.unit, wear=slowest)),)
        if_down = system.demand.downtime_penalty - price * system.units
        rest = min(-price * system.spare_units, if_down)
    setup = system.visits.setup_cost * group / system.units
    visits = replace(system.visits, setup_cost=setup, charge_shortage=False)
    part = replace(system, kinds=kinds, units=group, visits=visits, demand=demand)
    dearest = max(part.unit.preventive_cost, part.unit.corrective_cost, part.visits.setup_cost)
    solution = solve_system(part, 1e-7 * (dearest / part.period + price) or None)
    return Relaxation(system.units / part.units * solution.lower + rest, price, solution)


def with_cheaper_prevention(unit: Kind) -> Kind:
    """Slower wear can only help if failing is no cheaper than being replaced in time."""
    return replace(unit, preventive_cost=min(unit.preventive_cost, unit.corrective_cost))


def corners(system: System) -> tuple[Floats, Floats]:
    """Both (phases, corners): the total outputs at which their cost plus any payment can be least,
    and a period's cost at each. Without rates, the output is the number that work.

    The cost is linear below, on and above the target, so the least is at an end of one of these.
    A plant's totals lie on no one grid, and its corners leave out the target's tolerance.
    """
    if not system.has_rates:
        working = np.array([0, system.demand.required, system.units])
        return working[None] * 1.0, costs_as_found(system, working, working * 1.0)[0][None]
    if system.is_plant:
        totals = np.array([[0, target, np.inf] for target in system.demand.targets])
        totals = totals.clip(0, system.capacity)
    else:
        first, most = system.target_steps, system.units * system.rate_steps
        last = int((system.demand.target + system.target_tolerance) * system.rate_steps)
        totals = np.clip([[0, first - 1, first, last, last + 1, most]], 0, most) / system.rate_steps
    return totals, np.array([production_costs(system, own, at) for at, own in enumerate(totals)])


def greatest(
    bound_at: Callable[[float], float], low: float, high: float, precision: float, tries: int = 500
) -> tuple[float, float]:
    """The greatest bound found strictly between `low` and `high`, and where it was."""
    options = {"xatol": precision * (high - low), "maxiter": tries}
    from scipy import optimize  # Slow to import, and only fleets need it.

    found = optimize.minimize_scalar(
        lambda at: -bound_at(float(at)), bounds=(low, high), method="bounded", options=options
    )
    return -float(found.fun), float(found.x)


def single_unit_relaxation(system: System) -> Relaxation:
    """The relaxation to one unit, at its best price."""
    demand = system.demand
    if demand.has_target:
        short = demand.shortage_penalty / (demand.target or 1) + demand.shortage_cost
        highest = max(short, demand.surplus_bonus)
    else:
        highest = demand.downtime_penalty / demand.required
    # The best price is often orders of magnitude below the highest that can pay.
    high, best = highest, priced(system, highest)
    while best.price > 1e-9 * highest:
        lower = priced(system, best.price / 4)
        if lower.bound < best.bound:
            break
        high, best = best.price, lower
    low = best.price / 4
    tried = [priced(system, low), priced(system, high)]

    def bound_at(price: float) -> float:
        tried.append(priced(system, price))
        return tried[-1].bound

    # The bound is concave in the price.
    if high > low:
        greatest(bound_at, low, high, 1e-4)
    return max(tried, key=lambda relaxation: relaxation.bound)
