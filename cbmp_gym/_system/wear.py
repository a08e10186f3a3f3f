"""The wear laws, and their probabilities of whole-level increments.

Each table has one row for each condition (a production rate, or a number of working units). Unless
the law is `uniform`, a row is also for one starting level.
`exactly[row, k]` is the probability of an increment of k levels and `at_least[row, k]` that of k
or more, for k = 0 ... levels. Tails come from survival functions and never from 1 - cdf, because
a large penalty makes a probability of 1e-12 matter.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from cbmp_gym._utils import Array, Floats
from .chains import mean_lives
from .table import at_rates, between_steps

# Added before rounding down, so that an exact half rounds up whatever its floating-point error.
ROUNDING_OFFSET = 0.5 + 1e-9


class WearTable(NamedTuple):
    exactly: Floats
    at_least: Floats


def mean_wear(idle: float, full: float, exponent: float, rate: Any) -> Any:
    """g(u), the mean wear per time unit, for an array of rates or, in a kernel, for one."""
    return idle + (full - idle) * rate**exponent


def along_life(curve: tuple[float, ...], levels: ArrayLike, top: int) -> Floats:
    """A curve with values at evenly spaced wear from level 0 to `top`, read at some levels."""
    return np.interp(np.asarray(levels), np.linspace(0, top, len(curve)), curve)


@dataclass(frozen=True, kw_only=True)
class _Law:
    """Attributes:
    shocks: The hazard of sudden failure in a period at full rate, as a curve; empty for none.
    """

    shocks: tuple[float, ...] = ()
    if TYPE_CHECKING:

        @property
        def levels(self) -> int: ...

    def hazards(self, levels: ArrayLike) -> Floats:
        return along_life(self.shocks or (0.0,), levels, self.levels)

    def with_shocks(
        self, head: Floats, tail: Floats, rates: ArrayLike, levels: ArrayLike
    ) -> tuple[Floats, Floats]:
        """The probabilities (rows, ...) of at most and of more than some wear short of failure,
        once shocks count too. `rates` and `levels` broadcast to (rows,)."""
        if not self.shocks:
            return head, tail
        hazard = np.reshape(np.multiply(self.hazards(levels), rates), (-1, *[1] * (tail.ndim - 1)))
        return head * np.exp(-hazard), tail - head * np.expm1(-hazard)

    def _shock_wear(self, rate: float) -> float:
        """The most levels that shocks take in a period, on average."""
        return -math.expm1(-rate * max(self.shocks, default=0.0)) * float(self.levels)


@dataclass(frozen=True)
class GammaWear(_Law):
    """Gamma-distributed wear, whose condition is the unit's own production rate.

    Attributes:
        idle, full, exponent: The shape of g(u); see `mean_wear`.
        sd: The standard deviation of one time unit's wear at full rate.
        rate_steps: The rates are i / `rate_steps`.
        curve: Multipliers of the mean, at evenly spaced wear from new to failed; empty for none.
        rounding: How an increment becomes whole levels: to the "nearest", or up or down at random
            so as to keep its "mean".
    """

    idle: float
    full: float
    exponent: float
    sd: float
    period: float
    failure_level: float
    levels: int
    rate_steps: int
    curve: tuple[float, ...] = ()
    rounding: str = "nearest"

    @property
    def random(self) -> bool:
        return self.sd > 0 or self.rounding == "mean" or bool(self.shocks)

    @property
    def uniform(self) -> bool:
        """Whether a period's increment is the same from every level."""
        return not self.curve and len(self.shocks) < 2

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

    def mean_increment(self, rates: ArrayLike, levels: ArrayLike = 0) -> Floats:
        """The mean wear of one period that starts at `levels`, in levels."""
        mean = self.mean_wear(rates) * self.levels_per_wear
        return mean * self._multipliers(levels) if self.curve else mean

    def _multipliers(self, levels: ArrayLike) -> Floats:
        return np.exp(along_life(tuple(np.log(self.curve)), levels, self.levels))

    def usual_increment(self, units: int, rate: float) -> float:
        # The floor keeps a life finite where idle units do not wear.
        mean = max(self.mean_wear(rate), self.mean_wear(1.0) / 10) * self.levels_per_wear
        if self.curve:
            mean /= np.mean(1 / self._multipliers(np.arange(self.levels)))
        return float(mean)

    def conditions(self, units: int) -> Array:
        return np.arange(self.rate_steps + 1) / self.rate_steps

    @property
    def fastest_increment(self) -> float:
        """The most that a period's increment can be on average, in levels."""
        knots = np.linspace(0, self.levels, len(self.curve) or 1)
        worn = float(np.max(self.mean_increment(1.0, knots))) + 0.5
        return min(worn + self._shock_wear(1.0), self.levels)

    def tails(self, mean: Floats, steps: Array) -> tuple[Floats, Floats]:
        """P(increment <= `steps`) and P(increment > `steps`) on the grid, for an increment with
        this `mean` in levels before rounding. The two arguments broadcast."""
        rounded = _tails_keeping_mean if self.rounding == "mean" else _tails_to_nearest
        return rounded(mean, self.shape, steps)

    def table(self, rates: Array, levels: ArrayLike = 0, most: int | None = None) -> WearTable:
        """With `most`, the table ends at increments of that many levels."""
        mean = self.mean_increment(rates, levels)[:, None]
        tails = self.tails(mean, np.arange(most or self.levels))
        return _from_tails(*self.with_shocks(*tails, rates, levels))

    def failure_probability(self, rates: Floats, levels: Floats, on_grid: bool = True) -> Floats:
        """(batch,) of working units, within a period. Off the grid, `levels` may be fractions."""
        room, mean = self.levels - levels, self.mean_increment(rates, levels)
        tails: tuple[Array, Array]
        if on_grid and self.rounding == "mean":
            tails = self.tails(mean, room - 1)
        else:
            room = room - ROUNDING_OFFSET * on_grid
            tails = (
                _tails_beyond(mean, self.shape, room) if self.sd else (mean < room, mean >= room)
            )
        return self.with_shocks(1.0 * tails[0], 1.0 * tails[1], rates, np.floor(levels))[1]


