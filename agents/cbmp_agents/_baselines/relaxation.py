"""The policy that follows the single-unit relaxation's values and prices."""

from functools import cache

import numpy as np

from cbmp_agents._fleet import Lookahead, relaxed_value, require_fleet, wear_matrices
from cbmp_gym._system import System
from .base import Baseline
from .trial import costing
from .tuning import descend

_STEPS = 20


def relaxation(system: System) -> Baseline:
    """Units valued as if each could call a cheap visit of its own wait too long, and leave too much
    to the next visit. So the prices of a visit and of a renewal are tuned downwards."""
    fleet = require_fleet(system, "relaxation")
    value, matrices, cost = relaxed_value(fleet), wear_matrices(fleet), costing(fleet)

    @cache
    def policy(visit: int, renewal: int) -> Lookahead:
        lookahead = Lookahead(fleet, value, matrices, plain=True)
        lookahead.prices[0] *= (visit / _STEPS) ** 2
        preventive = lookahead.prices[1 : 1 + len(fleet.kinds)]
        lookahead.prices[1:] -= np.tile(preventive, 2) * (1 - renewal / _STEPS)
        return lookahead

    starts = [(visit, renewal) for visit in (_STEPS, 14, 8) for renewal in (_STEPS, 17, 12)]
    ranges = [range(2 * _STEPS + 1), range(_STEPS + 1)]
    best = policy(*descend(starts, ranges, lambda point: cost(policy(*point))))
    renewal = float(best.prices[1 : 1 + len(fleet.kinds)].mean())
    return Baseline(best, {"visit_price": float(best.prices[0]), "renewal_price": renewal})
