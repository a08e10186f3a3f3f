"""The Bellman step for units with production rates. docs/solver.md has the equations.

Values are flat, numbered layer * space.size + rank.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from cbmp_exact._mdp import Chain
from cbmp_exact._states import (
    GridSpace,
    Improvement,
    Plan,
    Renewal,
    Renewals,
    VisitStage,
    unit_guess,
)
from cbmp_gym._engine import costs_as_found, production_costs, value_scale
from cbmp_gym._system import System, in_states
from cbmp_gym._utils import Floats, Ints
from .chain import GammaChain, GammaSweeper, can_share_work
from .one_unit import OneUnitSearch
from .rate_search import RateSearch, Search, make_monotone
from .tables import RateTables, grid_rows, is_monotone, step_roundings


class GammaModel:
    def __init__(self, system: System, careful: bool = False) -> None:
        self._careful, self.roundings = careful, step_roundings(system)
        self._system, self._countdowns = system, system.stages
        self._space = space = GridSpace(system.kind_of, system.levels)
        self.states, self.start = system.layers * space.size, space.size - 1
        self._renewals = Renewals(system, space)
        self._capacities = system.capacities[space.order]
        found = [self._costs_found(phase) for phase in range(system.phases)]
        self._visits = VisitStage(system, space, self._cheapest, found)
        self._wear = RateTables(system).grid
        shares = space.reduced or can_share_work(space.groups, space.levels, system.rate_steps + 1)
        self._sweeper = GammaSweeper(system, space, self._wear, shares)
        # Unless failing makes maintenance cheaper, a newer unit can do all that a worn one can.
        self._monotone = system.units > 1 and bool(
            (np.diff(system.repair_costs, axis=0) >= 0).all()
        )
        self._monotone = self._monotone and is_monotone(system, self._wear)
        self.scale = value_scale(system)
        self._search_near: Callable[[Ints], Search | None] = lambda _: None
        self._best_rates = self._rate_search()

    def _costs_found(self, phase: int) -> Floats | float:
        """What a visit pays in each state for the shortage that it finds."""
        if not self._system.visits.charge_shortage:
            return 0.0
        works = self._space.remaining > 0
        return costs_as_found(self._system, works.sum(axis=1), works @ self._capacities, phase)[1]

    def _rate_search(self) -> Search:
        if self._space.units == 1:
            alone = OneUnitSearch(self._system, self._wear, self._system.conditions, self._careful)
            self.roundings = alone.roundings
            return alone.best
        search = RateSearch(self._system, self._space, self._wear, self._monotone)
        self._search_near = search.near
        return search.best

    def guess(self) -> Floats:
        system, space = self._system, self._space
        worn = 0.5 if system.visits.chosen else 0.75
        by_remaining = np.array([unit_guess(system, kind, worn)[::-1] for kind in system.kinds])
        values = by_remaining[system.kind_of[space.order], space.remaining].sum(axis=1)
        visit = self._cheapest(values).value
        return np.tile(
            np.concatenate([values, np.tile(visit, self._countdowns - 1)]), system.phases
        )

    def improve(self, values: Floats, margin: float = 0.0) -> Improvement:
        return self._improve_by(self._best_rates, values, margin)

    def _improve_by(self, search: Search, values: Floats, margin: float) -> Improvement:
        system, space = self._system, self._space
        layered = values.reshape(-1, space.size)
        if self._monotone:
            make_monotone(layered, space.remaining, space.place, space.follows)
        # The rates, each unit's maintenance and the visit each take a share.
        margin /= space.units + 2
        produce, rates = search(system.demand.ahead(layered), margin)
        stepped, plan, visit = self._visits.decide(produce, rates, margin)
        near = self._search_near(rates)
        draft = near and partial(self._improve_by, near)
        return Improvement(stepped, plan, partial(self._chain, plan), produce.ravel(), visit, draft)

    def _cheapest(self, values: Floats, margin: float = 0.0) -> Renewal:
        if self._system.visits.chosen:
            return self._renewals.cheapest(values, margin)
        cost = self._system.unit.maintenance_costs()
        return Renewal(np.full(len(cost), self.start), cost, cost + values[-1])

    def _chain(self, plan: Plan) -> Chain:
        return GammaChain(self._sweeper, *self._moves(plan))

    def _moves(self, plan: Plan) -> tuple[Floats, Ints, Ints]:
        """Each state's cost, target and rows under the latest step's plan; see `GammaChain`."""
        cost, target = self._visits.moves(plan)
        steps = plan.rates.reshape(self.states, -1).take(target, axis=0)
        return cost + self._production_costs(steps, target), target, self._rows(steps)

    def _production_costs(self, steps: Ints, target: Ints) -> Floats:
        """(states,) from each one's rate steps (states, units) and post-decision state."""
        system = self._system
        output = sum(
            own * capacity for own, capacity in zip(steps.T, self._capacities, strict=True)
        )
        by_phase = np.reshape(output / system.rate_steps, (system.phases, -1))
        costs = np.concatenate([production_costs(system, x, at) for at, x in enumerate(by_phase)])
        if system.has_tables:
            rates, left = steps[:, 0] / system.rate_steps, target % self._space.size
            costs += in_states(system.unit.table.running_cost, rates, system.levels - left)
        return costs

    def _rows(self, steps: Ints) -> Ints:
        """Rate steps (..., units) as the sweeper takes them."""
        return steps if self._sweeper.shared else grid_rows(self._system, steps)
