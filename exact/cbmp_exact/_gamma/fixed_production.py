"""The best maintenance when a rule fixes the production.

With a surplus bonus, a failed unit can pay: the others' rates are rounded up further. The best
policy then waits for that failure however rare it is, and its values outgrow any float. So the
solver may also break every unit at once, at a price. That option can only lower the cost, so the
bracket's lower end holds. The real policy waits instead, and evaluating it gives the upper end.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from cbmp_exact._mdp import Chain, Iterate, LongRun
from cbmp_exact._states import Improvement, Plan
from cbmp_gym._system import System
from cbmp_gym._utils import Bools, Floats, Ints
from .bellman import GammaModel
from .chain import GammaChain, GammaMoves
from .rate_search import Search
from .tables import grid_rows

Production = Callable[[Ints, int], Ints]
"""Fixes the rate steps (batch, units) for wear levels (batch, units) in a phase of the demand.

It must treat like units alike.
"""

# In value scales: too dear to pay again and again.
_PRICE_OF_BREAKING = 4.0


class FixedProduction(GammaModel):
    def __init__(self, system: System, production: Production, may_break: bool = True) -> None:
        self._production = production
        super().__init__(system)
        # A newer unit no longer has all the choices of a worn one.
        self._monotone = False
        self._price = np.inf
        if system.demand.surplus_bonus and may_break:
            self._price = _PRICE_OF_BREAKING * self.scale
            self.scale += self._price

    def _rate_search(self) -> Search:
        system, space = self._system, self._space
        levels = space.levels_of(np.arange(space.size))
        steps = np.array([self._production(levels, phase) for phase in range(system.phases)])
        steps = np.where(space.remaining > 0, steps[..., space.order], 0).astype(np.int32)
        when_new = grid_rows(system, space.by_user(steps[:, -1]))
        self.roundings = self._sweeper.roundings
        self._wears_when_new = self._wear.leave[when_new, -1].any()
        rates = np.tile(steps, (1, self._countdowns, 1)).reshape(self.states, -1)
        cost = self._production_costs(rates, np.arange(self.states))
        wear_only = GammaMoves(self._sweeper, np.arange(self.states), self._rows(rates))
        return lambda values, _: (
            (cost + wear_only.expect(values.ravel())).reshape(values.shape),
            rates.reshape(*values.shape, -1),
        )

    def improve(self, values: Floats, margin: float = 0.0) -> Improvement:
        # An evaluation can part two closed classes by far more than true values span. Cut that
        # back, and step until every state has found its way to the better class.
        if np.ptp(values) > 2 * self._price:
            (values - values.min()).clip(max=2 * self._price, out=values)
            for _ in range(2 * self._system.layers + 2):
                values[:] = self._step(values, margin).values
        return self._step(values, margin)

    def _step(self, values: Floats, margin: float) -> Improvement:
        step = super().improve(values, margin)
        # A phase's first state has every unit failed, and its first layer no visit pending.
        phases, size = self._system.phases, self._space.size
        broken = self._price + self._system.demand.ahead(values.reshape(phases, -1)[:, :1])
        idle = step.values.reshape(phases, -1)[:, :size]
        self._breaks = breaks = idle > broken
        np.minimum(idle, broken, out=idle)
        plan = step.plan._replace(schedule=step.plan.schedule & ~breaks.ravel())
        return step._replace(plan=plan, chain=partial(self._breaking_chain, plan, breaks))

    def _breaking_chain(self, plan: Plan, breaks: Bools) -> Chain:
        cost, target, rates = self._moves(plan)
        phases, ranks = breaks.nonzero()
        failed = phases * (self._countdowns * self._space.size)
        cost[failed + ranks], target[failed + ranks], rates[failed + ranks] = self._price, failed, 0
        return GammaChain(self._sweeper, cost, target, rates)

    def without_breaking(self, latest: Iterate) -> tuple[float, float]:
        """The bracket of the latest step, for the real problem from the new state."""
        if not self._breaks.any():
            return latest.lower, latest.upper
        lower, upper = LongRun(self._chain(latest.plan)).cost
        # Units that never wear never fail, and then nothing is better than leaving them alone.
        size = self._space.size
        stays_new = not self._wears_when_new and not latest.plan.schedule[size - 1 :: size].any()
        return lower if stays_new else latest.lower, upper
