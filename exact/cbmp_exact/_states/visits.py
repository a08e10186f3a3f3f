"""The part of a Bellman step that comes before production: whether to call a visit, and the visit.

docs/solver.md has the equations. Values are numbered layer * space.size + rank.
"""

from collections.abc import Callable, Sequence

import numpy as np

from cbmp_gym._system import System
from cbmp_gym._utils import Floats, Ints
from .plan import Plan
from .renewal import Renewal
from .spaces import Space


class VisitStage:
    """Args:
    cheapest: The best maintenance in each state, given the values after it and a margin for ties.
    found: For each phase, what a visit pays in each state for the shortage that it finds.
    """

    def __init__(
        self,
        system: System,
        space: Space,
        cheapest: Callable[[Floats, float], Renewal],
        found: Sequence[Floats | float],
    ) -> None:
        self._system, self._space, self._cheapest, self._found = system, space, cheapest, found

    def decide(self, produce: Floats, rates: Ints, margin: float) -> tuple[Floats, Plan, Floats]:
        """From the least cost (layers, size) of each post-decision state, the stepped values
        (states,), the plan, and the least cost (phases, size) of a visit without its setup."""
        system, visits, start = self._system, self._system.visits, self._space.start
        produce = produce.reshape(system.phases, system.stages, -1)
        stepped, parts = np.empty(produce.shape), []
        for own, found, out in zip(produce, self._found, stepped, strict=True):
            rebooks = (
                visits.rebooked and visits.setup_cost + own[-1, start] + margin < own[0, start]
            )
            renewal = self._cheapest(visits.setup_cost + own[-1] if rebooks else own[0], margin)
            visit = renewal.value + found
            scheduled = visits.setup_cost + (own[-1] if system.stages > 1 else visit)
            schedule = scheduled + margin < own[0]
            out[0], out[1:2], out[2:] = np.where(schedule, scheduled, own[0]), visit, own[1:-1]
            # Where visits are not called, it is asking for a repair that makes one.
            repairs = renewal.repairs if visits.called else renewal.repairs * schedule[:, None]
            parts.append((schedule, renewal.target, repairs, renewal.cost + found, visit))
        schedule, target, repairs, self._visit_cost, visit = map(np.array, zip(*parts, strict=True))
        plan = Plan(schedule.ravel(), target.ravel(), rates, np.concatenate(repairs))
        return stepped.ravel(), plan, visit

    def moves(self, plan: Plan) -> tuple[Floats, Ints]:
        """Each state's cost before production, and its post-decision state, under the plan of the
        latest `decide`."""
        system, size, last = self._system, self._space.size, self._system.stages - 1
        schedule, setup = plan.schedule.reshape(-1, size), system.visits.setup_cost
        states = np.arange(system.layers * size).reshape(system.phases, -1, size)
        idle, target, cost = states[:, 0], states - size, np.zeros(states.shape)
        renewed = idle[:, :1] + plan.renewal.reshape(-1, size)
        if last == 0:
            target[:, 0] = np.where(schedule, renewed, idle)
            cost[:, 0] = schedule * (setup + self._visit_cost)
        else:
            target[:, 0], cost[:, 0] = idle + schedule * (last * size), schedule * setup
            target[:, 1], cost[:, 1] = renewed, self._visit_cost
            if system.visits.rebooked:
                target[:, 1] = target.ravel()[renewed]
                cost[:, 1] += cost.ravel()[renewed]
        return cost.ravel(), target.ravel()
