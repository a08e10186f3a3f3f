"""Wear tables as the kernels read them, for whatever rates a policy uses.

A continuous policy uses a different rate in nearly every state, and a wear curve gives each level
its own mean. A table row for each would take up to 100 million incomplete gamma functions. All rows
of a law share one shape, so they all read one survival function, which is tabulated finely once and
interpolated to about 1e-14.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cbmp_exact._mdp import IN_A_PERIOD
from cbmp_exact._utils import LANES
from cbmp_gym._system import GammaWear, System
from cbmp_gym._utils import Floats, Ints, kernel

_SPACING = 5e-4
# Fewer entries than this are quicker to compute than a survival function is to tabulate.
_WORTH_INTERPOLATING = 100_000


class Wear(NamedTuple):
    """A row is a kind at a rate. A unit with r levels left ends with y > 0 with probability
    survive[row, shift[r] + y], and fails with probability fail[row, r].

    Where one row of increments serves every r, the stretches of `survive` overlap.

    Attributes:
        leave: (rows, levels + 1) the probability of wearing at all; (rows, 1) if it is the same.
    """

    survive: Floats
    fail: Floats
    leave: Floats
    shift: Ints


def table_bytes(system: System, rates: int) -> float:
    """The size of `RateTables.shared` for so many rates."""
    width = 3 if system.uniform_wear else 3 + system.levels / 2
    return 8.0 * len(system.kinds) * rates * (system.levels + 1) * width


def step_roundings(system: System, *, direct: bool = False) -> float:
    """The most in a period whose sums go from failure to no wear, one unit at a time or `direct`.

    A partial sum is at most the probability of so much wear or more, and those total 1 more than
    the mean increment. The rest is for the products, the table's own total, and maintenance.
    """
    increments = np.array([kind.wear.fastest_increment for kind in system.kinds])[system.kind_of]
    each = increments + 5 if system.uniform_wear else 2 * increments + 26
    total = IN_A_PERIOD + each.sum() + 2 * np.count_nonzero(system.demand.matrix, axis=1).max() - 2
    if direct:
        # Each of the first unit's outcomes is a run of terms, and each term a sum in vector lanes.
        total += (increments[0] + 1) * (system.levels + 1.0) ** max(system.units - 2, 0) + LANES
    return float(total)


def grid_rows(system: System, steps: Ints) -> Ints:
    """The rows of `RateTables.grid` for rate steps (..., units), in the user's order of units."""
    return (steps + system.kind_of * (system.rate_steps + 1)).astype(np.int32)


