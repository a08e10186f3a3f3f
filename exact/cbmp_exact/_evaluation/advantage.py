"""How much worse than the best a decision is, if everything after it is optimal.

With optimal values h and cost g, the advantage of a decision in state x is

    cost of the period + E h(next state) - h(x) - g.

Along any run the values cancel, so a policy's mean advantage is its cost minus g. A period's
decisions come in three stages, and replacing the policy's with the best, from the last stage back,
splits the advantage into three parts.
"""

import numpy as np

from cbmp_exact._solver import Solution, method_for
from cbmp_exact._states import locate
from cbmp_gym import States
from cbmp_gym._engine import DOWNTIME, SETUP, PostDecision
from cbmp_gym._utils import Floats
from .expectation import Expectation

PARTS = ("scheduling", "units", "production")


class Advantages:
    """Args:
    weights: Where the best average differs between states, how many times the values are to count
        the weighted `PlanPolicy.gains`. One more time adds only what a decision loses of those.
    """

    def __init__(self, solution: Solution, weights: int = 1) -> None:
        self._system = solution.policy.system
        system, values = self._system, solution.policy.values
        self._cells = solution.policy.cells
        later = solution.policy.next_values()
        if solution.policy.gains is not None:
            later = values = values + weights * solution.policy.gains[1]
        self.expectation = Expectation(system, solution.policy.space, later)
        if system.finite:
            self._best = self._produce = values
            return
        step = method_for(system).model().improve(values.ravel().copy())
        self._visit = step.visit
        # Th stands in for h + g. They agree within the bracket, and the best decision scores 0.
        self._best = step.values.reshape(values.shape)
        self._produce = step.produce.reshape(values.shape)

    def parts(
        self, states: States, decided: PostDecision, expected: Floats | None = None
    ) -> Floats:
        """(batch, len(PARTS)). `expected` (batch,) is E h(next state), if it is known already."""
        system, costs = self._system, decided.costs
        (layers, ranks), phases = self._cells(locate(system, states)), decided.state.phases
        next_layers, after = self._cells(decided.state)
        produce = self._produce[next_layers, after]

        fixed = costs[:, SETUP] + costs[:, DOWNTIME]
        given_units = decided.upkeep + produce
        given_visit = given_everything = given_units
        if system.visits.chosen:
            given_visit = np.where(decided.visited, fixed + self._visit[phases, ranks], given_units)
        if system.has_rates:
            expected = (
                self.expectation(decided.state, decided.rates) if expected is None else expected
            )
            given_everything = costs.sum(axis=1) + expected
        stages = [self._best[layers, ranks], given_visit, given_units, given_everything]
        return np.diff(stages, axis=0).T
