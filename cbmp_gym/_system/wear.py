"""The wear laws, as the probabilities of whole-level increments.

Each table has one row for each condition (a production rate, or a number of working units).
`exactly[row, k]` is the probability of an increment of k levels and `at_least[row, k]` that of k
or more, for k = 0 ... levels. Tails come from survival functions and never from 1 - cdf, because
a large penalty makes a probability of 1e-12 matter.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from cbmp_gym._utils import Floats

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


def count_table(mean: Floats, trials: int | None, levels: int) -> WearTable:
    """Poisson increments with means `mean` (rows,), or binomial ones given `trials`."""
    steps = np.arange(levels)
    if trials is None:
        return _from_tails(special.pdtr(steps, mean[:, None]), special.pdtrc(steps, mean[:, None]))
    steps, chance = np.minimum(steps, trials), mean[:, None] / trials
    return _from_tails(special.bdtr(steps, trials, chance), special.bdtrc(steps, trials, chance))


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
