"""The random half of a period in the papers' models: the noise, and the wear that it stands for.

The number and kind of draws never depend on the state or the decisions, so two policies run from
one seed meet the same noise.
"""

import functools
from typing import Any

import numpy as np

from cbmp_gym._system import ROUNDING_OFFSET, GammaWear, System, mean_wear
from cbmp_gym._utils import Floats, Ints, helper, keep_rolled, record
from .gamma_bands import band_tables, draw_uniforms, proposal, value_range

MAX_TABLE_ENTRIES = 1_000_000
_TABLE_BY_RATE, _TABLE_BY_WORKING, _ROUNDED_GAMMA, _BANDED_GAMMA, _GAMMA = range(5)
# A power of two, so that a uniform draw finds its bucket without rounding.
_BUCKETS = 512
_RATE_BANDS = 1024
compiled_mean_wear = helper(mean_wear)


def _fits_a_table(system: System) -> bool:
    return len(system.conditions) * (system.levels + _BUCKETS) <= MAX_TABLE_ENTRIES


class WearSampler:
    """The quickest exact way to draw the wear of a system that it `serves`.

    Attributes:
        method: How it draws.
        law, tables: The arguments of `add_wear`. The tables are those of `_inversion_tables`,
            `means_by_band` and `band_tables`, and empty if they are not in use.
    """

    @staticmethod
    def serves(system: System) -> bool:
        return not system.is_plant and (system.has_rates or _fits_a_table(system))

    def __init__(self, system: System, on_grid: bool, rates_on_grid: bool, many: bool) -> None:
        """`many` says whether each period has enough draws to pay for a dearer start."""
        if not system.has_rates:
            method = _TABLE_BY_WORKING
        elif not on_grid:
            method = _GAMMA
        elif _fits_a_table(system) and rates_on_grid:
            method = _TABLE_BY_RATE
        else:
            method = _BANDED_GAMMA if many and system.gamma.shape < 1 else _ROUNDED_GAMMA
        self.method, unused = method, np.zeros((0, 0))
        curve = dict.fromkeys(("shape", "scale", "idle", "full", "exponent"), 0.0)
        if method <= _TABLE_BY_WORKING:
            self.tables: tuple[Any, ...] = (*_inversion_tables(system), unused, np.zeros((0, 0, 0)))
        else:
            gamma = system.gamma
            self._kind_of, self._shapes = system.kind_of, np.array([gamma.shape])
            bands = band_tables(self._shapes if method == _BANDED_GAMMA else np.zeros(0))
            self.tables = unused, unused.astype(np.uint32), means_by_band([gamma]), bands
            curve["scale"] = gamma.levels_per_wear / (gamma.shape if gamma.random else 1.0)
            curve.update(idle=gamma.idle, full=gamma.full, exponent=gamma.exponent)
            curve["shape"] = gamma.shape
        self.law = record(method=method, rate_steps=float(system.rate_steps), **curve)

    def draw(self, rng: np.random.Generator, noise: Floats) -> None:
        """Fill `noise` (batch, units) for one period."""
        if self.method <= _TABLE_BY_WORKING:
            rng.random(out=noise)
        elif self.method == _BANDED_GAMMA:
            draw_uniforms(rng, self._kind_of, self._shapes, self.tables[-1], noise)
        elif self._shapes[0] == np.inf:
            noise.fill(1.0)
        else:
            rng.standard_gamma(self._shapes[0], out=noise)


@functools.lru_cache(maxsize=8)
def _inversion_tables(system: System) -> tuple[Floats, Ints]:
    """P(increment > k) by condition and k, and the least increment in each bucket of draws."""
    # The final 0 ends every search.
    beyond = np.pad(system.unit.wear.table(system.conditions).at_least[:, 1:], ((0, 0), (0, 1)))
    upper_edges = np.arange(1, _BUCKETS + 1) / _BUCKETS
    guide = [np.searchsorted(-row, -upper_edges, side="right") for row in beyond]
    return beyond, np.array(guide, dtype=np.uint32)


def means_by_band(laws: list[GammaWear]) -> Floats:
    """(laws, bands + 2) the mean wear at the edges of narrow bands of rates."""
    rates = np.arange(_RATE_BANDS + 2).clip(max=_RATE_BANDS) / _RATE_BANDS
    return np.array([mean_wear(law.idle, law.full, law.exponent, rates) for law in laws])


@helper
def sure_increment(means: Floats, law: int, rate: float, least: float, most: float) -> float:
    """The mean wear at `rate` times a factor from `least` to `most`, in whole levels, or -1 if that
    leaves it open. This nearly always spares the power of the rate, which is slow."""
    row, band = np.uint32(law), np.uint32(rate * _RATE_BANDS)
    one, other = means[row, band], means[row, np.uint32(band + 1)]
    low = np.floor(min(one, other) * least + ROUNDING_OFFSET)
    return low if low == np.floor(max(one, other) * most + ROUNDING_OFFSET) else -1.0


@helper
def add_wear(
    law: Any,
    tables: Any,
    failed: float,
    levels: Floats,
    rates: Floats,
    noise: Floats,
    row: int,
) -> None:
    """Wear one row in place: invert the solver's own table, or scale a standard gamma draw."""
    units, (beyond, guide, means, bands) = levels.shape[1], tables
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
            # Taking the first step without a branch leaves few to mispredict.
            steps = np.uint32(steps + (uniform < beyond[condition, steps]))
            while uniform < beyond[condition, steps]:
                steps = np.uint32(steps + 1)
            levels[row, unit] = min(levels[row, unit] + steps, failed)
    else:
        for unit in range(units):
            rate, drawn, increment = rates[row, unit], noise[row, unit], -1.0
            banded = law.method == _BANDED_GAMMA
            if law.method != _GAMMA:
                least, most = value_range(bands, 0, drawn) if banded else (drawn, drawn)
                increment = sure_increment(means, 0, rate, law.scale * least, law.scale * most)
            if increment < 0:
                # Vectors would take the powers in every lane.
                keep_rolled()
                mean = compiled_mean_wear(law.idle, law.full, law.exponent, rate)
                increment = mean * law.scale * (proposal(law.shape, drawn)[0] if banded else drawn)
                if law.method != _GAMMA:
                    increment = np.floor(increment + ROUNDING_OFFSET)
            levels[row, unit] = min(levels[row, unit] + increment, failed)
