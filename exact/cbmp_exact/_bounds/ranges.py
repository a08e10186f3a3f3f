"""A group of `parallel` units that chooses, from a few ranges, how many work in the whole fleet."""

from collections.abc import Callable

import numpy as np

from cbmp_gym._system import SharedLoadWear, System
from cbmp_gym._utils import Array, Floats, Ints
from .unit import PricedUnit, priced_unit

WIDENING_RANGES, MOST_NARROW_RANGES = 16, 300
# Each range has a matrix, so a fine grid gets fewer.
NARROW_ENTRIES = 1e6
# The share of the fleet's wear that a range may overlook, if that does not take too many ranges.
OVERLOOKED = 0.015


def unit_in_ranges(system: System) -> PricedUnit:
    """A group of one, whose actions are the ranges."""
    unit = priced_unit(system, system.unit, working_ranges(system)[1])
    costs = GroupCosts(system, system.unit.table.runs * 1, lambda values: unit.matrices @ values)
    return unit._replace(cost=costs.downtime, amount=costs.claimed, found=0 * unit.found)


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
        working: (size,) the group's working units in each state.
        expect: From values (size,) to their expectation (ranges, size) after each range's wear.
    """

    def __init__(self, system: System, working: Ints, expect: Callable[[Floats], Floats]) -> None:
        least, most = (ends[:, None] for ends in working_ranges(system))
        group = int(working.max())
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


def mean_increments(system: System, conditions: Array) -> Floats:
    """(conditions,) a unit's mean wear in a period."""
    means: Floats = system.unit.wear.table(conditions).at_least[:, 1:].sum(axis=1)
    return means


def highest_price(system: System) -> float:
    """A little above what a working unit costs in a period, which is all that one is worth."""
    dearest = system.repair_costs.max() + system.visits.setup_cost / system.units
    (usual_wear,) = mean_increments(system, np.array([system.demand.required]))
    return float(1.5 * dearest * usual_wear / system.levels)
