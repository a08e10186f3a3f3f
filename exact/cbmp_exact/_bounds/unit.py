"""A few units of a fleet as plain matrices, with a price on what the units share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cbmp_gym._system import System, WearTable, by_level
from cbmp_gym._utils import Array, Floats, Ints
from .relaxation import least_with_payment, with_cheaper_prevention

MOST_RANGES = 16


class PricedUnit(NamedTuple):
    """States count the remaining levels: the first is failed, and the last is new.

    Attributes:
        matrices: (actions, states, states) one period's wear.
        maintenance: (states,) its cost, without the setup.
        cost: By price, one period's cost (actions, states).
        rest: By price, the least that the fleet pays in a time unit beyond its units' costs.
    """

    matrices: Floats
    maintenance: Floats
    cost: Callable[[float], Floats]
    rest: Callable[[float], float]


def _conditions(system: System) -> Array:
    """Each rate, or in `parallel` the most that work in each range."""
    return system.conditions if system.has_rates else working_ranges(system)[1]


def wear_by_action(system: System) -> WearTable:
    return system.unit.wear.table(_conditions(system))


def priced_unit(system: System) -> PricedUnit:
    matrices = np.ascontiguousarray(by_level(system.unit.wear, _conditions(system))[:, ::-1, ::-1])
    working = np.minimum(np.arange(system.levels + 1), 1)
    if not system.has_rates:
        costs = GroupCosts(system, working, lambda values: matrices @ values)
        maintenance = with_cheaper_prevention(system.unit).maintenance_costs()
        return PricedUnit(matrices, maintenance, costs.at, lambda _: 0.0)
    output = np.outer(system.conditions, working) * system.period
    return PricedUnit(
        matrices,
        system.unit.maintenance_costs(),
        lambda price: -price * output,
        lambda price: least_with_payment(system, price),
    )


def working_ranges(system: System) -> tuple[Ints, Ints]:
    """The least and the most working units, both (ranges,), in ranges that cover 0 to `units`.

    All numbers below `required` make one range. The others widen away from it.
    """
    numbers = system.units - system.demand.required + 1
    steps = np.arange(MOST_RANGES)
    spread = np.maximum(np.rint(np.geomspace(1, numbers + 1, MOST_RANGES)) - 1, steps)
    most = system.demand.required - 1 + np.unique(np.minimum(spread, numbers)).astype(np.int64)
    return np.append(0, most[:-1] + 1), most


class GroupCosts:
    """A group's cost of one period, by the range chosen and the state after replacement.

    Args:
        working: (size,) the group's working units in each state. The last state has them all.
        expect: From values (size,) to their expectation (ranges, size) after each range's wear.
    """

    def __init__(self, system: System, working: Ints, expect: Callable[[Floats], Floats]) -> None:
        least, most = (ends[:, None] for ends in working_ranges(system))
        group = int(working[-1])
        share = group / system.units
        # The fleet is surely down if fewer than this many of the group still work.
        needed = np.minimum(system.demand.required - most + working, group + 1)
        down = np.zeros(needed.shape)
        for count in range(1, group + 2):
            np.copyto(down, expect((working < count).astype(float)), where=needed == count)
        possible = (most >= working) & (least <= working + system.units - group)
        self._downtime = np.where(possible, share * system.demand.downtime_penalty * down, np.inf)
        self._claimed = share * np.maximum(least, working) - working

    def at(self, price: float) -> Floats:
        """(ranges, size), infinite where the group's own units rule the range out."""
        return self._downtime + price * self._claimed


def usual_wear(system: System) -> float:
    """A unit's mean wear in a period, while just enough units work."""
    return float(system.unit.wear.table(np.array([system.demand.required])).at_least[0, 1:].sum())


def highest_price(system: System) -> float:
    """A little above what a working unit costs in a period, which is all that one is worth."""
    dearest = max(system.unit.preventive_cost, system.unit.corrective_cost)
    setup = system.visits.setup_cost / system.units
    return 1.5 * (dearest + setup) * usual_wear(system) / system.levels
