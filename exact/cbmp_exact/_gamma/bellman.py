"""The Bellman step for units with production rates. docs/solver.md has the equations.

Values are flat, numbered layer * space.size + rank.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from cbmp_exact._mdp import Chain
from cbmp_exact._states import GridSpace, Improvement, Plan, Renewal, Renewals, unit_guess
from cbmp_gym._engine import costs_as_found, production_costs, value_scale
from cbmp_gym._system import System
from cbmp_gym._utils import Bools, Floats, Ints
from .chain import GammaSweeper, can_share_work
from .one_unit import OneUnitSearch
from .phased_chain import make_chain
from .rate_search import RateSearch, Search, make_monotone
from .tables import RateTables, grid_rows, is_monotone, step_roundings


class GammaModel:
    def __init__(self, system: System, careful: bool = False) -> None:
        self._careful, self.roundings = careful, step_roundings(system)
        self._system, self._ticks = system, system.ticks
        self._space = space = GridSpace(system.kind_of, system.levels)
        self.states, self.start = system.layers * space.size, space.size - 1
        self._chosen, self._rebooked = system.visits.chosen, system.visits.rebooked
        self._setup_cost = system.visits.setup_cost
        self._renewals = Renewals(system, space)
        self._capacities = system.capacities[space.order]
        self._found = [self._costs_found(phase) for phase in range(system.phases)]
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
        worn = 0.5 if self._chosen else 0.75
        by_remaining = np.array([unit_guess(system, kind, worn)[::-1] for kind in system.kinds])
        values = by_remaining[system.kind_of[space.order], space.remaining].sum(axis=1)
        visit = self._renewals.cheapest(values).value if self._chosen else self._unit_costs
        return np.tile(np.concatenate([values, np.tile(visit, self._ticks - 1)]), system.phases)

    @property
    def _unit_costs(self) -> Floats:
        return self._system.unit.maintenance_costs()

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
        stepped = np.empty((system.phases, self._ticks, space.size))
        by_phase = zip(produce.reshape(stepped.shape), self._found, stepped, strict=True)
        choices = [self._maintenance(*arrays, margin) for arrays in by_phase]
        schedule, target, self._renewal_cost, visit = map(np.array, zip(*choices, strict=True))
        plan = Plan(schedule.ravel(), target.ravel(), rates)
        chain = partial(self._chain, plan)
        near = self._search_near(rates)
        draft = near and partial(self._improve_by, near)
        return Improvement(stepped.ravel(), plan, chain, produce.ravel(), visit, draft)

    def _maintenance(
        self, produce: Floats, found: Floats | float, stepped: Floats, margin: float
    ) -> tuple[Bools, Ints, Floats, Floats]:
        """Fill one phase's `stepped` (ticks, size). Returns where to schedule a visit, and the
        state that one leaves, its cost and its value."""
        if self._chosen:
            renewal = self._renewals.cheapest(produce[0], margin)
        else:
            rebooks = self._rebooked and produce[-1, -1] + margin < produce[0, -1]
            cost, when_new = self._unit_costs, produce[-1 if rebooks else 0, -1]
            renewal = Renewal(np.full(len(cost), self.start), cost, cost + when_new)
        visit = renewal.value + found
        scheduled = self._setup_cost + (produce[-1] if self._ticks > 1 else visit)
        schedule = scheduled + margin < produce[0]
        stepped[0] = np.where(schedule, scheduled, produce[0])
        stepped[1:2] = visit
        stepped[2:] = produce[1:-1]
        return schedule, renewal.target, renewal.cost + found, visit

    def _chain(self, plan: Plan) -> Chain:
        return make_chain(self._sweeper, self._system.demand, *self._moves(plan))

    def _moves(self, plan: Plan) -> tuple[Floats, Ints, Ints]:
        """Each state's cost, target and rows under the latest step's plan; see `GammaChain`."""
        system, size, last = self._system, self._space.size, self._ticks - 1
        schedule, renewal = plan.schedule.reshape(-1, size), plan.renewal.reshape(-1, size)
        states = np.arange(self.states).reshape(system.phases, -1, size)
        idle, target, cost = states[:, 0], states - size, np.zeros(states.shape)
        renewed = idle[:, :1] + renewal
        if last == 0:
            target[:, 0] = np.where(schedule, renewed, idle)
            cost[:, 0] = schedule * (self._setup_cost + self._renewal_cost)
        else:
            target[:, 0] = idle + schedule * (last * size)
            cost[:, 0] = schedule * self._setup_cost
            target[:, 1] = target.ravel()[renewed] if self._rebooked else renewed
            cost[:, 1] = self._renewal_cost
        steps = plan.rates.reshape(self.states, -1).take(target.ravel(), axis=0)
        return cost.ravel() + self._production_costs(steps), target.ravel(), self._rows(steps)

    def _production_costs(self, steps: Ints) -> Floats:
        """(states,) from each one's rate steps (states, units)."""
        system = self._system
        output = sum(
            own * capacity for own, capacity in zip(steps.T, self._capacities, strict=True)
        )
        by_phase = np.reshape(output / system.rate_steps, (system.phases, -1))
        return np.concatenate(
            [production_costs(system, own, at) for at, own in enumerate(by_phase)]
        )

    def _rows(self, steps: Ints) -> Ints:
        """Rate steps (..., units) as the sweeper takes them."""
        return steps if self._sweeper.shared else grid_rows(self._system, steps)
