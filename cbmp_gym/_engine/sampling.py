"""The random half of a period in the papers' models: the noise, and the wear that it stands for.

The number and kind of draws never depend on the state or the decisions, so two policies run from
one seed meet the same noise.
"""

import functools
from typing import Any

import numpy as np

from cbmp_gym._system import ROUNDING_OFFSET, System, mean_wear
from cbmp_gym._utils import Floats, Ints, inlined, record

MAX_TABLE_ENTRIES = 1_000_000
TABLE_BY_RATE, _TABLE_BY_WORKING, _ROUNDED_GAMMA, _GAMMA = range(4)
# A power of two, so that a uniform draw finds its bucket without rounding.
_BUCKETS = 512
inlined_mean_wear = inlined(mean_wear)


def _fits_a_table(system: System) -> bool:
    return len(system.conditions) * (system.levels + _BUCKETS) <= MAX_TABLE_ENTRIES


class WearSampler:
    """The quickest exact way to draw the wear of a system that it `serves`.

    Attributes:
        law, beyond, guide: the arguments of `add_wear`.
    """

    @staticmethod
    def serves(system: System) -> bool:
        return not system.is_plant and (system.has_rates or _fits_a_table(system))

    def __init__(self, system: System, on_grid: bool, rates_on_grid: bool) -> None:
        if not system.has_rates:
            method = _TABLE_BY_WORKING
        elif on_grid:
            method = TABLE_BY_RATE if _fits_a_table(system) and rates_on_grid else _ROUNDED_GAMMA
        else:
            method = _GAMMA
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
        self.law = record(method=method, rate_steps=float(system.rate_steps), **curve)

    def draw(self, rng: np.random.Generator, noise: Floats) -> None:
        """Fill `noise` (batch, units) for one period."""
        if self._gamma_shape is None:
            rng.random(out=noise)
        elif self._gamma_shape == np.inf:
            noise.fill(1.0)
        else:
            rng.standard_gamma(self._gamma_shape, out=noise)


@functools.lru_cache(maxsize=8)
def _inversion_tables(system: System) -> tuple[Floats, Ints]:
    """P(increment > k) by condition and k, and the least increment in each bucket of draws."""
    # The final 0 ends every search.
    beyond = np.pad(system.unit.wear.table(system.conditions).at_least[:, 1:], ((0, 0), (0, 1)))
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
    else:
        for unit in range(units):
            mean = inlined_mean_wear(law.idle, law.full, law.exponent, rates[row, unit])
            increment = mean * law.scale * noise[row, unit]
            if law.method == _ROUNDED_GAMMA:
                increment = np.floor(increment + ROUNDING_OFFSET)
            levels[row, unit] = min(levels[row, unit] + increment, failed)
