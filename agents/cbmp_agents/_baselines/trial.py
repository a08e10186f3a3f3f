"""A short simulation that ranks the rules of a fleet, on common random numbers.

A penalty of a million that strikes once in ten million periods matters, and no short run meets it.
So each period is charged the exact probability that too many units fail during it, and not the
penalty that it happens to meet.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from cbmp_agents._fleet import shortage_probability
from cbmp_exact import TooLargeError
from cbmp_exact._evaluation import exact_cost
from cbmp_exact._solver import method_for
from cbmp_gym import Policy
from cbmp_gym._engine import (
    DOWNTIME,
    PENALTY,
    PostDecision,
    Stepper,
    apply_decisions,
    is_short,
    shares_of_kinds,
)
from cbmp_gym._system import System, WearLaw, decide
from cbmp_gym._utils import Array, Floats

# Tuning takes up to about a hundred evaluations, and is exact where each is this quick.
_EXACT_SECONDS = 0.1
_UNIT_STEPS = 400_000
_WARM_UP_LIVES, _WINDOW_LIVES = 2, 8
_LONGEST_LIFE = 20_000
# The exact probability takes a pass over the units for each spare share.
_MOST_SPARES = 100


def costing(system: System) -> Callable[..., float]:
    """What to tune by: the exact cost where that is quick, and else a trial."""
    if method_for(system).seconds() <= _EXACT_SECONDS:
        return cache(lambda policy: sum(exact_cost(system, policy)) / 2)
    return cache(Trial(system, seed=0).cost)


def trial_weights(system: System) -> Floats:
    """(periods,) what turns the costs of a short run into an average, or a discounted sum."""
    life = math.ceil(max(system.typical_life, min(system.demand.memory, _LONGEST_LIFE)))
    if life > _LONGEST_LIFE:
        raise TooLargeError(
            f"A unit lasts about {life:,} periods, too many to tune a rule by simulation. "
            "Make a period longer, so that it holds more wear."
        )
    # Chains that start new move in step. A tapered window averages out their cycle.
    window, discount = np.hanning(_WINDOW_LIVES * life), system.clock.discount
    weights = np.append(np.zeros(_WARM_UP_LIVES * life), window / window.sum())
    if not system.discounted:
        return weights
    # The window's average stands in for all the periods beyond the run.
    factors = discount ** np.arange(len(weights))
    return factors + weights * factors[-1] * discount / (1 - discount)


class Trial:
    """The average or discounted cost of rules that meet the target if they can, and whose visits
    renew every failed unit that the crew has room for."""

    def __init__(self, system: System, seed: int) -> None:
        self._system, self._seed, self._weights = system, seed, trial_weights(system)
        discount, self._time = system.clock.discount, 1.0 if system.discounted else system.period
        self._chains = math.ceil(_UNIT_STEPS / (system.units * len(self._weights)))
        demand, self._shares = system.demand, shares_of_kinds(system)[system.kind_of]
        self._short_next = demand.ahead(is_short(system))
        self._term = PENALTY if demand.has_target else DOWNTIME
        # It falls due a period after its risk.
        self._penalty = discount * (
            demand.shortage_penalty * system.period + demand.downtime_penalty
        )
        # Without a planning time, failed units are renewed before they can cause a shortage.
        exposed = not demand.has_target or system.planning_periods > 0
        # The risk leaves out the wait for a repair or a spare.
        exposed &= not (system.longest_outage or system.stock.limited)
        self._charges_risk = exposed and self._short_next.shape[1] <= _MOST_SPARES + 2

    def cost(self, policy: Policy) -> float:
        system, rng = self._system, np.random.default_rng(self._seed)
        stepper, total = Stepper(system, self._chains), 0.0
        for weight in self._weights:
            chosen = decide(system, policy, stepper.states())
            if weight:
                decided = apply_decisions(system, stepper.state, chosen)
                if self._charges_risk:
                    # The risk leaves out a shortage that a crew is too small to end.
                    unforeseen = decided.visited & bool(system.visits.crew and system.has_rates)
                    decided.costs[:, self._term] *= unforeseen
                    decided.costs[:, self._term] += self._penalty * self._risk(decided)
                total += weight * decided.costs.sum()
            stepper.step(chosen, rng)
        return float(total / (self._chains * self._time))

    @cached_property
    def _failing(self) -> Floats:
        system = self._system
        return np.array([_failing(kind.wear, system.conditions) for kind in system.kinds])

    def _risk(self, decided: PostDecision) -> Floats:
        """(batch,) the probability of the penalty in the next period."""
        system = self._system
        remaining = system.levels - decided.state.levels.astype(np.int64)
        if not system.has_rates:
            rows = np.count_nonzero(remaining, axis=1, keepdims=True)
        else:
            rows = np.rint(decided.rates * system.rate_steps).astype(np.int64)
        # A visit in the next period comes before its production.
        charged = (decided.state.countdown != 1) | system.visits.charge_shortage
        failing = self._failing[system.kind_of, rows, remaining]
        return (
            shortage_probability(self._short_next, decided.state.phases, self._shares, failing)
            * charged
        )


def _failing(law: WearLaw, conditions: Array) -> Floats:
    """(conditions, levels + 1) the probability of ending a period failed, by the levels left."""
    if law.uniform:
        return law.table(conditions).at_least
    lefts = range(law.levels + 1)
    return np.transpose([law.table(conditions, law.levels - x).at_least[:, x] for x in lefts])
