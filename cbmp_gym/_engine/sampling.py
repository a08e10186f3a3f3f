"""The random half of a period: the noise, and the wear that it stands for.

The number and kind of draws never depend on the state or the decisions, so two policies run from
one seed meet the same noise. A part that a system does not need is None, and is never compiled.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cbmp_gym._system import ROUNDING_OFFSET, GammaWear, MatrixWear, System, WearLaw, mean_wear
from cbmp_gym._utils import (
    Array,
    Floats,
    InputError,
    Ints,
    helper,
    keep_rolled,
    record,
    row_kernel,
    unless_none,
)
from .gamma_bands import band_tables, draw_uniforms, proposal, value_range

MAX_TABLE_ENTRIES = 1_000_000
_TABLE_BY_RATE, _TABLE_BY_WORKING, _ROUNDED_GAMMA, _GAMMA = range(4)
# A power of two, so that a uniform draw finds its bucket without rounding.
_MOST_BUCKETS = 512
_RATE_BANDS = 1024
_GAMMA_LAW = "shape", "scale", "idle", "full", "exponent"
_mean_wear = helper(mean_wear)


class Sampler:
    """Draws a system's wear exactly: it inverts a table, or scales a standard gamma draw.

    Args:
        rates_on_grid: Whether every rate will be one of the grid's.
        many: Whether each period has enough draws to pay for a dearer start.

    Attributes:
        law: A record with the `method` and the first kind's numbers.
        noise: (batch, units) the last `draw`.
    """

    def __init__(
        self, system: System, batch: int, on_grid: bool, rates_on_grid: bool, many: bool
    ) -> None:
        if not on_grid and not system.labelled and system.structure & {"repairs", "busy"}:
            raise InputError("Overhauls and repair times go by whole levels. Leave wear at 'grid'.")
        self.noise, self._jumps = np.empty((batch, system.units)), _jumps(system, batch)
        if "shocks" in system.structure:
            kinds = (replace(kind, wear=replace(kind.wear, shocks=())) for kind in system.kinds)
            system = replace(system, kinds=tuple(kinds))
        self._system = system
        law, numbers = system.kinds[0].wear, dict.fromkeys(_GAMMA_LAW, 0.0)
        self._offsets: Floats | None = None
        self._tables: Any = None
        rows = len(system.conditions) * (system.levels + _MOST_BUCKETS)
        small = not system.is_plant and rows <= MAX_TABLE_ENTRIES
        if isinstance(law, GammaWear) and not (on_grid and rates_on_grid and small):
            self.method = _ROUNDED_GAMMA if on_grid else _GAMMA
            numbers = _gamma_numbers(law)
            self._prepare_gamma(on_grid, many)
        elif not on_grid:
            subject = "A unit with a wear_matrix"
            subject = system.name if law.uniform or system.labelled else subject
            raise InputError(f"{subject} wears in whole levels only. Leave wear at 'grid'.")
        else:
            self.method = (
                _TABLE_BY_WORKING if not law.rate_steps and law.uniform else _TABLE_BY_RATE
            )
            self._mixes = True if system.has_rates and not rates_on_grid else None
            entries = len(system.kinds) * len(system.conditions) * system.levels
            if self.method == _TABLE_BY_RATE or entries <= MAX_TABLE_ENTRIES:
                self._tables = (*_whole_table(system), self._mixes), None, self._jumps
        by_level = float(isinstance(law, MatrixWear))
        self.law = record(
            method=self.method, steps=float(law.rate_steps), by_level=by_level, **numbers
        )

    def _prepare_gamma(self, on_grid: bool, many: bool) -> None:
        system = self._system
        laws = [kind.wear for kind in system.kinds if isinstance(kind.wear, GammaWear)]
        each = [record(**_gamma_numbers(law)) for law in laws]
        # Joining may copy the type, and numba would keep every copy.
        records = np.concatenate(each).view(each[0].dtype)
        self._shapes = shapes = records["shape"].copy()
        self._certain = np.flatnonzero(np.array([not law.sd for law in laws])[system.kind_of])
        self._bands = band_tables(shapes if many and on_grid and shapes.max() < 1 else shapes[:0])
        knots = np.array([len(law.curve) for law in laws])
        logs = np.zeros((len(laws), knots.max() + 1))
        for row, law in zip(logs, laws, strict=True):
            row[: len(law.curve)] = np.log(law.curve)
        if on_grid and laws[0].rounding == "mean":
            self._offsets = np.empty(self.noise.shape)
        rates = np.arange(_RATE_BANDS + 2).clip(max=_RATE_BANDS) / _RATE_BANDS
        means = np.array([law.mean_wear(rates) for law in laws])
        kinds = (system.kind_of, records, knots, logs) if system.is_plant else None
        self._tables = None, (means, self._bands, kinds, self._offsets), self._jumps

    def draw(self, rng: np.random.Generator, working: Callable[[], Ints]) -> Any:
        """Fill `noise` for one period, and return the `tables` for `add_wear`.

        With too many units to tabulate, it asks how many will be `working` in each row, and builds
        only those rows.
        """
        if self.method <= _TABLE_BY_WORKING:
            rng.random(out=self.noise)
        else:
            self._draw_gamma(rng)
        if self._jumps:
            rng.standard_exponential(out=self._jumps[0])
        if self._tables:
            return self._tables
        return (*_inversion_table(self._system, np.unique(working())), None), None, self._jumps

    def _draw_gamma(self, rng: np.random.Generator) -> None:
        noise, system, shapes = self.noise, self._system, self._shapes
        if len(self._bands):
            draw_uniforms(rng, system.kind_of, shapes, self._bands, noise)
        elif system.is_plant or not len(self._certain):
            # One shape for all gives the same draws, and NumPy is much quicker about it.
            alike = len(shapes) == 1 or not np.ptp(shapes)
            rng.standard_gamma(shapes[0] if alike else shapes[system.kind_of], out=noise)
        if len(self._certain):
            noise[:, self._certain] = 1.0
        if self._offsets is not None:
            rng.random(out=self._offsets)

    def wear(self, levels: Floats, rates: Floats, rng: np.random.Generator) -> None:
        """Add one period's wear to `levels` (batch, units), apart from the period's kernel."""
        top = self._system.levels
        tables = self.draw(rng, lambda: np.count_nonzero(levels < top, axis=1))
        _wear_alone(
            self.law, tables, float(top), (levels, rates, self.noise, np.empty(len(levels)))
        )


def _jumps(system: System, batch: int) -> tuple[Floats, Ints, Floats] | None:
    """What may happen in place of wear: room for a draw (batch, units), each unit's kind, and
    (kinds, states, 2) each state's hazard at full rate and the state that it then jumps to."""
    if not (system.longest_outage or "shocks" in system.structure):
        return None
    top = system.levels
    table = np.zeros((len(system.kinds), max(kind.states for kind in system.kinds), 2))
    for own, kind in zip(table, system.kinds, strict=True):
        own[:top, 0], own[:top, 1] = kind.wear.hazards(np.arange(top)), top
        own[top + 1 : kind.states, 1] = kind.table.successors
    return np.empty((batch, system.units)), system.kind_of, table


