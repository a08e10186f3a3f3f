"""Relax a fleet to a few of its units, by putting a price on what they all share.

docs/bounds.md has the argument. In short, each group pays its share of every visit's setup, calls
visits as it likes, and is paid a price for what it contributes to the target.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cbmp_exact._solver import Optimum, solve_system
from cbmp_gym._engine import production_costs
from cbmp_gym._system import Demand, SharedLoadWear, System, Unit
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
    if system.demand.has_target:
        part = share_of(system, group, Demand(has_target=True, surplus_bonus=price))
        rest = least_with_payment(system, price)
    else:
        part, rest = _required_unit(system, price)
    dearest = max(part.unit.preventive_cost, part.unit.corrective_cost, part.visits.setup_cost)
    solution = solve_system(part, 1e-7 * (dearest / part.period + price) or None)
    return Relaxation(system.units / part.units * solution.lower + rest, price, solution)


def share_of(system: System, group: int, demand: Demand) -> System:
    """A group of the units on its own, which pays its share of each setup."""
    setup = system.visits.setup_cost * group / system.units
    visits = replace(system.visits, setup_cost=setup, charge_shortage=False)
    return replace(system, units=group, visits=visits, demand=demand)


def with_cheaper_prevention(unit: Unit) -> Unit:
    """Slower wear can only help if failing is no cheaper than being replaced in time."""
    return replace(unit, preventive_cost=min(unit.preventive_cost, unit.corrective_cost))


def production_corners(system: System) -> tuple[Floats, Floats]:
    """The totals at which production cost plus any payment can be least, and a period's cost."""
    # That is linear below, on and above the target, so it is least at an end of one of these.
    first, most = system.target_steps, system.units * system.rate_steps
    last = int((system.demand.target + system.target_tolerance) * system.rate_steps)
    totals = np.clip([0, first - 1, first, last, last + 1, most], 0, most) / system.rate_steps
    return totals, production_costs(system, totals)


def least_with_payment(system: System, price: float) -> float:
    """The least, over the grid's totals, of a time unit's production cost plus price * total."""
    totals, costs = production_corners(system)
    return float((costs / system.period + price * totals).min())


def _required_unit(system: System, price: float) -> tuple[System, float]:
    """One unit, which wears as if all worked and pays `price` while it is failed."""
    wear = system.unit.wear
    assert isinstance(wear, SharedLoadWear)
    slowest = replace(wear, rate=wear.usual_increment(system.units, 1.0))
    part = share_of(system, 1, Demand(required=1, downtime_penalty=price))
    part = replace(part, kinds=(with_cheaper_prevention(replace(part.unit, wear=slowest)),))
    if_down = system.demand.downtime_penalty - price * system.units
    return part, min(-price * system.spare_units, if_down)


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


def single_unit_relaxation(system: System) -> Relaxation:
    """The relaxation to one unit, at its best price."""
    if not system.demand.has_target:
        highest = system.demand.downtime_penalty / system.demand.required
    else:
        short = (
            system.demand.shortage_penalty / (system.demand.target or 1)
            + system.demand.shortage_cost
        )
        highest = max(short, system.demand.surplus_bonus)
    # The best price is often orders of magnitude below the highest that can pay.
    high, best = highest, priced(system, highest)
    while best.price > 1e-9 * highest:
        lower = priced(system, best.price / 4)
        if lower.bound < best.bound:
            break
        high, best = best.price, lower
    return best_price(lambda price: priced(system, price), best.price / 4, high, 1e-4)
