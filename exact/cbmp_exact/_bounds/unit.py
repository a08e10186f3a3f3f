"""A few units of a fleet as plain matrices, with a price on what the units share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cbmp_gym._system import SharedLoadWear, System, WearTable, by_level
from cbmp_gym._utils import Array, Floats, Ints
from .lagrangian import corners, with_cheaper_prevention

WIDENING_RANGES, MOST_NARROW_RANGES = 16, 300
# Each range has a matrix, so a fine grid gets fewer.
NARROW_ENTRIES = 1e6
# The share of the fleet's wear that a range may overlook, if that does not take too many ranges.
OVERLOOKED = 0.015


class PricedUnit(NamedTuple):
    """States count the remaining levels: the first is failed, and the last is new.

    Attributes:
        matrices: (actions, states, states) one period's wear.
        maintenance: (states,) its cost, without the setup.
        setup: The unit's share.
        planning: The periods from a call to the visit.
        cost, amount: (actions, states). A period costs `cost` + price * `amount` + the rest.
        corners: (2, count) costs and amounts. The rest is the least of these at the price.
    """

    matrices: Floats
    maintenance: Floats
    setup: float
    planning: int
    cost: Floats
    amount: Floats
    corners: Floats

    def rest(self, prices: Floats) -> tuple[Floats, Floats]:
        """The rest at each price, and its slope."""
        totals = self.corners[0] + prices[..., None] * self.corners[1]
        return totals.min(axis=-1), self.corners[1, totals.argmin(axis=-1)]


def _conditions(system: System) -> Array:
    """Each rate, or in `parallel` the most that work in each range."""
    return system.conditions if system.has_rates else working_ranges(system)[1]


def wear_by_action(system: System) -> WearTable:
    return system.unit.wear.table(_conditions(system))


def priced_unit(system: System) -> PricedUnit:
    matrices = np.ascontiguousarray(by_level(system.unit.wear, _conditions(system))[:, ::-1, ::-1])
    working = np.minimum(np.arange(system.levels + 1), 1)
    visits = system.visits.setup_cost / system.units, system.planning_periods
    if not system.has_rates:
        costs = GroupCosts(system, working, lambda values: matrices @ values)
        maintenance = with_cheaper_prevention(system.unit).maintenance_costs()
        return PricedUnit(
            matrices, maintenance, *visits, costs.downtime, costs.claimed, np.zeros((2, 1))
        )
    output = np.outer(system.conditions, working)
    ends = np.vstack(corners(system)[::-1]) / system.units
    maintenance = system.unit.maintenance_costs()
    return PricedUnit(matrices, maintenance, *visits, 0 * output, -output, ends)


def working_ranges(system: System) -> tuple[Ints, Ints]:
    """The least and the most working units, both (ranges,), in ranges that cover 0 to `units`.

    All numbers below `required` make one range. The others widen away from it, but stay narrow
    where the least of them, wearing as slowly as the most, would wear less in all than any fleet.
    """
    units, required, power = system.units, system.demand.required, _load_sharing(system)
    numbers, steps = units - required + 1, np.arange(WIDENING_RANGES)
    spread = np.maximum(np.rint(np.geomspace(1, numbers + 1, WIDENING_RANGES)) - 1, steps)
    ends = set((required - 1 + np.minimum(spread, numbers)).astype(int).tolist())
    narrow = min(MOST_NARROW_RANGES, NARROW_ENTRIES / system.levels**2)
    overlooked = max(OVERLOOKED, np.log(units / required) / narrow)
    # The logarithm of the fleet's least total wear.
    lowest, most = (1 - power) * np.log(required if power < 1 else units), required - 1
    while most < units:
        room = np.log(most + 1) - lowest + overlooked
        widest = units if room >= power * np.log(units) else int(np.exp(room / power))
        most = max(most + 1, widest)
        ends.add(most)
    tops = np.array(sorted(ends))
    return np.append(0, tops[:-1] + 1), tops


def _load_sharing(system: System) -> float:
    wear = system.unit.wear
    assert isinstance(wear, SharedLoadWear)
    return wear.load_sharing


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
        self.downtime = np.where(possible, share * system.demand.downtime_penalty * down, np.inf)
        # A working unit is worth about the wear that it takes, and that falls as more work.
        number = np.maximum(least, working)
        worth = np.maximum(number / system.demand.required, 1) ** -min(_load_sharing(system), 1)
        self.claimed = worth * (share * number - working)

    def at(self, price: float) -> Floats:
        """(ranges, size), infinite where the group's own units rule the range out."""
        return self.downtime + price * self.claimed


def usual_wear(system: System) -> float:
    """A unit's mean wear in a period, while just enough units work."""
    return float(system.unit.wear.table(np.array([system.demand.required])).at_least[0, 1:].sum())


def highest_price(system: System) -> float:
    """A little above what a working unit costs in a period, which is all that one is worth."""
    dearest = max(system.unit.preventive_cost, system.unit.corrective_cost)
    setup = system.visits.setup_cost / system.units
    return 1.5 * (dearest + setup) * usual_wear(system) / system.levels
