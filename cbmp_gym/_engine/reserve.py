"""How much of a fleet may fail before it pays the penalty, and the chance that more does.

A failed unit loses a whole number of shares of the capacity. That is exact where capacities are
small multiples of one share. It is near enough elsewhere, since it only steers a policy or moves a
charge in time.
"""

import numpy as np

from cbmp_gym._system import System
from cbmp_gym._utils import Floats, Ints, helper

# With more shares to spare than this, the penalty is taken to be out of reach.
MOST_SPARES = 48
_FINEST_DIVISION, _MOST_SHARES = 4, 16


def _share(system: System) -> float:
    capacities = np.unique(system.capacities)
    shares = capacities[0] / np.arange(1, _FINEST_DIVISION + 1)[:, None]
    shares = shares.clip(capacities[-1] / _MOST_SHARES)
    errors = np.abs(np.rint(capacities / shares) * shares / capacities - 1).max(axis=1)
    return float(shares[(errors <= errors.min() + 1e-9).argmax(), 0])


def shares_of_kinds(system: System) -> Ints:
    """(kinds,)"""
    capacities = np.array([kind.capacity for kind in system.kinds])
    return np.rint(capacities / _share(system) + 1e-9).clip(1).astype(np.int64)


def is_short(system: System) -> Floats:
    """(phases, shares) 1 where the loss of so many shares brings the penalty, and else 0.

    The last column stands for that many or more.
    """
    if system.demand.has_target:
        spare = system.capacity - system.demand.targets + system.target_tolerance
        spare = np.floor(spare / _share(system))
    else:
        spare = np.array([system.spare_units])
    return 1.0 * (np.arange(max(spare.max(), -1) + 2) > spare[:, None])


def sure_penalty(system: System) -> Floats:
    """(layers, shares) the penalty for that loss, from this period until the earliest repair."""
    demand, short = system.demand, is_short(system)
    periods, later = [0 * short], short
    for _ in range(system.stages):
        periods.append(periods[-1] + later)
        later = demand.ahead(later)
    waits = (np.arange(system.stages) - 1) % system.stages + system.visits.charge_shortage
    penalty = np.array(periods)[waits] * demand.shortage_penalty * system.period
    return (penalty + demand.downtime_penalty * short).swapaxes(0, 1).reshape(system.layers, -1)


@helper
def begin_failures(probabilities: Floats, penalty: Floats, lost: int) -> int:
    """Prepare `probabilities` for `add_failures`, given a `penalty` by shares and those `lost`.

    Returns the most further shares to tell apart, or -1 if no more can change the penalty.
    """
    limit = min(len(penalty) - 2 - lost, len(probabilities) - 2)
    while limit >= 0 and penalty[lost + limit] == penalty[lost + limit + 1]:
        limit -= 1
    for shares in range(limit + 2):
        probabilities[shares] = shares == 0
    return max(limit, -1)


@helper
def add_failures(
    probabilities: Floats, limit: int, failing: float, shares: int, count: int
) -> None:
    """Add `count` units to `probabilities`: of losing 0 ... `limit` shares, and then of more."""
    if failing > 1e-30:
        for _ in range(count):
            for lost in range(max(limit + 1 - shares, 0), limit + 1):
                probabilities[limit + 1] += probabilities[lost] * failing
            for lost in range(limit, shares - 1, -1):
                probabilities[lost] += (
                    probabilities[lost - shares] - probabilities[lost]
                ) * failing
            for lost in range(min(shares, limit + 1)):
                probabilities[lost] *= 1 - failing


@helper
def expected_penalty(probabilities: Floats, limit: int, penalty: Floats, lost: int) -> float:
    total = sure = penalty[min(lost, len(penalty) - 1)]
    for shares in range(1, limit + 2):
        total += probabilities[shares] * (penalty[lost + shares] - sure)
    return total
