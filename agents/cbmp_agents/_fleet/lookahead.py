"""The policy that minimises one period's cost plus the exact expectation of a `SetValue`."""

import numpy as np

from cbmp_exact._states import locate
from cbmp_gym import Decisions, InputError, States
from cbmp_gym._engine import costs_as_found, costs_by_total_steps
from cbmp_gym._system import CheckedDecisions, System, WearOrder
from cbmp_gym._utils import Floats, Ints
from .parallel_choice import choose_parallel
from .rates import make_work
from .sharing_choice import choose_sharing
from .values import SetValue, expect, wear_matrices

_MOST_TABLE_ENTRIES = 20_000_000
_MOST_LAYERS = 21


def require_fleet(system: System, what: str) -> System:
    if not system.is_fleet:
        raise InputError(
            f"{what} is for load sharing and parallel, not {system.name}. "
            "Use ppo, ppo-continuous, maskable-ppo, dqn or sac."
        )
    rows = (system.rate_steps or system.units) + 1
    if rows * (system.levels + 1) ** 2 > _MOST_TABLE_ENTRIES or system.layers > _MOST_LAYERS:
        raise InputError(
            f"{what} takes up to {_MOST_TABLE_ENTRIES:,} wear chances (levels squared, for each "
            f"rate) and {_MOST_LAYERS - 1} planning periods. Lower levels or planning_time."
        )
    return system


class Lookahead:
    """A `Policy`. It meets the target whenever it can, on the grid's rates.

    Attributes:
        prices: (3,) the setup, preventive and corrective costs that it decides by.
    """

    symmetric = True

    def __init__(self, system: System, value: SetValue, matrices: Floats | None = None) -> None:
        self._system = system
        self._expected = expect(
            system, value, wear_matrices(system) if matrices is None else matrices
        )
        self.prices = np.array(
            [system.visits.setup_cost, system.unit.preventive_cost, system.unit.corrective_cost]
        )
        if system.has_rates:
            self._total_cost = costs_by_total_steps(system)
            self._found = costs_as_found(system)[1]

    def __call__(self, states: States, /) -> Decisions:
        countdown, levels = locate(self._system, states)
        order = WearOrder(states.wear)
        chosen = self.choose(order.sort(levels), countdown, self.prices)[0]
        return Decisions(order.unsort(chosen.rates), chosen.schedule, order.unsort(chosen.maintain))

    def choose(
        self, levels: Ints, countdown: Ints, prices: Floats
    ) -> tuple[CheckedDecisions, Floats]:
        """Decisions for ascending levels, and their cost to go beyond the penalty that is sure."""
        system, expected, batch = self._system, self._expected, len(levels)
        prices, least = np.broadcast_to(prices, (batch, 3)).copy(), np.empty(batch)
        schedule, maintain = np.zeros(batch, np.bool_), np.zeros(levels.shape, np.bool_)
        if not system.has_rates:
            choose_parallel(expected, levels, prices, least, maintain)
            return CheckedDecisions(np.ones(levels.shape), schedule, maintain), least
        steps = np.empty_like(levels)
        fixed = (expected, make_work(expected), self._total_cost, system.target_steps)
        working = np.count_nonzero(levels < system.levels, axis=1)
        # A visit pays for what it finds, whether it is called on the spot or was due already.
        prices[:, 0] += self._found[working] * (not system.planning_periods)
        choose_sharing(*fixed, levels, countdown, prices, least, steps, schedule, maintain)
        least += self._found[working] * (countdown == 1)
        least -= (system.units - working > expected.spare) * expected.penalty[countdown]
        return CheckedDecisions(steps / system.rate_steps, schedule, maintain), least
