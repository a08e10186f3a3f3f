"""Each unit's remaining life, and its probability of failing before anyone can come."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from cbmp_field._curve import Curve
from cbmp_field._lives import LIFE_QUANTILES, GammaLife, GammaProcess, time_to
from cbmp_gym import States
from cbmp_gym._system import GammaWear, Kind, SharedLoadWear, System, along_life, by_level, state_of
from cbmp_gym._utils import Floats
from .choice import Choice, as_decisions, carry_out
from .readings import WearBelief

_LONGEST_DOUBLING, _LEVELS = 40, 500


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


def risk_of(
    system: System, state: States, choice: Choice, wear: Sequence[WearBelief]
) -> Risk | None:
    """None for tables in which no unit can fail."""
    if not any(kind.table.failed.any() for kind in system.kinds):
        return None
    periods, found = _periods_to_a_visit(system, state), state_of(system, state).levels[0]
    after = carry_out(system, state, as_decisions(system, choice)).state.levels[0]
    # In `parallel`, the load is shared by the units that work.
    full = 1.0 if system.has_rates else max(np.sum(found < system.levels), 1)
    advised = [np.sum(after < system.levels)] * system.units
    lives, probabilities = [], []
    for unit, condition in enumerate(advised if choice.rates is None else choice.rates):
        kind = system.kinds[system.kind_of[unit]]
        (level, out), law, then = kind.table.as_seen[after[unit]], kind.wear, wear[unit]
        if choice.maintain[unit]:
            then = WearBelief.certain(level * law.failure_level / law.levels, law.failure_level)
        # No rate is advised yet for a unit that is still to come back.
        condition = full if out or kind.table.busy[after[unit]] else condition
        running = max(periods - out, 0) * system.period
        lives.append(_lifetime(system, kind, full, wear[unit]).quantiles())
        probabilities.append(_lifetime(system, kind, condition, then).failure_probability(running))
    return Risk(np.array(lives), np.minimum(probabilities, 1), periods * system.period)


def _periods_to_a_visit(system: System, state: States) -> int:
    countdown, notice = int(state.countdown[0]), system.planning_periods
    if system.finite:
        return system.horizon_periods - int(state.age[0])
    if countdown > 1:
        return countdown - 1
    # On the day of a visit, most problems can call the next one only a period later.
    return max(notice + (countdown == 1 and not system.visits.rebooked), 1)


class _Life(Protocol):
    def failure_probability(self, time: float) -> float: ...

    def quantiles(self) -> list[float]: ...


def _lifetime(system: System, kind: Kind, condition: float, wear: WearBelief) -> _Life:
    law = kind.wear
    life: _Life | None = None
    level = int(wear.expected / (law.failure_level or 1) * law.levels + 1e-9)
    if isinstance(law, GammaWear):
        curve = Curve(law.curve, law.failure_level)
        process = GammaProcess(float(law.mean_wear(condition)), law.shape / law.period, curve)
        life = GammaLife(process, wear.points, wear.probabilities)
    elif isinstance(law, SharedLoadWear) and law.trials is None:
        rate = replace(law, shocks=()).usual_increment(max(int(condition), 1), 1.0)
        life = _PoissonLife(rate, law.levels - level)
    if life and len(law.shocks) < 2:
        hazard = sum(law.shocks) / system.period * (condition if system.has_rates else 1)
        return _WithShocks(life, hazard) if hazard else life
    if isinstance(law, GammaWear) and level < law.levels:
        law, level = _from_here(law, wear.expected), 0
    moves = by_level(law, np.array([condition]))[0]
    # One last state stands for all the failed ones, and is never left.
    failed = np.append(
        kind.table.failed if system.labelled else np.arange(len(moves)) == law.levels, True
    )
    moves = np.pad(moves, (0, 1))
    moves[:, -1], moves[:, np.flatnonzero(failed[:-1])] = moves @ failed, 0
    moves[-1, -1] = 1
    return _MarkovLife(moves, -1 if failed[level] else level, system.period)


def _from_here(law: GammaWear, wear: float) -> GammaWear:
    """The rest of a life on a fine grid of its own, as the problem's is too coarse for a risk."""
    ahead = np.linspace(wear / law.failure_level, 1, _LEVELS + 1)
    curve = tuple(np.exp(along_life(tuple(np.log(law.curve)), ahead, 1))) if law.curve else ()
    grid = replace(law, failure_level=law.failure_level - wear, levels=_LEVELS, rounding="mean")
    return replace(grid, curve=curve, shocks=tuple(along_life(law.shocks, ahead, 1)))


class _WithShocks(NamedTuple):
    """A life that a shock may end first, at a constant `hazard` per time unit."""

    life: _Life
    hazard: float

    def failure_probability(self, time: float) -> float:
        worn_out = self.life.failure_probability(time)
        return worn_out - (1 - worn_out) * math.expm1(-self.hazard * time)

    def quantiles(self) -> list[float]:
        return [time_to(self.failure_probability, x, 1 / self.hazard) for x in LIFE_QUANTILES]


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
