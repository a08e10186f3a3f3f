"""Wear tables for whatever rates a policy uses.

A continuous policy uses a different rate in nearly every state, and a table row for each would take
up to 100 million incomplete gamma functions. All rows share one shape, so they all read one curve,
which is tabulated finely once and interpolated to about 1e-14.
"""

import math

import numpy as np
from scipy import special

from cbmp_gym._system import System
from cbmp_gym._utils import Floats, Ints, kernel
from .contraction import Wear

_SPACING = 5e-4


class RateTables:
    """Turns rates into rows of a wear table."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._grid: Wear | None = None
        self._curve: tuple[float, Floats] | None = None

    def rows(self, rates: Floats) -> tuple[Floats, Ints]:
        """The distinct rates, and each rate's row among them."""
        steps = self._steps(rates)
        if steps is None:
            distinct, rows = np.unique(rates, return_inverse=True)
            return distinct, rows.reshape(rates.shape).astype(np.int32)
        used = np.bincount(steps.ravel()) > 0
        return self._system.rates[used.nonzero()], (used.cumsum() - 1).astype(np.int32)[steps]

    def _steps(self, rates: Floats) -> Ints | None:
        scaled = rates * self._system.rate_steps
        steps = np.rint(scaled)
        return steps.astype(np.int32) if np.abs(scaled - steps).max() < 1e-12 else None

    def table(self, distinct: Floats) -> Wear:
        system, steps = self._system, self._steps(distinct)
        if steps is not None:
            self._grid = self._grid or Wear.of(system.wear_table())
            return Wear(self._grid.survive[steps], self._grid.fail[steps])
        # Above this shape the lower tail gets too thin for a difference of upper ones.
        if system.gamma.shape > 4 or len(distinct) * system.levels < 100_000:
            return Wear.of(system.unit.wear.table(distinct))
        self._curve = self._curve or _survival_curve(system)
        with np.errstate(divide="ignore"):
            shifts = (
                np.log(system.gamma.shape / system.gamma.mean_increment(distinct)) - self._curve[0]
            )
        edges = np.log(np.arange(system.levels) + 0.5)
        wear = Wear(*np.empty((2, len(distinct), system.levels + 1)))
        _interpolate(self._curve[1], shifts / _SPACING, edges / _SPACING, *wear)
        return wear


def _survival_curve(system: System) -> tuple[float, Floats]:
    """Where the curve starts, and cubics (pieces, 4) for P(gamma > exp(t)) until it underflows."""
    shape = system.gamma.shape
    start = math.log(0.5 * shape / float(system.gamma.mean_increment(1.0))) - _SPACING
    logs = start + _SPACING * np.arange(max(2, (math.log(800) - start) / _SPACING))
    value = special.gammaincc(shape, np.exp(logs))
    slope = -_SPACING * np.exp(shape * logs - np.exp(logs) - special.gammaln(shape))
    rise, before, after = np.diff(value), slope[:-1], slope[1:]
    cubics = [value[:-1], before, 3 * rise - 2 * before - after, before + after - 2 * rise]
    return start, np.column_stack(cubics)


@kernel
def _interpolate(
    cubics: Floats, shifts: Floats, edges: Floats, survive: Floats, fail: Floats
) -> None:
    levels = len(edges)
    for row in range(len(shifts)):
        before = fail[row, 0] = 1.0
        for step in range(levels):
            position, tail = shifts[row] + edges[step], 0.0
            if position < len(cubics):
                piece = np.uintp(position)
                t = position - piece
                tail = cubics[piece, 2] + t * cubics[piece, 3]
                tail = min(max(cubics[piece, 0] + t * (cubics[piece, 1] + t * tail), 0.0), before)
            fail[row, step + 1], survive[row, levels - step] = tail, before - tail
            before = tail
        survive[row, 0] = before
