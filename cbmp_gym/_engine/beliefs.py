"""The exact Bayes filter. A belief is the chance of each level of one unit, failure last.

Given the decisions and readings, units stay independent, so each has a belief of its own.
"""

from functools import cached_property, lru_cache

import numpy as np

from cbmp_gym._system import NO_READING, CheckedDecisions, Kind, States, System, WearLaw
from cbmp_gym._utils import Floats, InputError, Ints, kernel

MOST_LEVELS = 5000
_MOST_TABLE_ENTRIES = 1e8
_ENTRIES_AT_ONCE = 2**23


class Wearing:
    """One period's wear of one kind of unit, on beliefs and on values (count, levels + 1)."""

    def __init__(self, law: WearLaw) -> None:
        self._law = law
        self._starts = 1 if law.uniform else law.levels
        entries = (law.rate_steps + 1) * self._starts * law.levels
        if law.levels > MOST_LEVELS or entries > _MOST_TABLE_ENTRIES:
            raise InputError(
                f"A belief over {law.levels:,} levels is too large to follow. "
                f"Lower levels{' or rate_steps' * (law.levels <= MOST_LEVELS)}."
            )

    def forward(self, beliefs: Floats, rates: Floats) -> Floats:
        """The beliefs after a period at these `rates` (count,)."""
        return self._apply(beliefs, rates, forward=True)

    def backward(self, values: Floats, rates: Floats) -> Floats:
        """The transpose of `forward`: the expected values, from each level."""
        return self._apply(values, rates, forward=False)

    def _apply(self, arrays: Floats, rates: Floats, *, forward: bool) -> Floats:
        law, arrays = self._law, np.ascontiguousarray(arrays, dtype=np.float64)
        result, steps = np.zeros_like(arrays), rates * law.rate_steps
        if np.abs(steps - steps.round()).max(initial=0) < 1e-9:
            _wear(*self._grid, steps.round().astype(np.int64), arrays, result, forward)
            return result
        at_once = max(1, _ENTRIES_AT_ONCE // (self._starts * law.levels))
        for first in range(0, len(rates), at_once):
            part = slice(first, first + at_once)
            distinct, rows = np.unique(rates[part], return_inverse=True)
            _wear(*self._tables(distinct), rows, arrays[part], result[part], forward)
        return result

    @cached_property
    def _grid(self) -> tuple[Floats, Floats]:
        return self._tables(np.linspace(0, 1, self._law.rate_steps + 1))

    def _tables(self, rates: Floats) -> tuple[Floats, Floats]:
        """The chances of each increment (rates, starts, levels), and of failing (rates, levels)."""
        top = self._law.levels
        moves, fails = np.empty((len(rates), self._starts, top)), np.empty((len(rates), top))
        for start in range(self._starts):
            table = self._law.table(rates, start)
            moves[:, start], fails[:, start:] = (
                table.exactly[:, :top],
                table.at_least[:, :0:-1][:, start:],
            )
        return moves, fails


wearing = lru_cache(maxsize=16)(Wearing)


def _wear_rows(
    moves: Floats, fails: Floats, rows: Ints, arrays: Floats, result: Floats, forward: bool
) -> None:
    _, starts, top = moves.shape
    for index, row in enumerate(rows):
        given, out = arrays[index], result[index]
        out[top] = given[top]
        for level in range(top):
            probabilities = moves[row, min(level, starts - 1)]
            if not forward:
                later, total = given[level:top], fails[row, level] * given[top]
                for step in range(top - level):
                    total += probabilities[step] * later[step]
                out[level] = total
            # Products of smaller chances would be subnormal, which is slow.
            elif given[level] > 1e-150:
                later, mass = out[level:top], given[level]
                out[top] += mass * fails[row, level]
                for step in range(top - level):
                    later[step] += mass * probabilities[step]


_wear = kernel(_wear_rows, fastmath={"reassoc", "contract"})


def maintained(kind: Kind, beliefs: Floats) -> Floats:
    """The beliefs (..., levels + 1) after maintenance, whose outcome is not seen."""
    after = beliefs * (1 - kind.repair_success)
    after[..., 0] += kind.repair_success
    return after


def normalised(weights: Floats, otherwise: Floats) -> Floats:
    """Each row (..., levels + 1) as chances. One without any weight is taken from `otherwise`."""
    totals = weights.sum(axis=-1, keepdims=True)
    if not totals.all():
        weights = np.where(totals > 0, weights, otherwise)
        totals = weights.sum(axis=-1, keepdims=True)
    return weights / totals


class Bayes:
    """The `Memory` that holds beliefs (batch, units, levels + 1).

    A reading that the model rules out, as another system can give, is believed on its own.
    """

    def __init__(self, system: System) -> None:
        self.key = self._system = system

    def start(self, seen: States, /) -> Floats:
        system = self._system
        if system.inspects:
            starts = np.array([kind.start for kind in system.kinds])[system.kind_of]
            return np.tile(starts, (len(seen.wear), 1, 1))
        # A unit that shows no wear at the start is new. Of any other, only the reading is known.
        beliefs = np.ones((*seen.wear.shape, system.levels + 1))
        beliefs[seen.wear == 0, 1:] = 0
        return self._read(beliefs, seen)

    def update(self, memory: Floats, done: CheckedDecisions, seen: States, /) -> Floats:
        system, beliefs = self._system, np.ones_like(memory)
        for index, kind in enumerate(system.kinds if system.hidden else ()):
            units = system.kind_of == index
            own, renewed = memory[:, units], done.maintain[:, units]
            own[renewed] = maintained(kind, own[renewed])
            rows, rates = own.reshape(-1, own.shape[2]), done.rates[:, units].ravel()
            beliefs[:, units] = wearing(kind.wear).forward(rows, rates).reshape(own.shape)
        return self._read(beliefs, seen)

    def _read(self, beliefs: Floats, seen: States) -> Floats:
        system = self._system
        readings = seen.wear.astype(np.int64) if system.inspects else system.to_levels(seen.wear)
        likelihood = self._likelihoods[system.kind_of, readings]
        return normalised(beliefs * likelihood, likelihood)

    @cached_property
    def _likelihoods(self) -> Floats:
        """(kinds, readings + 1, levels + 1)"""
        kinds = self._system.kinds
        wearing(kinds[0].wear)  # It refuses too many levels.
        tables = np.array([kind.reading_probabilities.T for kind in kinds])
        tables = np.pad(tables, ((0, 0), (0, 1), (0, 0)))
        tables[:, NO_READING] = 1
        return np.where(tables.any(axis=2, keepdims=True), tables, 1.0)
