"""Each unit's remaining life, and its probability of failing before anyone can come."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from cbmp_field._curve import Curve
from cbmp_field._lives import LIFE_QUANTILES, GammaLife, GammaProcess
from cbmp_gym import States
from cbmp_gym._system import GammaWear, SharedLoadWear, System, WearLaw, by_level
from cbmp_gym._utils import Floats
from .choice import Choice
from .readings import WearBelief

_LONGEST_DOUBLING = 40


class Risk(NamedTuple):
    """How soon each unit may fail.

    Attributes:
        lives: (units, 3) the median, 5% and 95% points of the time to failure at full rate.
        failure_probabilities: (units,) within `wait`, after today's maintenance and at its rates.
        wait: The time until the earliest visit that can come after today.
    """

    lives: Floats
    failure_probabilities: Floats
    wait: float


def risk_of(system: System, state: States, choice: Choice, wear: Sequence[WearBelief]) -> Risk:
    wait = _periods_to_a_visit(system, state) * system.period
    working = state.wear[0] < system.failure_levels
    # In `parallel`, the load is shared by the units that work.
    full = 1.0 if system.has_rates else max(working.sum(), 1)
    advised = [(working | choice.maintain).sum()] * system.units
    lives, probabilities = [], []
    for unit, condition in enumerate(advised if choice.rates is None else choice.rates):
        law = system.kinds[system.kind_of[unit]].wear
        after = WearBelief.certain(0, law.failure_level) if choice.maintain[unit] else wear[unit]
        lives.append(_lifetime(system, law, full, wear[unit]).quantiles())
        probabilities.append(_lifetime(system, law, condition, after).failure_probability(wait))
    return Risk(np.array(lives), np.minimum(probabilities, 1), wait)


def _periods_to_a_visit(system: System, state: States) -> int:
    countdown, notice = int(state.countdown[0]), system.planning_periods
    if system.finite:
        return system.horizon_periods - int(state.age[0])
    if countdown > 1:
        return countdown - 1
    # On the day of a visit, most problems can call the next one only a period later.
    return max(notice + (countdown == 1 and not system.visits.rebooked), 1)


def _lifetime(
    system: System, law: WearLaw, condition: float, wear: WearBelief
) -> "GammaLife | _PoissonLife | _MarkovLife":
    if isinstance(law, GammaWear):
        curve = Curve(law.curve, law.failure_level)
        process = GammaProcess(float(law.mean_wear(condition)), law.shape / law.period, curve)
        return GammaLife(process, wear.points, wear.probabilities)
    level = int(wear.expected / law.failure_level * law.levels + 1e-9)
    if isinstance(law, SharedLoadWear) and law.trials is None:
        return _PoissonLife(law.usual_increment(max(int(condition), 1), 1.0), law.levels - level)
    return _MarkovLife(by_level(law, np.array([condition]))[0], level, system.period)


class _PoissonLife(NamedTuple):
    """Failure comes with so many more events of a Poisson process."""

    rate: float
    left: int

    def failure_probability(self, time: float) -> float:
        return float(special.gammainc(self.left, self.rate * time)) if self.left else 1.0

    def quantiles(self) -> list[float]:
        if not (self.left and self.rate):
            return [math.inf if self.left else 0.0] * len(LIFE_QUANTILES)
        return list(special.gammaincinv(self.left, LIFE_QUANTILES) / self.rate)


class _MarkovLife(NamedTuple):
    """A law that knows only whole periods, by its `probabilities` from level to level."""

    probabilities: Floats
    level: int
    period: float

    def failure_probability(self, time: float) -> float:
        return np.linalg.matrix_power(self.probabilities, round(time / self.period))[self.level, -1]

    def quantiles(self) -> list[float]:
        """The end of the period in which each probability is reached."""
        powers = [self.probabilities]
        while powers[-1][self.level, -1] < max(LIFE_QUANTILES) and len(powers) < _LONGEST_DOUBLING:
            powers.append(powers[-1] @ powers[-1])
        return [self._quantile(probability, powers) for probability in LIFE_QUANTILES]

    def _quantile(self, probability: float, powers: Sequence[Floats]) -> float:
        spread, periods = np.eye(len(self.probabilities))[self.level], 0
        if spread[-1] or powers[-1][self.level, -1] < probability:
            return 0.0 if spread[-1] else math.inf
        for doubling, power in reversed(list(enumerate(powers))):
            if spread @ power[:, -1] < probability:
                spread, periods = spread @ power, periods + 2**doubling
        return (periods + 1) * self.period
