"""Numberings of the units' joint wear levels.

In every space, state 0 has all units failed, the last has all units new, and wear only ever lowers
a state's number (its rank). A reduced space keeps one state for all reorderings of the units.
"""

import math
from functools import cached_property

import numpy as np

from cbmp_gym._system import System
from cbmp_gym._utils import Array, Ints, kernel

# Ranks are stored in 32 bits.
MOST_STATES = 2**31 - 1


class GridSpace:
    """States as each unit's remaining levels, in lexicographic order; sorted if `reduced`.

    Attributes:
        place: (units + 1, levels + 2). place[m, r] is what a unit with r remaining levels adds to
            the rank when it is the m-th from the end.
    """

    def __init__(self, units: int, levels: int, reduced: bool) -> None:
        self.units, self.levels, self.reduced = units, levels, reduced and units > 1
        if self.reduced:
            self.place = _multiset_counts(units, levels + 1)
        else:
            self.place = np.outer((levels + 1) ** np.arange(-1.0, units), np.arange(levels + 2))
            self.place = self.place.astype(np.int64)
        self.size = int(self.place[units, levels + 1])

    @cached_property
    def remaining(self) -> Ints:
        """(size, units) levels left before failure; descending along a row if `reduced`."""
        return _unrank_all(self.place, self.size)

    def levels_of(self, ranks: Ints) -> Ints:
        """(batch, units) wear levels; ascending along a row if `reduced`."""
        return self.levels - self.remaining[ranks].astype(np.int64)

    def rank(self, levels: Ints) -> Ints:
        """(batch,) ranks of (batch, units) wear levels in any order."""
        ordered = np.sort(levels, axis=1) if self.reduced else levels
        return self.place[np.arange(self.units, 0, -1), self.levels - ordered].sum(axis=1)


class CountSpace:
    """States as the number of units at each level, ordered first by how many work.

    Attributes:
        place: (levels + 1, units + 2). place[l + 1, c] is what c units at level l or below add to
            the rank.
    """

    reduced = True

    def __init__(self, units: int, levels: int) -> None:
        self.units, self.levels = units, levels
        self.place = _multiset_counts(levels, units + 1)
        self.size = int(self.place[levels, units + 1])

    @cached_property
    def at_or_below(self) -> Ints:
        """(size, levels) units at each working level or a lower one."""
        return np.ascontiguousarray(_unrank_all(self.place, self.size)[:, ::-1])

    def levels_of(self, ranks: Ints) -> Ints:
        """(batch, units) wear levels, ascending along a row."""
        return _spell_out(self.at_or_below[ranks], self.units)

    def rank(self, levels: Ints) -> Ints:
        """(batch,) ranks of (batch, units) wear levels in any order."""
        return _rank_counts(np.ascontiguousarray(levels, dtype=np.int64), self.place)


Space = GridSpace | CountSpace


def space_size(units: int, levels: int, *, reduced: bool = True) -> float:
    """The number of states, at once however vast; capped at 1e100."""
    if reduced:
        log_size = (
            math.lgamma(units + levels + 1) - math.lgamma(units + 1) - math.lgamma(levels + 1)
        )
    else:
        log_size = units * math.log(levels + 1)
    return float(round(math.exp(min(log_size, math.log(1e100)))))


def state_count(system: System, *, reduced: bool = True) -> float:
    return system.layers * space_size(system.units, system.levels, reduced=reduced)


def too_many_bytes(states: float) -> float:
    """More memory than any machine has if the states are too many to number, and else 0."""
    return max(200 * states, 2.0**50) if states > MOST_STATES else 0.0


def _multiset_counts(longest: int, kinds: int) -> Ints:
    """table[m, k] counts the multisets of m values drawn from k kinds."""
    table = np.ones((longest + 1, kinds + 1), dtype=np.int64)
    table[:, 0] = 0
    for length in range(1, longest + 1):
        table[length] = table[length - 1].cumsum()
    return table


@kernel
def _unrank_all(place: Ints, size: int) -> Array:
    length = len(place) - 1
    digits = np.zeros((size, length), dtype=np.int32)
    for rank in range(size):
        rest = rank
        for position in range(length):
            row = place[length - position]
            # From one rank to the next, a digit rises by at most one or restarts from zero.
            digit = digits[rank - 1, position] + 1 if rank else 0
            if row[digit] > rest:
                digit = digit - 1 if row[digit - 1] <= rest else 0
            digits[rank, position] = digit
            rest -= row[digit]
    return digits


@kernel
def _spell_out(at_or_below: Ints, units: int) -> Array:
    batch, levels = at_or_below.shape
    spelt = np.empty((batch, units), dtype=np.int64)
    for row in range(batch):
        level = 0
        for unit in range(units):
            while level < levels and at_or_below[row, level] <= unit:
                level += 1
            spelt[row, unit] = level
    return spelt


@kernel
def _rank_counts(levels: Ints, place: Ints) -> Array:
    ranks = np.zeros(len(levels), dtype=np.int64)
    counts = np.zeros(len(place), dtype=np.int64)
    for row in range(len(levels)):
        counts[:] = 0
        for unit in range(levels.shape[1]):
            counts[levels[row, unit]] += 1
        so_far = 0
        for level in range(len(place) - 1):
            so_far += counts[level]
            ranks[row] += place[level + 1, so_far]
    return ranks