class RateTables:
    """Turns rates into rows of a `Wear`."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._survival: dict[int, tuple[float, Floats]] = {}

    @cached_property
    def grid(self) -> Wear:
        """`shared` for all the rates of the grid."""
        return self.shared(self._system.conditions)

    def distinct(self, rates: Floats) -> tuple[Floats, Ints]:
        """The distinct rates, and each rate's position among them."""
        steps = self._steps(rates)
        if steps is None:
            distinct, rows = np.unique(rates, return_inverse=True)
            return distinct, rows.reshape(rates.shape).astype(np.int32)
        used = np.bincount(steps.ravel()) > 0
        return self._system.conditions[used.nonzero()], (used.cumsum() - 1).astype(np.int32)[steps]

    def direct(
        self,
        rates: Floats,
        levels: Ints,
        require: Callable[[float], None] = lambda _: None,
        *,
        often: bool = False,
    ) -> tuple[Wear, Ints]:
        """A table, and the row (batch, units) in it that serves each unit at its rate and level.

        Args:
            require: Is told the bytes that the table will take, and may refuse them.
            often: Whether enough calls will follow to make a table of the whole grid pay.
        """
        system, steps = self._system, self._steps(rates)
        if steps is not None and (system.uniform_wear or often):
            require(2 * table_bytes(system, system.rate_steps + 1))
            return self.grid, grid_rows(system, steps)
        distinct, positions = self.distinct(rates)
        shape = len(system.kinds), len(distinct), system.levels + 1
        cases = system.kind_of, positions, 0 if system.uniform_wear else levels
        keys, rows = np.unique(np.ravel_multi_index(cases, shape), return_inverse=True)
        require(48.0 * len(keys) * system.levels)
        kinds, positions, starts = np.unravel_index(keys, shape)
        entries = len(keys) * system.levels
        parts = [
            self._increments(kind, distinct[positions[own]], starts[own], system.levels, entries)
            for kind, own in enumerate(kinds == np.arange(len(system.kinds))[:, None])
        ]
        return self._overlapping(parts), rows.reshape(rates.shape).astype(np.int32)

    def _steps(self, rates: Floats) -> Ints | None:
        scaled = rates * self._system.rate_steps
        steps = np.rint(scaled)
        return steps.astype(np.int32) if np.abs(scaled - steps).max() < 1e-12 else None

    def _overlapping(self, parts: list[tuple[Floats, Floats]]) -> Wear:
        survive, fail = parts[0] if len(parts) == 1 else map(np.vstack, zip(*parts, strict=True))
        return Wear(survive, fail, fail[:, 1:2].copy(), np.arange(self._system.levels, -1, -1))

    def shared(self, rates: Floats) -> Wear:
        """A row for each kind and, within it, each of these rates. It serves every level."""
        system, top, kinds = self._system, self._system.levels, range(len(self._system.kinds))
        if system.uniform_wear:
            return self._overlapping([self._increments(kind, rates, 0, top, 0) for kind in kinds])
        lefts = np.arange(top + 1)
        shift, rows = lefts * (lefts - 1) // 2, len(kinds) * len(rates)
        ones = np.ones((rows, top + 1))
        wear = Wear(np.zeros((rows, shift[-1] + top + 1)), ones, ones.copy(), shift)
        for kind in kinds:
            own = slice(kind * len(rates), (kind + 1) * len(rates))
            for left in range(1, top + 1):
                survive, fail = self._increments(kind, rates, top - left, left, wear.survive.size)
                wear.survive[own, shift[left] + 1 : shift[left] + left + 1] = survive[:, -left:]
                wear.fail[own, left], wear.leave[own, left] = fail[:, left], fail[:, 1]
        return wear

    def _increments(
        self, kind: int, rates: Floats, starts: ArrayLike, most: int, entries: int
    ) -> tuple[Floats, Floats]:
        """A row of `survive` and of `fail` for each rate and starting level, good for increments of
        up to `most` levels. `entries` is the size of the whole table that they are for."""
        law = self._system.kinds[kind].wear
        if not isinstance(law, GammaWear):
            table = law.table(rates, starts)
        # Above this shape the lower tail gets too thin for a difference of upper ones.
        elif (
            law.shape > 4
            or law.rounding != "nearest"
            or (entries < _WORTH_INTERPOLATING and kind not in self._survival)
        ):
            table = law.table(rates, starts, most)
        else:
            if kind not in self._survival:
                self._survival[kind] = _survival_curve(law)
            first, cubics = self._survival[kind]
            with np.errstate(divide="ignore"):
                shifts = np.log(law.shape / law.mean_increment(rates, starts)) - first
            edges = np.log(np.arange(most) + 0.5)
            survive, fail = np.empty((2, len(rates), most + 1))
            _interpolate(cubics, shifts / _SPACING, edges / _SPACING, survive, fail)
            if law.shocks:
                fail[:] = law.with_shocks(1 - fail, fail, rates, starts)[1]
                survive[:] = law.with_shocks(survive, survive, rates, starts)[0]
                survive[:, 0] = fail[:, -1]
            return survive, fail
        return np.ascontiguousarray(table.exactly[:, ::-1]), table.at_least


def is_monotone(system: System, wear: Wear) -> bool:
    """Whether a unit that is more worn, or runs faster, always ends stochastically more worn."""
    if system.uniform_wear:
        return True
    # A gamma law only scales with the rate, so just its rounding could say otherwise.
    rounding = 1e-13 if isinstance(system.kinds[0].wear, GammaWear) else 1e-15
    shape = len(system.kinds), system.rate_steps + 1, -1
    worn = np.ones((*shape[:2], 0))
    for left in range(1, system.levels + 1):
        ends = wear.survive[:, wear.shift[left] + 1 : wear.shift[left] + left]
        # The probability of ending with at most 0, 1, ... left - 1 levels.
        at_most = np.column_stack([wear.fail[:, left], ends]).cumsum(axis=1).reshape(shape)
        by_level, by_rate = worn - at_most[:, :, :-1], np.diff(at_most, axis=1)
        if min(by_level.min(initial=0), by_rate.min()) < -rounding:
            return False
        worn = at_most
    return True


def _survival_curve(law: GammaWear) -> tuple[float, Floats]:
    """Where the curve starts, and cubics (pieces, 4) for P(gamma > exp(t)) until it underflows."""
    shape, fastest = law.shape, float(law.mean_increment(1.0, np.arange(law.levels + 1)).max())
    start = math.log(0.5 * shape / fastest) - _SPACING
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