def _gamma_numbers(law: GammaWear) -> dict[str, float]:
    """Certain wear scales a draw of 1."""
    shape = law.shape if law.sd else 1.0
    numbers = shape, law.levels_per_wear / shape, law.idle, law.full, law.exponent
    return dict(zip(_GAMMA_LAW, map(float, numbers), strict=True))


@functools.lru_cache(maxsize=8)
def _whole_table(system: System) -> tuple[Any, ...]:
    return _inversion_table(system, system.conditions, whole=True)


def _inversion_table(system: System, conditions: Array, whole: bool = False) -> tuple[Any, ...]:
    """Each row has P(outcome > k), and its guide the least outcome in each bucket of draws.

    Then come the row for each number of working units, unless the table is `whole`, and for a
    plant (units, 2) each unit's first row and rate steps.
    """
    parts = [_tails(kind.wear, conditions, system.levels) for kind in system.kinds]
    beyond = np.vstack(parts)
    # A guide that outgrows the cache costs more than it saves.
    buckets = _MOST_BUCKETS >> min((len(beyond) // 128).bit_length(), 6)
    upper_edges = np.arange(1, buckets + 1) / buckets
    guide = [np.searchsorted(-row, -upper_edges, side="right") for row in beyond]
    row_of = None if whole else 1.0 * np.searchsorted(conditions, np.arange(system.units + 1))
    firsts = np.cumsum([0, *map(len, parts)])[system.kind_of]
    units = np.column_stack([firsts, system.unit_steps]) * 1.0 if system.is_plant else None
    return beyond, np.array(guide, dtype=np.uint32), row_of, units


def _tails(law: WearLaw, conditions: Array, levels: int) -> Floats:
    """A matrix's outcome is the next state, with a row for each state and rate. Any other law's is
    the increment, with a row for each condition. A final 0 ends every search."""
    if isinstance(law, MatrixWear):
        rows = law.probabilities.swapaxes(0, 1).reshape(-1, law.levels + 1)
        tails = rows[:, :0:-1].cumsum(axis=1)[:, ::-1]
        # Rounding must not make an impossible outcome possible.
        tails = np.where(rows.cumsum(axis=1)[:, :-1] > 0, tails.clip(max=1), 1.0)
    else:
        tails = law.table(conditions).at_least[:, 1:]
    return np.pad(tails, ((0, 0), (0, levels + 1 - tails.shape[1])))


@row_kernel("gamma_bands", "cbmp_gym._system.wear")
def _wear_alone(law: Array, tables: Any, failed: float, arrays: Any) -> None:
    add_wear(law[0], tables, failed, arrays, False)


@helper
def add_wear(law: Any, tables: Any, failed: float, arrays: Any, by_unit: bool) -> None:
    """Wear a batch in place.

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
        working[row] = _row_for(_some_rows(tables[0], None), count, float(count))
    for outer in range(units if by_unit else batch):
        for inner in range(batch if by_unit else units):
            # Unsigned indices spare numba's handling of negative ones.
            cell = (
                (np.uint64(inner), np.uint64(outer))
                if by_unit
                else (np.uint64(outer), np.uint64(inner))
            )
            before, rate, drawn = levels[cell], rates[cell], noise[cell]
            level = _within_law(tables[2], failed, before)
            level = _from_table(tables[0], law, cell[1], rate, working[cell[0]], drawn, level)
            level = _from_gamma(tables[1], law, cell, failed, rate, drawn, level)
            levels[cell] = _jump(tables[2], law, cell, failed, rate, before, min(level, failed))


@unless_none
def _within_law(_: Any, failed: float, level: float) -> float:
    return min(level, failed)


@unless_none
def _jump(
    jumps: Any, law: Any, cell: Any, failed: float, rate: float, before: float, worn: float
) -> float:
    """A unit that is out always jumps. A working one does so if a shock comes."""
    exponentials, kind_of, table = jumps
    kind, state = np.uint32(kind_of[cell[1]]), np.uint32(before)
    hazard = table[kind, state, 0] * (rate if law.steps else 1.0)
    return table[kind, state, 1] if before > failed or exponentials[cell] < hazard else worn


@unless_none
def _some_rows(tables: Any, _: None) -> Any:
    return tables[2]


@unless_none
def _row_for(row_of: Floats, working: int, _: float) -> float:
    return row_of[np.uint32(working)]


@unless_none
def _from_table(
    tables: Any, law: Any, unit: Any, rate: float, working: float, uniform: float, level: float
) -> float:
    beyond, guide, _, units, mixes = tables
    first, steps, kept = _rows_of(units, law, unit, level, (0.0, law.steps, level))
    position = first + (rate * steps if law.method == _TABLE_BY_RATE else working)
    row, bucket = np.uint32(position + 0.5), np.uint32(uniform * guide.shape[1])
    outcome = guide[row, bucket]
    # Taking the first step without a branch leaves few to mispredict.
    outcome = np.uint32(outcome + (uniform < beyond[row, outcome]))
    while uniform < beyond[row, outcome]:
        outcome = np.uint32(outcome + 1)
    return kept + np.float64(_between_rates(mixes, beyond, first, rate * steps, uniform, outcome))


@unless_none
def _rows_of(units: Floats, law: Any, unit: int, level: float, _: Any) -> Any:
    """A unit's first row at this level, its rate steps, and what its outcome is added to."""
    steps = units[unit, 1]
    return units[unit, 0] + law.by_level * level * (steps + 1), steps, level * (1 - law.by_level)


@unless_none
def _between_rates(
    _: Any, beyond: Floats, first: float, step: float, uniform: float, nearest: Any
) -> Any:
    """A rate off the grid mixes two rows. The search starts from the `nearest` row's outcome."""
    share, outcome = step - np.floor(step), np.int64(nearest)
    low, high = beyond[np.uint32(first + np.floor(step))], beyond[np.uint32(first + np.ceil(step))]
    while outcome > 0 and uniform >= low[outcome - 1] + share * (
        high[outcome - 1] - low[outcome - 1]
    ):
        outcome -= 1
    while uniform < low[outcome] + share * (high[outcome] - low[outcome]):
        outcome += 1
    return np.uint32(outcome)


@unless_none
def _from_gamma(
    tables: Any, law: Any, cell: Any, failed: float, rate: float, drawn: float, level: float
) -> float:
    """`drawn` is a standard gamma draw or, where there are bands, the uniform behind it."""
    means, bands, kinds, offsets = tables
    numbers = law.shape, law.scale, law.idle, law.full, law.exponent
    kind, pace, own = _gamma_of(kinds, cell[1], level / failed, (np.uint32(0), 1.0, numbers))
    shape, scale, idle, full, exponent = own
    on_grid, offset = law.method != _GAMMA, _offset_of(offsets, cell, ROUNDING_OFFSET)
    if on_grid:
        # The edges of the narrow bands nearly always settle it, and spare the slow powers.
        least, most = value_range(bands, kind, drawn) if len(bands) else (drawn, drawn)
        band = np.uint32(rate * _RATE_BANDS)
        one, other = means[kind, band], means[kind, np.uint32(band + 1)]
        low = np.floor(min(one, other) * (scale * pace * least) + offset)
        if low == np.floor(max(one, other) * (scale * pace * most) + offset):
            return level + low
    # Vectors would take the powers in every lane.
    keep_rolled()
    mean = _mean_wear(idle, full, exponent, rate)
    increment = mean * scale * pace * (proposal(shape, drawn)[0] if len(bands) else drawn)
    return level + (np.floor(increment + offset) if on_grid else increment)


@unless_none
def _gamma_of(kinds: Any, unit: int, worn: float, _: Any) -> Any:
    """A unit's kind, what its curve multiplies the mean by at this share of a life, and its law."""
    kind_of, laws, knots, logs = kinds
    kind, pace = np.uint32(kind_of[unit]), 1.0
    if knots[kind]:
        position = worn * (knots[kind] - 1)
        knot = int(position)
        rise = logs[kind, knot + 1] - logs[kind, knot]
        pace = np.exp(logs[kind, knot] + (position - knot) * rise)
    law = laws[kind]
    return kind, pace, (law.shape, law.scale, law.idle, law.full, law.exponent)


@unless_none
def _offset_of(uniforms: Floats, cell: Any, _: float) -> float:
    """Adding a uniform draw before rounding down keeps the mean."""
    return uniforms[cell]
