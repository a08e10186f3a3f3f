"""The random half of a period: the noise, and the wear that it stands for.

The number and kind of draws never depend on the state or the decisions, so two policies run from
one seed meet the same noise.
"""

import functools
from typing import Any

import numpy as np

from cbmp_gym._system import ROUNDING_OFFSET, System, mean_wear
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

    def __init__(self, system: System, wear: str, rates_on_grid: bool) -> None:
        require_choice("wear", wear, WEAR_KINDS)
        self._wear = law = system.unit.wear
        fits = ((law.rate_steps or system.units) + 1) * (law.levels + _BUCKETS) <= MAX_TABLE_ENTRIES
        if not system.has_rates:
            if wear != "grid":
                raise InputError(f"{system.name} wears in whole levels only. Leave wear at 'grid'.")
            method = _TABLE_BY_WORKING if fits else _OUTSIDE_KERNEL
        elif wear == "grid":
            method = TABLE_BY_RATE if fits and rates_on_grid else _ROUNDED_GAMMA
        else:
            method = _GAMMA
        self.outside_kernel = method == _OUTSIDE_KERNEL
        self.beyond: Floats = np.zeros((0, 0))
        self.guide: Ints = np.zeros((0, 0), dtype=np.uint32)
        if method in (TABLE_BY_RATE, _TABLE_BY_WORKING):
            self.beyond, self.guide = _inversion_tables(system)
        self._gamma_shape = None
        curve = dict.fromkeys(("scale", "idle", "full", "exponent"), 0.0)
        if method in (_ROUNDED_GAMMA, _GAMMA):
            gamma = system.gamma
            self._gamma_shape = gamma.shape
            curve["scale"] = gamma.levels_per_wear / (gamma.shape if gamma.random else 1.0)
            curve.update(idle=gamma.idle, full=gamma.full, exponent=gamma.exponent)
        self.law = record(method=method, rate_steps=float(law.rate_steps), **curve)

    def draw(self, rng: np.random.Generator, noise: Floats) -> None:
        """Fill `noise` (batch, units) for one period."""
        if self._gamma_shape is None:
            rng.random(out=noise)
        elif self._gamma_shape == np.inf:
            noise.fill(1.0)
        else:
            rng.standard_gamma(self._gamma_shape, out=noise)

    def add_untabled_wear(self, levels: Floats, noise: Floats) -> None:
        """For too many units to tabulate: build only the rows this period needs."""
        working = (levels < self._wear.levels).sum(axis=1)
        counts = np.unique(working)
        for count, at_least in zip(counts, self._wear.table(counts).at_least, strict=True):
            rows = working == count
            levels[rows] += np.searchsorted(-at_least[1:], -noise[rows])
        np.minimum(levels, self._wear.levels, out=levels)


@functools.lru_cache(maxsize=8)
def _inversion_tables(system: System) -> tuple[Floats, Ints]:
    """P(increment > k) by condition and k, and the least increment in each bucket of draws."""
    # The final 0 ends every search.
    beyond = np.pad(system.wear_table().at_least[:, 1:], ((0, 0), (0, 1)))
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
            mean = _mean_wear(law.idle, law.full, law.exponent, rates[row, unit])
            increment = mean * law.scale * noise[row, unit]
            if law.method == _ROUNDED_GAMMA:
                increment = np.floor(increment + ROUNDING_OFFSET)
            levels[row, unit] = min(levels[row, unit] + increment, failed)
