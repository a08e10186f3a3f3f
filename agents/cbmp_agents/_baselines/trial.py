"""A short simulation that ranks the rules of a fleet, on common random numbers.

A penalty of a million that strikes once in ten million periods matters, and no short run meets it.
So each period is charged the exact chance that too many units fail during it, and not the penalty
that it happens to meet.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from cbmp_agents._fleet import add_failures
from cbmp_exact import TooLargeError
from cbmp_exact._evaluation import exact_cost
from cbmp_exact._solver import method_for
from cbmp_gym import Policy
from cbmp_gym._engine import DOWNTIME, PENALTY, Settled, Stepper, settle
from cbmp_gym._system import System, decide
from cbmp_gym._utils import Floats, kernel_using

# Tuning takes up to about a hundred evaluations, and is exact where each is this quick.
_EXACT_SECONDS = 0.1
_UNIT_STEPS = 400_000
_WARM_UP_LIVES, _WINDOW_LIVES = 2, 8
_LONGEST_LIFE = 20_000
# The exact chance takes a pass over the units for each spare one.
_MOST_SPARES = 100


def costing(system: System) -> Callable[..., float]:
    """What to tune by: the exact cost where that is quick, and else a trial."""
    if method_for(system).seconds() <= _EXACT_SECONDS:
        return cache(lambda policy: sum(exact_cost(system, policy)) / 2)
    return cache(Trial(system, seed=0).cost)


class Trial:
    """The cost per time unit of rules that meet the target if they can, and whose visits renew
    every failed unit."""

    def __init__(self, system: System, seed: int) -> None:
        life = math.ceil(system.typical_life)
        if life > _LONGEST_LIFE:
            raise TooLargeError(
                f"A unit lasts about {life:,} periods, too many to tune a rule by simulation. "
                "Make a period longer, so that it holds more wear."
            )
        self._system, self._seed, self._spare = system, seed, system.spare_units
        # Chains that start new move in step. A tapered window averages out their cycle.
        window = np.hanning(_WINDOW_LIVES * life)
        self._weights = np.append(np.zeros(_WARM_UP_LIVES * life), window / window.sum())
        self._chains = math.ceil(_UNIT_STEPS / (system.units * len(self._weights)))
        demand, self._at_least = system.demand, system.wear_table().at_least
        self._term = PENALTY if demand.has_target else DOWNTIME
        self._penalty = demand.shortage_penalty * system.period + demand.downtime_penalty
        # Without a planning time, failed units are renewed before they can cause a shortage.
        exposed = not demand.has_target or system.planning_periods > 0
        self._charges_risk = exposed and self._spare <= _MOST_SPARES

    def cost(self, policy: Policy) -> float:
        system, rng = self._system, np.random.default_rng(self._seed)
        stepper, total = Stepper(system, self._chains), 0.0
        for weight in self._weights:
            chosen = decide(system, policy, stepper.states())
            if weight:
                settled = settle(system, stepper.levels, stepper.countdown, chosen)
                if self._charges_risk:
                    settled.costs[:, self._term] = self._penalty * self._risk(settled)
                total += weight * settled.costs.sum()
            stepper.step(chosen, rng)
        return float(total / (self._chains * system.period))

    def _risk(self, settled: Settled) -> Floats:
        """(batch,) the chance of the penalty in the next period."""
        system = self._system
        remaining = system.levels - settled.levels.astype(np.int64)
        if not system.has_rates:
            rows = np.count_nonzero(remaining, axis=1, keepdims=True)
        else:
            rows = np.rint(settled.rates * system.rate_steps).astype(np.int64)
        # A visit in the next period comes before its production.
        charged = (settled.countdown != 1) | system.visits.charge_shortage
        return _more_than(self._spare, self._at_least[rows, remaining]) * charged


@kernel_using("cbmp_agents._fleet.values")
def _more_than(count: int, chances: Floats) -> Floats:
    """(batch,) the chance that more than `count` of some independent events (batch, n) occur."""
    tails, exactly = np.empty(len(chances)), np.empty(count + 2)
    for row in range(len(chances)):
        exactly[:] = 0.0
        exactly[0] = 1.0
        for chance in chances[row]:
            add_failures(exactly, count, chance, 1)
        tails[row] = exactly[-1]
    return tails