@dataclass(frozen=True)
class SharedLoadWear(_Law):
    """Poisson wear in whole levels, or binomial given `trials`, whose condition is how many work.

    Each of k working units wears by `rate` * k^-`load_sharing` levels a period, on average.
    """

    rate_steps: ClassVar[int] = 0

    rate: float
    load_sharing: float
    trials: int | None
    levels: int

    @property
    def random(self) -> bool:
        return self.rate > 0 or bool(self.shocks)

    @property
    def uniform(self) -> bool:
        return len(self.shocks) < 2

    @property
    def failure_level(self) -> float:
        return self.levels

    @property
    def fastest_increment(self) -> float:
        return self.rate + self._shock_wear(1.0)

    def usual_increment(self, units: int, rate: float) -> float:
        return float(self.rate * units**-self.load_sharing) or self._shock_wear(1.0)

    def conditions(self, units: int) -> Array:
        return np.arange(units + 1)

    def table(self, working: Array, levels: ArrayLike = 0) -> WearTable:
        mean = (self.rate * np.maximum(working, 1) ** -float(self.load_sharing))[:, None]
        steps, trials = np.arange(self.levels), self.trials
        if trials is None:
            tails = special.pdtr(steps, mean), special.pdtrc(steps, mean)
        else:
            binomial = np.minimum(steps, trials), trials, mean / trials
            tails = special.bdtr(*binomial), special.bdtrc(*binomial)
        return _from_tails(*self.with_shocks(*tails, 1.0, levels))


@dataclass(frozen=True)
class MatrixWear(_Law):
    """The user's own transitions, for each rate step or, without rates, just one matrix.

    Attributes:
        data: The float64 bytes of `probabilities`, which make the law hashable.
    """

    uniform: ClassVar[bool] = False

    data: bytes = field(repr=False)
    failure_level: float
    levels: int
    rate_steps: int

    @property
    def probabilities(self) -> Floats:
        """(rate_steps + 1, levels + 1, levels + 1)"""
        return np.frombuffer(self.data).reshape(-1, self.levels + 1, self.levels + 1)

    def absorbing_shocks(self) -> "MatrixWear":
        """The same law, with its `shocks` written into the matrices. Only that form serves."""
        hazard = np.outer(
            np.linspace(1, 0, self.rate_steps + 1)[::-1], self.hazards(range(self.levels + 1))
        )
        probabilities = self.probabilities * np.exp(-hazard)[..., None]
        probabilities[..., -1] -= np.expm1(-hazard)
        probabilities[:, -1, -1] = 1
        return replace(self, data=probabilities.tobytes(), shocks=()) if self.shocks else self

    @cached_property
    def stacked(self) -> Any:
        """The same as a sparse array, with the rates' matrices one below the other."""
        return scipy.sparse.csr_array(self.probabilities.reshape(-1, self.levels + 1))

    @property
    def random(self) -> bool:
        return bool((self.probabilities.max(axis=2) < 1).any())

    @property
    def fastest_increment(self) -> float:
        levels = np.arange(self.levels + 1)
        return float((self.probabilities @ levels - levels).max())

    def usual_increment(self, units: int, rate: float) -> float:
        usual = fastest = self.lives[0]
        if rate < 1:
            (matrix,) = at_rates(self.probabilities, np.array([rate]))
            usual = mean_lives(scipy.sparse.csr_array(matrix))[0]
        return float(self.levels / min(usual, 10 * fastest))

    @cached_property
    def lives(self) -> Floats:
        """(levels + 1,) the `mean_lives` at full rate."""
        return mean_lives(self.stacked[-self.levels - 1 :])

    def conditions(self, units: int) -> Array:
        steps = self.rate_steps
        return np.arange(steps + 1) / steps if steps else np.arange(units + 1)

    def table(self, conditions: Array, levels: ArrayLike = 0) -> WearTable:
        """For matrices in which wear never falls."""
        conditions, start = np.broadcast_arrays(conditions, levels)
        below, share = between_steps(conditions, self.rate_steps)
        above, share = below + (share > 0), share[:, None]
        rows = (1 - share) * self.probabilities[below, start] + share * self.probabilities[
            above, start
        ]
        ends = start[:, None] + np.arange(self.levels + 1)
        exactly = np.take_along_axis(rows, ends.clip(max=self.levels), 1) * (ends <= self.levels)
        return WearTable(exactly, np.ascontiguousarray(exactly[:, ::-1].cumsum(axis=1)[:, ::-1]))


