"""How much worse than the best a decision is, if everything after it is optimal.

With optimal values h and cost g, the advantage of a decision in state x is

    cost of the period + E h(next state) - h(x) - g.

Along any run the values cancel, so a policy's mean advantage is its cost minus g. A period's
decisions come in three stages, and replacing the policy's with the best, from the last stage back,
splits the advantage into three parts.
"""

from functools import cached_property

import numpy as np

from cbmp_exact._gamma import RateTables, direct_layout, expect_each
from cbmp_exact._solver import Solution, method_for
from cbmp_exact._states import GridSpace, Space, locate
from cbmp_gym import States
from cbmp_gym._engine import DOWNTIME, SETUP, Settled
from cbmp_gym._utils import Floats

PARTS = ("scheduling", "units", "production")


class Advantages:
    def __init__(self, solution: Solution) -> None:
        self._system, self._space = solution.policy.system, solution.policy.space
        values = solution.policy.values
        if self._system.finite:
            self._best = self._produce = values
            self._next = np.vstack([values[1:], self._system.unit.maintenance_costs()])
            return
        step = method_for(self._system).model().improve(values.ravel().copy())
        self._next, self._visit = values, step.visit
        # Th stands in for h + g. They agree within the bracket, and the best decision scores 0.
        self._best = step.values.reshape(values.shape)
        self._produce = step.produce.reshape(values.shape)

    def next_values(self, space: Space) -> Floats:
        """(layers, space.size) the optimal values after a period's wear, over another space."""
        if space.reduced == self._space.reduced:
            return self._next
        pieces = np.array_split(np.arange(space.size), -(-space.size // 2**16))
        ranks = np.concatenate([self._space.rank(space.levels_of(piece)) for piece in pieces])
        return self._next.take(ranks, axis=1)

    def parts(self, states: States, settled: Settled, expected: Floats | None = None) -> Floats:
        """(batch, len(PARTS)). `expected` (batch,) is E h(next state), if it is known already."""
        system, costs = self._system, settled.costs
        layers, levels = locate(system, states)
        ranks, after = self._space.rank(levels), self._space.rank(settled.levels.astype(np.int64))
        next_layers = layers if system.finite else settled.countdown
        produce = self._produce[next_layers, after]

        fixed = costs[:, SETUP] + costs[:, DOWNTIME]
        given_units = settled.upkeep + produce
        given_visit = given_everything = given_units
        if system.visits.chosen:
            given_visit = np.where(settled.visited, fixed + self._visit[ranks], given_units)
        if system.has_rates:
            if expected is None:
                space, values, tables = self._unreduced
                distinct, rows = tables.rows(settled.rates)
                remaining = (system.levels - settled.levels).astype(np.int32)
                layout = direct_layout(space, tables.table(distinct))
                expected = expect_each(layout, values, next_layers, remaining, rows)
            given_everything = costs.sum(axis=1) + expected
        stages = [self._best[layers, ranks], given_visit, given_units, given_everything]
        return np.diff(stages, axis=0).T

    @cached_property
    def _unreduced(self) -> tuple[GridSpace, Floats, RateTables]:
        space = GridSpace(self._system.units, self._system.levels, reduced=False)
        return space, self.next_values(space), RateTables(self._system)
