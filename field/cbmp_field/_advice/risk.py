"""Each unit's remaining life, and its chance of failing before anyone can come."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from cbmp_field._curve import Curve
from cbmp_field._lives import LIFE_POINTS, Life, Process
from cbmp_gym import States
from cbmp_gym._system import GammaWear, SharedLoadWear, System, WearLaw, by_level
from cbmp_gym._utils import Floats
from .choice import Choice
from .readings import Wear

_LONGEST_DOUBLING = 40


class Risk(NamedTuple):
    """Attributes:
    lives: (units, 3) the median, 5% and 95% points of the time to failure at full rate.
    failure_chances: (units,) within `wait`, after today's maintenance and at today's rates.
    wait: The time until the earliest visit that can come after today.
    """

    lives: Floats
    failure_chances: Floats
    wait: float


class _Failing(Protocol):
    def failure_chance(self, time: float) -> float: ...

    def points(self) -> list[float]: ...


def risk_of(system: System, state: States, choice: Choice, wear: Sequence[Wear]) -> Risk:
    wait = _periods_to_a_visit(system, state) * system.period
    working = state.wear[0] < system.failure_levels
    # In `parallel`, the load is shared by the units that work.
    full = 1.0 if system.has_rates else max(working.sum(), 1)
    advised = [(working | choice.maintain).sum()] * system.units
    lives, chances = [], []
    for unit, condition in enumerate(advised if choice.rates is None else choice.rates):
        law = system.kinds[system.kind_of[unit]].wear
        after = Wear.certain(0, law.failure_level) if choice.maintain[unit] else wear[unit]
        lives.append(_failing(system, law, full, wear[unit]).points())
        chances.append(_failing(system, law, condition, after).failure_chance(wait))
    return Risk(np.array(lives), np.minimum(chances, 1), wait)


def _periods_to_a_visit(system: System, state: States) -> int:
    countdown, notice = int(state.countdown[0]), system.planning_periods
    if system.finite:
        return system.horizon_periods - int(state.age[0])
    if countdown > 1:
        return countdown - 1
    # On the day of a visit, most problems can call the next one only a period later.
    return max(notice + (countdown == 1 and not system.visits.rebooked), 1)


def _failing(system: System, law: WearLaw, condition: float, wear: Wear) -> _Failing:
    if isinstance(law, GammaWear):
        curve = Curve(law.curve, law.failure_level)
        process = Process(float(law.mean_wear(condition)), law.shape / law.period, curve)
        return Life(process, wear.points, wear.chances)
    level = int(wear.expected / law.failure_level * law.levels + 1e-9)
    if isinstance(law, SharedLoadWear) and law.trials is None:
        return _Shocks(law.usual_increment(max(int(condition), 1), 1.0), law.levels - level)
    return _Periods(by_level(law, np.array([condition]))[0], level, system.period)


class _Shocks(NamedTuple):
    """Failure comes with so many more events of a Poisson process."""

    rate: float
    left: int

    def failure_chance(self, time: float) -> float:
        return float(special.gammainc(self.left, self.rate * time)) if self.left else 1.0

    def points(self) -> list[float]:
        if not (self.left and self.rate):
            return [math.inf if self.left else 0.0] * len(LIFE_POINTS)
        return [special.gammaincinv(self.left, chance) / self.rate for chance in LIFE_POINTS]


class _Periods(NamedTuple):
    """A law that knows only whole periods, by its `chances` from level to level."""

    chances: Floats
    level: int
    period: float

    def failure_chance(self, time: float) -> float:
        return np.linalg.matrix_power(self.chances, round(time / self.period))[self.level, -1]

    def points(self) -> list[float]:
        """The end of the period in which each chance is reached."""
        powers = [self.chances]
        while powers[-1][self.level, -1] < max(LIFE_POINTS) and len(powers) < _LONGEST_DOUBLING:
            powers.append(powers[-1] @ powers[-1])
        return [self._time_of(chance, powers) for chance in LIFE_POINTS]

    def _time_of(self, chance: float, powers: Sequence[Floats]) -> float:
        spread, periods = np.eye(len(self.chances))[self.level], 0
        if spread[-1] or powers[-1][self.level, -1] < chance:
            return 0.0 if spread[-1] else math.inf
        for doubling, power in reversed(list(enumerate(powers))):
            if spread @ power[:, -1] < chance:
                spread, periods = spread @ power, periods + 2**doubling
        return (periods + 1) * self.period
