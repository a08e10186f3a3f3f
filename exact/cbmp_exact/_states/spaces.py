"""Numberings of the units' joint wear levels.

A `ProductSpace` lists them in row-major order. In the other two, state 0 has all units failed, the
last has all units new, and wear only ever lowers a state's number (its rank). A reduced space keeps
one state for all reorderings of like units.

Those two take `kind_of` (units,), in which equal numbers mark the units to merge. Their `rank`
and `levels_of` have the units in the user's order.
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbmp_gym._system import State, Stock, System
from cbmp_gym._utils import Array, Ints, kernel, row_kernel

# Ranks are stored in 32 bits.
MOST_STATES = 2**31 - 1


def merged_kinds(system: System, reduced: bool = True) -> Ints:
    """The `kind_of` of a system's space."""
    return system.kind_of if reduced else np.arange(system.units)


class _Kinds:
    """Attributes:
    members: For each kind, its units.
    """

    def __init__(self, kind_of: Ints, levels: int) -> None:
        self.kind_of, self.units, self.levels = kind_of, len(kind_of), levels
        self.members = [np.flatnonzero(kind_of == kind) for kind in range(kind_of.max() + 1)]
        self.groups = tuple(map(len, self.members))
        self.reduced = len(self.members) < self.units

    def rank_of(self: Any, state: State) -> Ints:
        return np.asarray(self.rank(state.levels))

    def state_at(self: Any, ranks: Ints, countdown: ArrayLike = 0, phases: ArrayLike = 0) -> State:
        return State.of(self.levels_of(ranks), countdown, 0, phases)


class GridSpace(_Kinds):
    """States as each unit's remaining levels, kind after kind, in lexicographic order.

    Attributes:
        order: (units,) the user's number of each unit, in the order that kernels have them.
        follows: (units + 1,) in that order, whether a unit is merged with the one before it.
        place: (units + 1, levels + 2). place[m, r] is what a unit with r remaining levels adds to
            the rank when it is the m-th from the end.
    """

    def __init__(self, kind_of: Ints, levels: int) -> None:
        super().__init__(kind_of, levels)
        self.order = np.concatenate(self.members)
        self.follows = np.concatenate([[False], np.diff(kind_of[self.order]) == 0, [False]])
        rows = [np.ones((1, levels + 2), dtype=np.int64)]
        for count in reversed(self.groups):
            rows.append(_multiset_counts(count, levels + 1)[1:] * rows[-1][-1, -1])
        self.place = np.vstack(rows)
        self.size = int(self.place[-1, -1])
        self.start = self.size - 1

    @cached_property
    def remaining(self) -> Ints:
        """(size, units) levels left before failure, in `order`; descending within a kind."""
        return _unrank_all(self.place, self.size)

    def by_user(self, in_order: Array) -> Array:
        """An array (..., units) in `order`, rearranged into the user's."""
        return in_order if len(self.groups) == 1 else in_order[..., np.argsort(self.order)]

    def levels_of(self, ranks: Ints) -> Ints:
        """(batch, units) wear levels; ascending among the units of a kind."""
        return self.levels - self.by_user(self.remaining[ranks]).astype(np.int64)

    def rank(self, levels: Ints) -> Ints:
        """(batch,) ranks of (batch, units) wear levels."""
        if len(self.groups) == 1:
            levels = np.sort(levels, axis=1)
        elif self.reduced:
            levels = np.hstack([np.sort(levels[:, units], axis=1) for units in self.members])
        return self.place[np.arange(self.units, 0, -1), self.levels - levels].sum(axis=1)


class Counts:
    """The states of some like units, as how many are at each level, ordered first by how many work.

    Attributes:
        place: (levels + 1, units + 2). place[l + 1, c] is what c units at level l or below add to
            the rank.
    """

    def __init__(self, units: int, levels: int) -> None:
        self.units, self.levels = units, levels
        self.place = _multiset_counts(levels, units + 1)
        self.size = int(self.place[levels, units + 1])

    @cached_property
    def at_or_below(self) -> Ints:
        """(size, levels) units at each working level or a lower one."""
        return np.ascontiguousarray(_unrank_all(self.place, self.size)[:, ::-1])


