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
from cbmp_exact._general import GeneralMethod
from cbmp_exact._solver import Solution, method_for
from cbmp_exact._states import GridSpace, Space, locate, merged_kinds
from cbmp_gym import States
from cbmp_gym._engine import DOWNTIME, SETUP, Settled
from cbmp_gym._utils import Floats

PARTS = ("scheduling", "units", "production")


class Advantages:
    """Args:
    weights: Where the best average differs between states, how many times the values are to count
        the weighted `PlanPolicy.gains`. One more time adds only what a decision loses of those.
    """

    def __init__(self, solution: Solution, weights: int = 1) -> None:
        self._system, self._space = solution.policy.system, solution.policy.space
        system, values = self._system, solution.policy.values
        self._cells = solution.policy.cells
        self._next, self._method = solution.policy.next_values(), method_for(system)
        if solution.policy.gains is not None:
            self._next = values = values + weights * solution.policy.gains[1]
        if system.finite:
            self._best = self._produce = values
            return
        step = self._method.model().improve(values.ravel().copy())
        self._visit = step.visit
        # Th stands in for h + g. They agree within the bracket, and the best decision scores 0.
        self._best = step.values.reshape(values.shape)
        self._produce = step.produce.reshape(values.shape)

    def next_values(self, space: Space) -> Floats:
        """(layers, space.size) the optimal values of the next period, over another space."""
        if type(space) is type(self._space) and space.groups == self._space.groups:
            return self._next
        pieces = np.array_split(np.arange(space.size), -(-space.size // 2**16))
        ranks = np.concatenate([self._space.rank_of(space.state_at(piece)) for piece in pieces])
        return self._next.take(ranks, axis=1)

    def parts(self, states: States, settled: Settled, expected: Floats | None = None) -> Floats:
        """(batch, len(PARTS)). `expected` (batch,) is E h(next state), if it is known already."""
        system, costs = self._system, settled.costs
        (layers, ranks), phases = self._cells(locate(system, states)), settled.state.phases
        next_layers, after = self._cells(settled.state)
        produce = self._produce[next_layers, after]

        fixed = costs[:, SETUP] + costs[:, DOWNTIME]
        given_units = settled.upkeep + produce
        given_visit = given_everything = given_units
        if system.visits.chosen:
            given_visit = np.where(settled.visited, fixed + self._visit[phases, ranks], given_units)
        if system.has_rates:
            if expected is None and isinstance(self._method, GeneralMethod):
                target = next_layers * self._space.size + after
                expected = self._method.expected(self._next, target, settled.rates)
            elif expected is None:
                space, values, tables = self._unreduced
                worn = settled.state.levels
                wear, rows = tables.direct(settled.rates, worn, often=True)
                layout, remaining = (
                    direct_layout(space, wear),
                    (system.levels - worn).astype(np.int32),
                )
                expected = expect_each(layout, values, next_layers, remaining, rows)
            given_everything = costs.sum(axis=1) + expected
        stages = [self._best[layers, ranks], given_visit, given_units, given_everything]
        return np.diff(stages, axis=0).T

    @cached_property
    def _unreduced(self) -> tuple[GridSpace, Floats, RateTables]:
        system = self._system
        space = GridSpace(merged_kinds(system, reduced=False), system.levels)
        return space, system.demand.ahead(self.next_values(space)), RateTables(system)
