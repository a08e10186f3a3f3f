"""One unit of a fleet as plain matrices, with a price on what the units share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cbmp_exact._bounds.relaxation import least_with_payment, with_cheaper_prevention
from cbmp_exact._bounds.working_ranges import GroupCosts, working_ranges
from cbmp_gym._system import System, WearTable
from cbmp_gym._utils import Floats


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


def wear_by_action(system: System) -> WearTable:
    """A row for each rate, or in `parallel` for each range of the number working."""
    if not system.has_rates:
        return system.unit.wear.table(working_ranges(system)[1])
    return system.wear_table()


def priced_unit(system: System) -> PricedUnit:
    matrices = wear_by_action(system).by_remaining()
    working = np.minimum(np.arange(system.levels + 1), 1)
    if not system.has_rates:
        costs = GroupCosts(system, working, lambda values: matrices @ values)
        maintenance = with_cheaper_prevention(system.unit).maintenance_costs()
        return PricedUnit(matrices, maintenance, costs.at, lambda _: 0.0)
    output = np.outer(system.rates, working) * system.period
    return PricedUnit(
        matrices,
        system.unit.maintenance_costs(),
        lambda price: -price * output,
        lambda price: least_with_payment(system, price),
    )
