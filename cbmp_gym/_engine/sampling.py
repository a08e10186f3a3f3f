"""The random half of a period in the papers' models: the noise, and the wear that it stands for.

The number and kind of draws never depend on the state or the decisions, so two policies run from
one seed meet the same noise.
"""

import functools
from typing import Any

import numpy as np

from cbmp_gym._system import ROUNDING_OFFSET, GammaWear, System, mean_wear
from cbmp_gym._utils import Floats, Ints, helper, keep_rolled, record, unless_none
from .gamma_bands import band_tables, draw_uniforms, proposal, value_range

MAX_TABLE_ENTRIES = 1_000_000
_TABLE_BY_RATE, _TABLE_BY_WORKING, _ROUNDED_GAMMA, _BANDED_GAMMA, _GAMMA = range(5)
# A power of two, so that a uniform draw finds its bucket without rounding.
_BUCKETS = 512
_RATE_BANDS = 1024
# The fields of a record for `gamma_increment`.
GAMMA_LAW = "shape", "scale", "idle", "full", "exponent"
_mean_wear = helper(mean_wear)


def gamma_law(law: GammaWear) -> dict[str, float]:
    """The `GAMMA_LAW` of one kind. Certain wear scales a draw of 1."""
    shape = law.shape if law.sd else 1.0
    numbers = shape, law.levels_per_wear / shape, law.idle, law.full, law.exponent
    return dict(zip(GAMMA_LAW, map(float, numbers), strict=True))


def _fits_a_table(system: System) -> bool:
    return len(system.conditions) * (system.levels + _BUCKETS) <= MAX_TABLE_ENTRIES


class WearSampler:
    """The quickest exact way to draw the wear of a system that it `serves`.

    Attributes:
        method: How it draws.
        law, tables: The arguments of `add_wear`. The tables are two pairs, of which one is None:
            `_inversion_tables`, and what `gamma_increment` takes.
    """

    @staticmethod
    def serves(system: System) -> bool:
        nearest = getattr(system.kinds[0].wear, "rounding", "nearest") == "nearest"
        return nearest and not system.is_plant and (system.has_rates or _fits_a_table(system))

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
        self.method = method
        numbers = dict.fromkeys(GAMMA_LAW, 0.0)
        if method <= _TABLE_BY_WORKING:
            self.tables: tuple[Any, ...] = _inversion_tables(system), None
        else:
            gamma = system.gamma
            self._kind_of, self._shapes = system.kind_of, np.array([gamma.shape])
            bands = band_tables(self._shapes if method == _BANDED_GAMMA else np.zeros(0))
            self.tables = None, (means_by_band([gamma]), bands)
            numbers = gamma_law(gamma)
        self.law = record(method=method, rate_steps=float(system.rate_steps), **numbers)

    def draw(self, rng: np.random.Generator, noise: Floats) -> None:
        """Fill `noise` (batch, units) for one period."""
        if self.method <= _TABLE_BY_WORKING:
            rng.random(out=noise)
        elif self.method == _BANDED_GAMMA:
            draw_uniforms(rng, self._kind_of, self._shapes, self.tables[1][1], noise)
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
def gamma_increment(
    law: Any, tables: Any, kind: int, on_grid: bool, rate: float, pace: float, drawn: float
) -> float:
    """One unit's wear in levels, from its standard gamma draw or the uniform behind that.

    Args:
        law: A record with the fields of `GAMMA_LAW`.
        tables: Those of `means_by_band` and `band_tables`. If the latter are empty, `drawn` is the
            gamma draw itself.
        pace: What a wear curve multiplies the mean by.
    """
    (means, bands), scale = tables, law.scale * pace
    if on_grid:
        # The edges of the narrow bands nearly always settle it, and spare the slow powers.
        least, most = value_range(bands, kind, drawn) if len(bands) else (drawn, drawn)
        row, band = np.uint32(kind), np.uint32(rate * _RATE_BANDS)
        one, other = means[row, band], means[row, np.uint32(band + 1)]
        low = np.floor(min(one, other) * (scale * least) + ROUNDING_OFFSET)
        if low == np.floor(max(one, other) * (scale * most) + ROUNDING_OFFSET):
            return low
    # Vectors would take the powers in every lane.
    keep_rolled()
    mean = _mean_wear(law.idle, law.full, law.exponent, rate)
    increment = mean * law.scale * pace * (proposal(law.shape, drawn)[0] if len(bands) else drawn)
    return np.floor(increment + ROUNDING_OFFSET) if on_grid else increment


@helper
def add_wear(law: Any, tables: Any, failed: float, arrays: Any, by_unit: bool) -> None:
    """Wear a batch in place: invert the solver's own table, or scale a standard gamma draw.

    Args:
        arrays: The levels, rates and noise (batch, units), and working memory (batch,).
        by_unit: Whether a unit's levels lie together in memory, or else a row's.
    """
    levels, rates, noise, working = arrays
    batch, units = levels.shape
    for row in range(batch * (law.method == _TABLE_BY_WORKING)):
        count = 0
        for unit in range(units):
            count += levels[row, unit] < failed
        working[row] = count
    for outer in range(units if by_unit else batch):
        for inner in range(batch if by_unit else units):
            # Unsigned indices spare numba's handling of negative ones.
            cell = (
                (np.uint64(inner), np.uint64(outer))
                if by_unit
                else (np.uint64(outer), np.uint64(inner))
            )
            rate, drawn = rates[cell], noise[cell]
            increment = _from_table(tables[0], law, rate, working[cell[0]], drawn, 0.0)
            increment = _from_gamma(tables[1], law, rate, drawn, increment)
            levels[cell] = min(levels[cell] + increment, failed)


@unless_none
def _from_table(
    tables: Any, law: Any, rate: float, working: float, uniform: float, _: float
) -> float:
    beyond, guide = tables
    condition = np.uint32(rate * law.rate_steps + 0.5 if law.method == _TABLE_BY_RATE else working)
    steps = guide[condition, np.uint32(uniform * _BUCKETS)]
    # Taking the first step without a branch leaves few to mispredict.
    steps = np.uint32(steps + (uniform < beyond[condition, steps]))
    while uniform < beyond[condition, steps]:
        steps = np.uint32(steps + 1)
    return np.float64(steps)


@unless_none
def _from_gamma(tables: Any, law: Any, rate: float, drawn: float, _: float) -> float:
    return gamma_increment(law, tables, 0, law.method != _GAMMA, rate, 1.0, drawn)
