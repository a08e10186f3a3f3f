"""The random half of a period for any system: each unit's own wear, and the next demand.

As in `sampling`, the draws never depend on the state or the decisions.
"""

import numpy as np

from cbmp_gym._system import Demand, GammaWear, System
from cbmp_gym._utils import Array, Floats, Ints, record, row_kernel
from .gamma_bands import band_tables, draw_uniforms
from .sampling import MAX_TABLE_ENTRIES, gamma_increment, gamma_law, means_by_band


class GammaSampler:
    """Scales a standard gamma draw for each unit."""

    def __init__(self, system: System, on_grid: bool, many: bool) -> None:
        """`many` is as for a `WearSampler`."""
        laws = [kind.wear for kind in system.kinds if isinstance(kind.wear, GammaWear)]
        # Adding a uniform draw before rounding down keeps the mean.
        self._keeps_mean = on_grid and laws[0].rounding == "mean"
        on_grid &= not self._keeps_mean
        each = [record(**gamma_law(law)) for law in laws]
        # Joining may copy the type, and numba would keep every copy.
        records = np.concatenate(each).view(each[0].dtype)
        shapes = records["shape"].copy()
        self._certain = np.flatnonzero(np.array([not law.sd for law in laws])[system.kind_of])
        # One shape for all gives the same draws, and NumPy is much quicker about it.
        self._shapes = shapes[system.kind_of] if np.ptp(shapes) else float(shapes[0])
        knots = np.array([len(law.curve) for law in laws])
        logs = np.zeros((len(laws), knots.max() + 1))
        for row, law in zip(logs, laws, strict=True):
            row[: len(law.curve)] = np.log(law.curve)
        banded = many and on_grid and shapes.max() < 1
        bands = band_tables(shapes if banded else shapes[:0])
        self._bands = (system.kind_of, shapes, bands) if banded else None
        tables = records, (means_by_band(laws), bands), knots, logs
        self._laws = system.kind_of, *tables, on_grid, float(system.levels)

    def wear(self, levels: Floats, rates: Floats, rng: np.random.Generator) -> None:
        """Add one period's wear to `levels` (batch, units)."""
        if self._bands:
            draw_uniforms(rng, *self._bands, noise := np.empty(levels.shape))
        else:
            noise = rng.standard_gamma(self._shapes, levels.shape)
        if len(self._certain):
            noise[:, self._certain] = 1.0
        _add_gamma_wear(*self._laws, levels, rates, noise)
        if self._keeps_mean:
            np.floor(levels + rng.random(levels.shape), out=levels)
            np.minimum(levels, self._laws[-1], out=levels)


@row_kernel("gamma_bands", "sampling", "cbmp_gym._system.wear")
def _add_gamma_wear(
    kind_of: Ints,
    laws: Array,
    tables: tuple[Floats, Floats],
    knots: Ints,
    logs: Floats,
    on_grid: bool,
    failed: float,
    levels: Floats,
    rates: Floats,
    noise: Floats,
) -> None:
    for row in range(len(levels)):
        for unit, kind in enumerate(kind_of):
            rate, drawn, pace = rates[row, unit], noise[row, unit], 1.0
            if knots[kind]:
                position = levels[row, unit] / failed * (knots[kind] - 1)
                knot = int(position)
                rise = logs[kind, knot + 1] - logs[kind, knot]
                pace = np.exp(logs[kind, knot] + (position - knot) * rise)
            increment = gamma_increment(laws[kind], tables, kind, on_grid, rate, pace, drawn)
            levels[row, unit] = min(levels[row, unit] + increment, failed)


class TableSampler:
    """Inverts the chances of whole-level increments."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._by_working = system.uniform_wear and not system.has_rates
        conditions = system.conditions if self._by_working or system.has_rates else np.zeros(1)
        entries = len(system.kinds) * len(conditions) * system.levels
        # With too many units to tabulate, each period builds only the rows that it needs.
        too_many = self._by_working and entries > MAX_TABLE_ENTRIES
        self._beyond = None if too_many else self._tails(conditions)

    def _tails(self, conditions: Array) -> Floats:
        """(kinds, starts, conditions, levels) P(increment > k). One start may serve all levels."""
        system = self._system
        starts = range(1 if system.uniform_wear else system.levels)
        tails = [
            [kind.wear.table(conditions, start).at_least[:, 1:] for start in starts]
            for kind in system.kinds
        ]
        return np.array(tails)

    def wear(self, levels: Floats, rates: Floats, rng: np.random.Generator) -> None:
        """Add one period's wear to `levels` (batch, units)."""
        system, beyond = self._system, self._beyond
        rows = rates * system.rate_steps
        if self._by_working:
            working = np.count_nonzero(levels < system.levels, axis=1)
            if beyond is None:
                counts, working = np.unique(working, return_inverse=True)
                beyond = self._tails(counts)
            rows[:] = working[:, None]
        assert beyond is not None
        _add_tabled_wear(system.kind_of, beyond, rows, levels, rng.random(levels.shape))


@row_kernel()
def _add_tabled_wear(
    kind_of: Ints, beyond: Floats, rows: Floats, levels: Floats, noise: Floats
) -> None:
    """`rows` (batch, units) are positions among the conditions. One between two mixes them."""
    _, starts, conditions, failed = beyond.shape
    for row in range(len(levels)):
        for unit, kind in enumerate(kind_of):
            level, below = int(levels[row, unit]), int(rows[row, unit])
            start, above = min(level, starts - 1), min(below + 1, conditions - 1)
            share, steps = rows[row, unit] - below, 0
            while level + steps < failed:
                tail = beyond[kind, start, below, steps]
                if noise[row, unit] >= tail + share * (beyond[kind, start, above, steps] - tail):
                    break
                steps += 1
            levels[row, unit] = level + steps


def move_demand(demand: Demand, phases: Ints, rng: np.random.Generator) -> None:
    """Move `phases` (batch,) on by one period."""
    if demand.transitions is None:
        phases += 1
        phases[phases == demand.phases] = 0
    else:
        phases[:] = draw_from(demand.matrix, phases, rng)


def draw_from(table: Floats, rows: Ints, rng: np.random.Generator) -> Ints:
    """An outcome for each of `rows`, by that row's weights in `table` (kinds of draw, outcomes)."""
    drawn = np.empty(rows.shape, dtype=np.int64)
    _find_outcomes(table.cumsum(axis=1), rows.ravel(), rng.random(rows.size), drawn.reshape(-1))
    return drawn


@row_kernel()
def _find_outcomes(ends: Floats, rows: Ints, uniform: Floats, drawn: Ints) -> None:
    for index, row in enumerate(rows):
        passed = 0
        for outcome in range(ends.shape[1]):
            passed += ends[row, outcome] <= uniform[index] * ends[row, -1]
        drawn[index] = passed


def draw(weights: Floats, rng: np.random.Generator) -> Ints:
    """Outcomes (...), with chances in proportion to their `weights` (..., outcomes)."""
    table = weights.reshape(-1, weights.shape[-1])
    return draw_from(table, np.arange(len(table)).reshape(weights.shape[:-1]), rng)
