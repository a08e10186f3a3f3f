"""One unit of a fleet as plain matrices, with a price on what the units share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cbmp_exact._bounds.relaxation import Fleet, least_with_payment
from cbmp_exact._bounds.working_ranges import GroupCosts, with_cheaper_prevention, working_ranges
from cbmp_exact._gamma import maintenance_costs
from cbmp_gym._models import Parallel
from cbmp_gym._system import WearTable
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


def wear_by_action(problem: Fleet) -> WearTable:
    """A row for each rate, or in `parallel` for each range of the number working."""
    if isinstance(problem, Parallel):
        return problem._wear_table(working_ranges(problem)[1])
    return problem._wear_table(problem._rates)


def priced_unit(problem: Fleet) -> PricedUnit:
    matrices = wear_by_action(problem).by_remaining()
    working = np.minimum(np.arange(problem.levels + 1), 1)
    if isinstance(problem, Parallel):
        costs = GroupCosts(problem, working, lambda values: matrices @ values)
        maintenance = maintenance_costs(with_cheaper_prevention(problem))
        return PricedUnit(matrices, maintenance, costs.at, lambda _: 0.0)
    output = np.outer(problem._rates, working) * problem.period
    return PricedUnit(
        matrices,
        maintenance_costs(problem),
        lambda price: -price * output,
        lambda price: least_with_payment(problem, price),
    )