class CountSpace(_Kinds):
    """States as the `Counts` of each kind, in row-major order.

    Attributes:
        strides: For each kind, what its own rank counts for.
    """

    def __init__(self, kind_of: Ints, levels: int) -> None:
        super().__init__(kind_of, levels)
        self.counts = [Counts(units, levels) for units in self.groups]
        sizes = [counts.size for counts in self.counts]
        self.size = math.prod(sizes)
        self.start = self.size - 1
        self.strides = [math.prod(sizes[kind + 1 :]) for kind in range(len(sizes))]

    def total(self, by_kind: Sequence[Array]) -> Array:
        """(size,) the sum over the kinds of something that each has by its own rank."""
        return reduce(np.add.outer, by_kind).ravel()

    def working(self) -> Ints:
        """(size,)"""
        return self.total([counts.at_or_below[:, -1] for counts in self.counts])

    def levels_of(self, ranks: Ints) -> Ints:
        """(batch, units) wear levels; ascending among the units of a kind."""
        spelt = [
            _spell_out(counts.at_or_below[ranks // stride % counts.size], counts.units)
            for counts, stride in zip(self.counts, self.strides, strict=True)
        ]
        if len(spelt) == 1:
            return spelt[0]
        return np.hstack(spelt)[:, np.argsort(np.concatenate(self.members))]

    def rank(self, levels: Ints) -> Ints:
        """(batch,) ranks of (batch, units) wear levels."""
        ranks = np.zeros(len(levels), dtype=np.int64)
        for units, counts, stride in zip(self.members, self.counts, self.strides, strict=True):
            own = levels if len(units) == self.units else levels[:, units]
            ranks += stride * _rank_counts(np.ascontiguousarray(own, np.int64), counts.place)
        return ranks


class Orders:
    """The ways in which spares can be on order. Rank 0 has none, as without a limit.

    Attributes:
        all: (size, lead periods) as in `State.orders`.
        after_use: (size,) the rank once a spare is taken, or -1 if none is in stock.
    """

    def __init__(self, stock: Stock) -> None:
        self._counts = counts = Counts(stock.spares, stock.lead_periods)
        self.size = counts.size
        self.all: Array = np.zeros((1, 0), dtype=np.int64)
        self.after_use: Ints = np.zeros(1, dtype=np.int64)
        if stock.limited:
            self.all = np.diff(counts.at_or_below.astype(np.int64), prepend=0)
            used, available = self.all.copy(), stock.on_hand(self.all) > 0
            used[available, -1] += 1
            self.after_use = np.where(available, self.rank(used), -1)

    def rank(self, orders: Ints) -> Ints:
        waits = np.arange(1, self._counts.levels + 1)
        return self._counts.place[waits, orders.cumsum(axis=1)].sum(axis=1)


class ProductSpace:
    """Every combination of the `Orders` and the units' own states, which `shape` has in that order.

    Attributes:
        start: The rank at which a run starts.
    """

    reduced = False

    def __init__(self, system: System) -> None:
        self.orders = Orders(system.stock)
        self.shape = self.orders.size, *system.by_unit(lambda kind: kind.states).tolist()
        self.units, self.size = system.units, math.prod(self.shape)
        self.groups = (1,) * self.units
        self.strides = self.size // np.cumprod(self.shape)
        self.start = int(system.start_levels @ self.strides[1:])

    def digits(self, ranks: Ints) -> Ints:
        """(batch, 1 + units) the position along each axis."""
        return ranks[:, None] // self.strides % self.shape

    def levels_of(self, ranks: Ints) -> Ints:
        return self.digits(ranks)[:, 1:]

    def rank_of(self, state: State) -> Ints:
        return self.orders.rank(state.orders) * self.strides[0] + state.levels @ self.strides[1:]

    def state_at(self, ranks: Ints, countdown: ArrayLike = 0, phases: ArrayLike = 0) -> State:
        orders = self.orders.all[ranks // self.strides[0]]
        return State.of(self.levels_of(ranks), countdown, 0, phases, orders)


Space = GridSpace | CountSpace | ProductSpace


def space_size(groups: Sequence[int], levels: int) -> float:
    """The states of so many merged units of each kind, at once however vast; capped at 1e100."""
    log_size = sum(
        kinds * (math.lgamma(units + levels + 1) - math.lgamma(units + 1) - math.lgamma(levels + 1))
        for units, kinds in Counter(groups).items()
    )
    if log_size < math.log(2**53):
        return float(math.prod(math.comb(units + levels, units) for units in groups))
    return math.exp(min(log_size, math.log(1e100)))


def group_sizes(system: System, reduced: bool = True) -> tuple[int, ...]:
    return system.kind_sizes if reduced else (1,) * system.units


def state_count(system: System, *, reduced: bool = True) -> float:
    if system.has_tables:
        sizes = system.by_unit(lambda kind: kind.states).tolist()
        sizes.append(space_size([system.stock.spares], system.stock.lead_periods))
        return system.layers * min(math.prod(map(float, sizes)), 1e100)
    return system.layers * space_size(group_sizes(system, reduced), system.levels)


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


def _unrank_all(place: Ints, size: int) -> Array:
    digits = np.empty((size, len(place) - 1), dtype=np.int32)
    _fill_digits(place, digits)
    return digits


@row_kernel()
def _fill_digits(place: Ints, digits: Ints) -> None:
    size, length = digits.shape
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
