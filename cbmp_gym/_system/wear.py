"""The wear laws, and their probabilities of whole-level increments.

Each table has one row for each condition (a production rate, or a number of working units).
`exactly[row, k]` is the probability of an increment of k levels and `at_least[row, k]` that of k
or more, for k = 0 ... levels. Tails come from survival functions and never from 1 - cdf, because
a large penalty makes a probability of 1e-12 matter.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cbmp_gym._utils import Array, Floats

# Added before rounding down, so that an exact half rounds up whatever its floating-point error.
ROUNDING_OFFSET = 0.5 + 1e-9


class WearTable(NamedTuple):
    exactly: Floats
    at_least: Floats

    def by_remaining(self) -> Floats:
        """(rows, levels + 1, levels + 1) the chance of going from r remaining levels to y."""
        left = np.arange(self.exactly.shape[1])
        chances = np.ascontiguousarray(np.tril(self.exactly[:, left[:, None] - left]))
        chances[:, :, 0] = self.at_least
        return chances

    def by_level(self) -> Floats:
        """The same chances, from one wear level to another."""
        return self.by_remaining()[:, ::-1, ::-1]


def mean_wear(idle: float, full: float, exponent: float, rate: Any) -> Any:
    """g(u), the mean wear per time unit, for an array of rates or, in a kernel, for one."""
    return idle + (full - idle) * rate**exponent


@dataclass(frozen=True)
class GammaWear:
    """Gamma-distributed wear, whose condition is the unit's own production rate.

    Attributes:
        idle, full, exponent: The shape of g(u); see `mean_wear`.
        sd: The standard deviation of one time unit's wear at full rate.
        rate_steps: The rates are i / `rate_steps`.
    """

    grid_parameter: ClassVar[str] = "levels"

    idle: float
    full: float
    exponent: float
    sd: float
    period: float
    failure_level: float
    levels: int
    rate_steps: int

    @property
    def random(self) -> bool:
        return self.sd > 0

    @property
    def shape(self) -> float:
        """The gamma shape of one period's wear, the same at every rate."""
        ratio = self.full / self.sd if self.sd else math.inf
        return self.period * ratio * ratio

    @property
    def levels_per_wear(self) -> float:
        """The levels that one period adds for each unit of wear per time unit."""
        return self.period * self.levels / self.failure_level

    def mean_wear(self, rates: ArrayLike) -> Floats:
        return mean_wear(self.idle, self.full, self.exponent, np.asarray(rates, dtype=np.float64))

    def mean_increment(self, rates: ArrayLike) -> Floats:
        """The mean wear of one period, in levels."""
        return self.mean_wear(rates) * self.levels_per_wear

    def usual_increment(self, units: int, rate: float) -> float:
        # The floor keeps a life finite where idle units do not wear.
        return float(max(self.mean_increment(rate), self.mean_increment(1.0) / 10))

    def conditions(self, units: int) -> Array:
        return np.arange(self.rate_steps + 1) / self.rate_steps

    def table(self, rates: Array) -> WearTable:
        return gamma_table(self.mean_increment(rates), self.shape, self.levels)


@dataclass(frozen=True)
class SharedLoadWear:
    """Poisson wear in whole levels, or binomial given `trials`, whose condition is how many work.

    Each of k working units wears by `rate` * k^-`load_sharing` levels a period, on average.
    """

    grid_parameter: ClassVar[str] = "failure_level"
    rate_steps: ClassVar[int] = 0

    rate: float
    load_sharing: float
    trials: int | None
    levels: int

    @property
    def random(self) -> bool:
        return self.rate > 0

    @property
    def failure_level(self) -> float:
        return self.levels

    def usual_increment(self, units: int, rate: float) -> float:
        return float(self.rate * units**-self.load_sharing)

    def conditions(self, units: int) -> Array:
        return np.arange(units + 1)

    def table(self, working: Array) -> WearTable:
        mean = (self.rate * np.maximum(working, 1) ** -float(self.load_sharing))[:, None]
        steps, trials = np.arange(self.levels), self.trials
        if trials is None:
            return _from_tails(special.pdtr(steps, mean), special.pdtrc(steps, mean))
        binomial = np.minimum(steps, trials), trials, mean / trials
        return _from_tails(special.bdtr(*binomial), special.bdtrc(*binomial))


def gamma_table(mean: Floats, shape: float, levels: int) -> WearTable:
    """Gamma increments with means `mean` (rows,) in levels. An infinite shape is no volatility."""
    steps = np.arange(1, levels + 1)
    if np.isinf(shape):
        tail = (np.floor(mean + ROUNDING_OFFSET)[:, None] >= steps).astype(np.float64)
        return _from_tails(1 - tail, tail)
    with np.errstate(divide="ignore", over="ignore"):
        edges = (steps - 0.5) * (shape / mean)[:, None]
    tail = special.gammaincc(shape, edges)
    head = 1 - tail
    small = head < 0.01
    head[small] = special.gammainc(shape, edges[small])
    return _from_tails(head, tail)


def rounding_bias(mean: Floats, shape: float) -> Floats:
    """By how many levels rounding changes the mean of each gamma increment."""
    # Past this many levels, rounding moves the mean by a negligible share.
    cap = 200
    rounded = gamma_table(mean, shape, cap).at_least[:, 1:].sum(axis=1)
    if np.isinf(shape):
        return rounded - np.minimum(mean, cap)
    with np.errstate(divide="ignore", over="ignore"):
        edge = cap * shape / mean
    return rounded - mean * special.gammainc(shape + 1, edge) - cap * special.gammaincc(shape, edge)


def _from_tails(head: Floats, tail: Floats) -> WearTable:
    """Build a table from P(increment <= k) and P(increment > k), both (rows, levels)."""
    at_least = np.ones((len(tail), tail.shape[1] + 1))
    at_least[:, 1:] = tail
    below = np.zeros_like(at_least)
    below[:, 1:] = head
    exactly = at_least.copy()
    # Subtract on the side where both terms are small, so that neither tail cancels.
    exactly[:, :-1] = np.where(head < 0.5, head - below[:, :-1], at_least[:, :-1] - tail)
    return WearTable(np.maximum(exactly, 0), at_least)
