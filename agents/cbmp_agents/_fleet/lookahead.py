"""The policy that minimises one period's cost plus the exact expectation of a `SetValue`."""

import numpy as np

from cbmp_agents._fleet.parallel_choice import choose_parallel
from cbmp_agents._fleet.rates import make_work
from cbmp_agents._fleet.sharing_choice import choose_sharing
from cbmp_agents._fleet.values import SetValue, expect, wear_matrices
from cbmp_exact._bounds import Fleet
from cbmp_exact._states import layer_count, locate
from cbmp_gym import Decisions, InputError, Problem, States
from cbmp_gym._engine import costs_by_total_steps
from cbmp_gym._models import LoadSharing, Parallel
from cbmp_gym._system import CheckedDecisions, WearOrder
from cbmp_gym._utils import Floats, Ints

_MOST_TABLE_ENTRIES = 20_000_000
_MOST_LAYERS = 21


def require_fleet(problem: Problem, what: str) -> Fleet:
    if not isinstance(problem, LoadSharing | Parallel):
        raise InputError(
            f"{what} is for load sharing and parallel, not {problem.name}. "
            "Use ppo, ppo-continuous, maskable-ppo, dqn or sac."
        )
    rows = getattr(problem, "rate_steps", problem.units) + 1
    if (
        rows * (problem.levels + 1) ** 2 > _MOST_TABLE_ENTRIES
        or layer_count(problem) > _MOST_LAYERS
    ):
        raise InputError(
            f"{what} takes up to {_MOST_TABLE_ENTRIES:,} wear chances (levels squared, for each "
            f"rate) and {_MOST_LAYERS - 1} planning periods. Lower levels or planning_time."
        )
    return problem


class Lookahead:
    """A `Policy`. It meets the target whenever it can, on the grid's rates.

    Attributes:
        prices: (3,) the setup, preventive and corrective costs that it decides by.
    """

    symmetric = True

    def __init__(self, problem: Fleet, value: SetValue, matrices: Floats | None = None) -> None:
        self._problem = problem
        self._expected = expect(
            problem, value, wear_matrices(problem) if matrices is None else matrices
        )
        self.prices = np.array(
            [problem.setup_cost, problem.preventive_cost, problem.corrective_cost]
        )
        if isinstance(problem, LoadSharing):
            self._total_cost = costs_by_total_steps(problem)

    def __call__(self, states: States, /) -> Decisions:
        countdown, levels = locate(self._problem, states)
        order = WearOrder(states.wear)
        chosen = self.choose(order.sort(levels), countdown, self.prices)[0]
        return Decisions(order.unsort(chosen.rates), chosen.schedule, order.unsort(chosen.maintain))

    def choose(
        self, levels: Ints, countdown: Ints, prices: Floats
    ) -> tuple[CheckedDecisions, Floats]:
        """Decisions for ascending levels, and their cost to go beyond the penalty that is sure."""
        problem, expected, batch = self._problem, self._expected, len(levels)
        prices, least = np.broadcast_to(prices, (batch, 3)).copy(), np.empty(batch)
        schedule, maintain = np.zeros(batch, np.bool_), np.zeros(levels.shape, np.bool_)
        if isinstance(problem, Parallel):
            choose_parallel(expected, levels, prices, least, maintain)
            return CheckedDecisions(np.ones(levels.shape), schedule, maintain), least
        steps = np.empty_like(levels)
        fixed = (expected, make_work(expected), self._total_cost, problem._target_steps)
        choose_sharing(*fixed, levels, countdown, prices, least, steps, schedule, maintain)
        short = np.count_nonzero(levels == problem.levels, axis=1) > expected.spare
        least -= short * expected.penalty[countdown]
        return CheckedDecisions(steps / problem.rate_steps, schedule, maintain), least
