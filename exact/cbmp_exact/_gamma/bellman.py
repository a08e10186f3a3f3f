"""The Bellman step for units with production rates. docs/solver.md has the equations.

Values are flat, numbered countdown * space.size + rank.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from cbmp_exact._mdp import Chain
from cbmp_exact._states import GridSpace, Improvement, Plan, Renewal, Renewals, unit_guess
from cbmp_gym._engine import costs_as_found, costs_by_total_steps, value_scale
from cbmp_gym._system import System
from cbmp_gym._utils import Floats, Ints
from .chain import GammaChain, GammaSweeper
from .contraction import Wear
from .one_unit import OneUnitSearch
from .rate_search import RateSearch, make_monotone


class GammaModel:
    def __init__(self, system: System) -> None:
        self._space = space = GridSpace(system.units, system.levels, reduced=True)
        self._layers = system.planning_periods + 1
        self.states, self.start = self._layers * space.size, space.size - 1
        self._chosen, self._rebooked = system.visits.chosen, system.visits.rebooked
        self._setup_cost = system.visits.setup_cost
        self._renewals = Renewals(system, space)
        self._unit_costs = system.unit.maintenance_costs()
        self._found = costs_as_found(system)[1][(space.remaining > 0).sum(axis=1)]
        self._table = system.wear_table()
        self._wear = Wear.of(self._table)
        self._sweeper = GammaSweeper(space, self._wear)
        self._total_cost = costs_by_total_steps(system)
        # Unless failing makes maintenance cheaper, a newer unit can do all that a worn one can.
        self._monotone = (
            system.units > 1 and system.unit.corrective_cost >= system.unit.preventive_cost
        )
        self.scale = value_scale(system)
        self._system = system
        self._best_rates = self._rate_search()

    def _rate_search(self) -> Callable[[Floats, float], tuple[Floats, Ints]]:
        """From values (layers, size) and a margin to the least cost of a period, and its rates."""
        if self._space.units == 1:
            return OneUnitSearch(self._table, self._total_cost, self._total_cost[0]).best
        return RateSearch(self._space, self._wear, self._total_cost, self._monotone).best

    def guess(self) -> Floats:
        by_remaining = unit_guess(self._system, 0.5 if self._chosen else 0.75)[::-1]
        values = by_remaining[self._space.remaining].sum(axis=1)
        visit = self._renewals.cheapest(values).value if self._chosen else self._unit_costs
        return np.concatenate([values, np.tile(visit, self._layers - 1)])

    def improve(self, values: Floats, margin: float = 0.0) -> Improvement:
        layered = values.reshape(self._layers, -1)
        if self._monotone:
            make_monotone(layered, self._space.remaining, self._space.place)
        # The rates, each unit's maintenance and the visit each take a share.
        margin /= self._space.units + 2
        produce, rates = self._best_rates(layered, margin)
        if self._chosen:
            renewal = self._renewals.cheapest(produce[0], margin)
        else:
            rebooks = self._rebooked and produce[-1, -1] + margin < produce[0, -1]
            cost, when_new = self._unit_costs, produce[-1 if rebooks else 0, -1]
            renewal = Renewal(np.full(len(cost), self.start), cost, cost + when_new)
        visit = renewal.value + self._found
        scheduled = self._setup_cost + (produce[-1] if self._layers > 1 else visit)
        schedule, stepped = scheduled + margin < produce[0], np.empty_like(layered)
        stepped[0] = np.where(schedule, scheduled, produce[0])
        stepped[1:2] = visit
        stepped[2:] = produce[1:-1]
        plan = Plan(schedule, renewal.target, rates)
        self._renewal_cost = renewal.cost + self._found
        chain = partial(self._chain, plan)
        return Improvement(stepped.ravel(), plan, chain, produce.ravel(), visit)

    def _chain(self, plan: Plan) -> Chain:
        return GammaChain(self._sweeper, *self._moves(plan))

    def _moves(self, plan: Plan) -> tuple[Floats, Ints, Ints]:
        """Each state's cost, target and rates under the latest step's plan; see `GammaChain`."""
        size, last, renewal_cost = self._space.size, self._layers - 1, self._renewal_cost
        ranks = np.arange(size)
        target = np.arange(-size, self.states - size).reshape(-1, size)
        cost = np.zeros(target.shape)
        if last == 0:
            target[0] = np.where(plan.schedule, plan.renewal, ranks)
            cost[0] = plan.schedule * (self._setup_cost + renewal_cost)
        else:
            target[0] = ranks + plan.schedule * (last * size)
            cost[0] = plan.schedule * self._setup_cost
            target[1] = target[0, plan.renewal] if self._rebooked else plan.renewal
            cost[1] = renewal_cost
        rates = plan.rates.reshape(self.states, -1).take(target.ravel(), axis=0)
        return cost.ravel() + self._total_cost[sum(rates.T)], target.ravel(), rates
