"""Training on a user's own tables, whose states have no order and need not end in failure."""

import numpy as np

from cbmp_gym._system import System, WearLaw, by_level
from cbmp_gym._utils import Floats, Ints
from .env import TrainingEnv

# A discount rate whose horizon is far beyond any life that training can follow.
_RATE = 1e-6


class TablesEnv(TrainingEnv):
    """The problem's own rewards, scaled and centred but neither shaped nor clipped."""

    def _measures(self, system: System, cap: float) -> tuple[float, float, float]:
        life = 1 + system.planning_periods + max(settling_time(kind.wear) for kind in system.kinds)
        demand, setup = system.demand, system.visits.setup_cost
        cheapest, dearest = system.repair_costs.sum(axis=1)
        running = system.by_unit(lambda kind: np.ptp(kind.table.running_cost)).sum()
        shortage = demand.shortage_penalty + demand.shortage_cost * demand.targets.max()
        widest = setup + dearest + running + shortage + demand.surplus_bonus * system.capacity
        # The scale grows to keep within the cap, since a rare, vast cost may be what matters most.
        return life, max(setup + cheapest or widest / 5, widest / cap) or 1.0, np.inf

    def _random_levels(self, count: int) -> Ints:
        states = self.core.system.by_unit(lambda kind: kind.table.states)
        return self._rng.integers(0, states, (count, len(states)))

    def _current_potential(self) -> Floats:
        return np.zeros(self.num_envs)


def settling_time(law: WearLaw) -> float:
    """The most periods that a unit left alone, at random rates, spends away from its long run.

    For a unit that wears until it fails, this is its mean life.
    """
    moves = by_level(law, np.linspace(0, 1, law.rate_steps + 1)).mean(axis=0)
    # Each is the long run over its rate, plus the deviation matrix, which is all that is left.
    slow, fast = (np.linalg.inv(np.eye(len(moves)) - (1 - k * _RATE) * moves) for k in (1, 2))
    # Rounding keeps the agent from depending on the last bits of an inverse.
    return round(float(np.abs(2 * fast - slow).sum(axis=1).max()) / 2, 1)