WearLaw = GammaWear | SharedLoadWear | MatrixWear


def by_level(law: WearLaw, conditions: Array) -> Floats:
    """(conditions, levels + 1, levels + 1) the chance of going from one level to another."""
    if isinstance(law, MatrixWear):
        return at_rates(law.probabilities, conditions)
    top = law.levels
    probabilities = np.zeros((len(conditions), top + 1, top + 1))
    table = law.table(conditions)
    for level in range(top + 1):
        if level and not law.uniform:
            table = law.table(conditions, level)
        probabilities[:, level, level:top] = table.exactly[:, : top - level]
        probabilities[:, level, top] = table.at_least[:, top - level]
    return probabilities


def _tails_to_nearest(mean: Floats, shape: float, steps: Array) -> tuple[Floats, Floats]:
    if np.isinf(shape):
        tail = (np.floor(mean + ROUNDING_OFFSET) > steps).astype(np.float64)
        return 1 - tail, tail
    return _tails_beyond(mean, shape, steps + 0.5)


def _tails_beyond(mean: Floats, shape: float, amounts: Floats) -> tuple[Floats, Floats]:
    with np.errstate(divide="ignore", over="ignore"):
        edges = amounts * (shape / mean)
    tail = special.gammaincc(shape, edges)
    head = 1 - tail
    small = head < 0.01
    head[small] = special.gammainc(shape, edges[small])
    return head, tail


def _tails_keeping_mean(mean: Floats, shape: float, steps: Array) -> tuple[Floats, Floats]:
    """P(more than k) is E(X - k)+ - E(X - k - 1)+, the mean of P(X > t) from k to k + 1."""
    if np.isinf(shape):
        # A whole number of levels must stay certain, whatever the user's units of measure.
        whole = np.where(np.abs(mean - mean.round()) < 1e-9, mean.round(), mean)
        tail = (whole - steps).clip(0, 1)
        return 1 - tail, tail
    # Up to the mean it takes E(k - X)+ instead, whose differences keep more digits there.
    mean, steps = np.broadcast_arrays(mean, steps)
    low, high = steps + 1 < mean, (steps + 1 >= mean) & (mean > 0)
    change = np.zeros(mean.shape)
    for side, share in ((low, special.gammainc), (high, special.gammaincc)):
        own, ends = mean[side], steps[side] + np.array([[0], [1]])
        with np.errstate(over="ignore"):
            edges = ends * shape / own
        partial = ends * share(shape, edges) - own * share(shape + 1, edges)
        change[side] = (partial[1] - partial[0]).clip(0, 1)
    return np.where(low, change, 1 - change), np.where(low, 1 - change, change)


def _from_tails(head: Floats, tail: Floats) -> WearTable:
    """Build a table from P(increment <= k) and P(increment > k), both (rows, levels)."""
    at_least = np.ones((len(tail), tail.shape[1] + 1))
    # Rounding must not make a tail rise, or the row would sum to more than 1.
    at_least[:, 1:] = tail = np.minimum.accumulate(tail, axis=1)
    below = np.zeros_like(at_least)
    below[:, 1:] = head = np.maximum.accumulate(head, axis=1)
    exactly = at_least.copy()
    # Subtract on the side where both terms are small, so that neither tail cancels.
    exactly[:, :-1] = np.where(head < 0.5, head - below[:, :-1], at_least[:, :-1] - tail)
    return WearTable(np.maximum(exactly, 0), at_least)
