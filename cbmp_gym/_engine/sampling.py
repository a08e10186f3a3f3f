"""The random half of a period: the noise, and the wear that it stands for.

The number and kind of draws never depend on the state or the decisions, so two policies run from
one seed meet the same noise.
"""

import functools
from typing import Any

import numpy as np

from cbmp_gym._models import GammaProblem, Parallel, Problem
from cbmp_gym._system import ROUNDING_OFFSET, mean_wear
from cbmp_gym._utils import Floats, InputError, Ints, inlined, record, require_choice

WEAR_KINDS = ("grid", "continuous")
MAX_TABLE_ENTRIES = 1_000_000
TABLE_BY_RATE, _TABLE_BY_WORKING, _ROUNDED_GAMMA, _GAMMA, _OUTSIDE_KERNEL = range(5)
# A power of two, so that a uniform draw finds its bucket without rounding.
_BUCKETS = 512
_mean_wear = inlined(mean_wear)


class WearSampler:
    """The quickest exact way to draw a problem's wear.

    Attributes:
        law, beyond, guide: the arguments of `add_wear`.
        outside_kernel: whether `add_wear` does nothing, and `add_untabled_wear` must follow it.
    """

    def __init__(self, problem: Problem, wear: str, rates_on_grid: bool) -> None:
        require_choice("wear", wear, WEAR_KINDS)
        self._problem = problem
        conditions = getattr(problem, "rate_steps", problem.units) + 1
        fits = conditions * (problem.levels + _BUCKETS) <= MAX_TABLE_ENTRIES
        if not isinstance(problem, GammaProblem):
            if wear != "grid":
                raise InputError("parallel wears in whole levels only. Leave wear at 'grid'.")
            method = _TABLE_BY_WORKING if fits else _OUTSIDE_KERNEL
        elif wear == "grid":
            method = TABLE_BY_RATE if fits and rates_on_grid else _ROUNDED_GAMMA
        else:
            method = _GAMMA
        self.outside_kernel = method == _OUTSIDE_KERNEL
        self.beyond: Floats = np.zeros((0, 0))
        self.guide: Ints = np.zeros((0, 0), dtype=np.uint32)
        if method in (TABLE_BY_RATE, _TABLE_BY_WORKING):
            self.beyond, self.guide = _inversion_tables(problem)
        self._gamma_shape, scale = None, 0.0
        if isinstance(problem, GammaProblem) and method != TABLE_BY_RATE:
            self._gamma_shape = problem._shape
            scale = problem._levels_per_wear / (problem._shape if problem.wear_sd else 1.0)
        names = ("rate_steps", "idle_wear", "full_wear", "wear_exponent")
        amounts = {name: float(getattr(problem, name, 0)) for name in names}
        self.law = record(method=method, scale=scale, **amounts)

    def draw(self, rng: np.random.Generator, noise: Floats) -> None:
        """Fill `noise` (batch, units) for one period."""
        if self._gamma_shape is None:
            rng.random(out=noise)
        elif self._gamma_shape == np.inf:
            noise.fill(1.0)
        else:
            rng.standard_gamma(self._gamma_shape, out=noise)

    def add_untabled_wear(self, levels: Floats, noise: Floats) -> None:
        """For a parallel system too large to tabulate: build only the rows this period needs."""
        assert isinstance(self._problem, Parallel)
        working = (levels < self._problem.levels).sum(axis=1)
        counts = np.unique(working)
        for count, at_least in zip(counts, self._problem._wear_table(counts).at_least, strict=True):
            rows = working == count
            levels[rows] += np.searchsorted(-at_least[1:], -noise[rows])
        np.minimum(levels, self._problem.levels, out=levels)


@functools.lru_cache(maxsize=8)
def _inversion_tables(problem: Any) -> tuple[Floats, Ints]:
    """P(increment > k) by condition and k, and the least increment in each bucket of draws."""
    conditions = np.arange(problem.units + 1) if isinstance(problem, Parallel) else problem._rates
    # The final 0 ends every search.
    beyond = np.pad(problem._wear_table(conditions).at_least[:, 1:], ((0, 0), (0, 1)))
    upper_edges = np.arange(1, _BUCKETS + 1) / _BUCKETS
    guide = [np.searchsorted(-row, -upper_edges, side="right") for row in beyond]
    return beyond, np.array(guide, dtype=np.uint32)


@inlined
def add_wear(
    law: Any,
    beyond: Floats,
    guide: Ints,
    failed: float,
    levels: Floats,
    rates: Floats,
    noise: Floats,
    row: int,
) -> None:
    """Wear one row in place: invert the solver's own table, or scale a standard gamma draw."""
    units = levels.shape[1]
    if law.method <= _TABLE_BY_WORKING:
        working = 0
        if law.method == _TABLE_BY_WORKING:
            for unit in range(units):
                working += levels[row, unit] < failed
        for unit in range(units):
            # Unsigned indices spare numba's handling of negative ones.
            condition = np.uint32(working + int(rates[row, unit] * law.rate_steps + 0.5))
            uniform = noise[row, unit]
            steps = guide[condition, np.uint32(uniform * _BUCKETS)]
            while uniform < beyond[condition, steps]:
                steps = np.uint32(steps + 1)
            levels[row, unit] = min(levels[row, unit] + steps, failed)
    elif law.method != _OUTSIDE_KERNEL:
        for unit in range(units):
            mean = _mean_wear(law.idle_wear, law.full_wear, law.wear_exponent, rates[row, unit])
            increment = mean * law.scale * noise[row, unit]
            if law.method == _ROUNDED_GAMMA:
                increment = np.floor(increment + ROUNDING_OFFSET)
            levels[row, unit] = min(levels[row, unit] + increment, failed)
