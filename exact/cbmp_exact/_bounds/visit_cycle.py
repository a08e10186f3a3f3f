"""The bound from the visit cycle: one date cannot follow the independent wear of all the units.

Take values v for one unit, a cost g for its period, and any theta > 0. Let Y_t be a unit's cost,
less g a period, in a cycle whose visit is called after t periods, plus v at the cycle's end. With
C_t = -log(max E exp(-theta Y_t)) / theta, no policy for N units averages below N g if

    -log(sum_t exp(-theta N C_t)) / (theta N) >= v    at every level.

A martingale is first taken out of Y_t, which keeps its mean and removes most of its variance.
docs/bounds.md has the proof.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from cbmp_exact._mdp import rounding_error
from cbmp_gym._engine import value_scale
from cbmp_gym._system import System
from cbmp_gym._utils import Floats
from .relaxation import greatest
from .unit import priced_unit, wear_by_action

LONGEST_HORIZON = 100
STEPS_AT_A_POINT = 12
PRECISION = 2e-5
# Keeps Newton's step finite where a policy never maintains.
DISCOUNT = 1e-3
# Exponents are cut here, which only lowers the bound, so that no sum can underflow.
DEEPEST_EXPONENT = 200.0
# The first thetas to try, times the dearest maintenance.
THETAS = (10.0, 30.0, 100.0)


def _life(system: System) -> float:
    """About the periods from new to failed, at a wear somewhat below the fastest."""
    fastest = wear_by_action(system).at_least[:, 1:].sum(axis=1).max()
    return float(1.5 * system.levels / max(fastest, 1e-6))


def _horizon(system: System) -> int:
    return int(min(_life(system) + 2, LONGEST_HORIZON))


def cycle_work(system: System) -> float:
    """The multiplications in one pass over a cycle."""
    periods = _horizon(system) + system.planning_periods
    return wear_by_action(system).exactly.size * (system.levels + 1.0) * periods


def cycle_bound(system: System, low: float, high: float, precision: float) -> float:
    """The bound at the best theta found, and the best price found from `low` to `high`."""
    cycle = _Cycle(system)
    thetas = np.array(THETAS) / cycle.scale
    theta = max(thetas, key=lambda theta: cycle.bound((low + high) / 2, theta))
    _, price = greatest(lambda price: cycle.bound(price, theta), low, high, precision)
    greatest(lambda power: cycle.bound(price, theta * 3**power), -1, 1, 0.2)
    return cycle.best


class _Pass(NamedTuple):
    """One pass over a cycle, with a unit that has just been maintained taken to be worth 0.

    Attributes:
        soft: (states,) the left side of the condition.
        when_new: What a unit that has just been maintained is in fact worth.
        error: An allowance for the rounding in these two.
        slopes: (states + 1, states + 1) roughly, those of `soft` and `when_new` in v and g.
    """

    soft: Floats
    when_new: float
    error: float
    slopes: Floats


class _Cycle:
    def __init__(self, system: System) -> None:
        self._system, self._unit = system, priced_unit(system)
        self._life, self._horizon = _life(system), _horizon(system)
        self._rows = self._unit.matrices.reshape(-1, system.levels + 1)
        self._setup = system.visits.setup_cost / system.units
        self.scale = float(self._unit.maintenance.max() + self._setup) or value_scale(system)
        # From above, every first policy maintains in the end, which Newton's method needs.
        self._start = self._unit.maintenance + self._setup, np.inf
        self.best = -np.inf

    def bound(self, price: float, theta: float) -> float:
        """Search for v and g by Newton's method, from the best so far."""
        system, cost, rest = self._system, self._unit.cost(price), self._unit.rest(price)
        # A unit may stay failed for ever, so no greater g can hold.
        failed_for_ever = cost[:, 0].min()
        values, gain = self._start
        gain, best = min(gain, failed_for_ever), -np.inf
        for _ in range(STEPS_AT_A_POINT):
            soft, when_new, error, slopes = self._pass(cost - gain, values, theta)
            # A cycle lasts a period at least, so what one falls short by can come off g.
            proven = gain + min((soft - values).min() + min(when_new, 0) - error, 0)
            best = max(best, float(system.units * proven / system.period + rest))
            if best > self.best:
                self.best, self._start = best, (values, gain)
            slopes[:-1, :-1] -= (1 + DISCOUNT) * np.eye(len(values))
            # How the values move: by themselves, and for each unit that g rises.
            moves = -np.linalg.solve(slopes[:-1, :-1], np.c_[soft - values, slopes[:-1, -1]])
            own, with_gain = slopes[-1, :-1] @ moves + [when_new, slopes[-1, -1]]
            rise = min(-own / with_gain, failed_for_ever - gain)
            if abs(rise) + gain - proven < PRECISION * self.scale / self._life:
                break
            values, gain = values + moves @ [1, rise], gain + rise
        return best

    def _pass(self, cost: Floats, values: Floats, theta: float) -> _Pass:
        states, maintenance = len(values), self._unit.maintenance

        def by_action(later: Floats) -> Floats:
            return cost + (self._rows @ later).reshape(cost.shape)

        def period(later: Floats) -> tuple[Floats, Floats]:
            """The least cost from a period earlier, and its slopes (states + 1, states + 1)."""
            totals, slopes = by_action(later), np.eye(states + 1)
            slopes[:-1, :-1] = self._unit.matrices[totals.argmin(axis=0), np.arange(states)]
            slopes[:-1, -1] = -1
            return totals.min(axis=0), slopes

        after_visit, visit_slopes = period(values)
        calling = np.minimum(after_visit, maintenance)
        call_slopes = visit_slopes * np.append(after_visit < maintenance, True)[:, None]
        for _ in range(self._system.planning_periods):
            calling, earlier = period(calling)
            call_slopes = earlier @ call_slopes
        calling += self._setup

        # The martingale is that of a unit which calls the visit when it suits itself.
        alone = values
        for _ in range(self._horizon):
            alone = np.minimum(calling, by_action(alone).min(axis=0))
        ends = np.array([calling, values]) - alone
        by_date = self._risk_seeking(by_action(alone) - alone, ends, theta)
        sharpness = theta * self._system.units
        soft = alone - special.logsumexp(-sharpness * by_date, axis=0) / sharpness

        shares = special.softmax(-sharpness * by_date, axis=0)
        slopes = _cycle_slopes(shares, period(alone)[1], call_slopes)
        sizes = np.concatenate([calling, values, alone, cost.min(axis=0), [1 / theta]])
        periods = self._horizon + self._system.planning_periods + 1
        error = periods * states * rounding_error(sizes)
        return _Pass(soft, float(after_visit[-1]), error, np.vstack([slopes, visit_slopes[-2]]))

    def _risk_seeking(self, advantage: Floats, ends: Floats, theta: float) -> Floats:
        """(horizon + 1, states) the least certainty equivalent of the advantages (actions, states)
        up to each date, plus `ends` (2, states): the first for a call, the second at the horizon.
        """
        least = advantage.min(axis=0)
        weights = np.exp(-theta * (advantage - least))
        by_date = []
        for _ in range(self._horizon):
            by_date.append(ends[0])
            lowest = ends.min(axis=1, keepdims=True)
            powers = np.exp(-np.minimum(theta * (ends - lowest), DEEPEST_EXPONENT))
            expected = np.array([self._rows @ row for row in powers]).reshape(2, *weights.shape)
            ends = least + lowest - np.log((weights * expected).max(axis=1)) / theta
        return np.array([*by_date, ends[1]])


def _cycle_slopes(shares: Floats, waiting: Floats, calling: Floats) -> Floats:
    """The slopes of a cycle that ends at each date with these `shares` (horizon + 1, states)."""
    waited, called = np.eye(len(waiting))[:-1], np.zeros((len(waiting) - 1, len(waiting)))
    for share in shares[:-1]:
        called += share[:, None] * waited
        waited = waited @ waiting
    return called @ calling + shares[-1][:, None] * waited
