"""The expectation over several units' gamma wear, taken one unit at a time.

Write a state as remaining levels r_1 ... r_N. The partial expectation at depth d averages the
values over the wear of the first d units, for each choice of their rates:

    T_d[r_d+1 ... r_N][u_1 ... u_d] = sum_y P(r_d -> y | u_d) T_d-1[y, r_d+1 ... r_N][u_1 ... u_d-1]

where T_0 is the values. While r_1 ... r_d stay the same (a block), T_d is shared. Visiting states
by rank, each needs just one new row at each depth, and every row that it reads is already final.
So a sweep costs a few short sums for each state, and can use values that it has just updated.

The rates u_1 ... u_d make a column number, u_1 fastest and padded to whole vectors. A tile is one
vector of columns, and only the tiles listed for a block are computed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cbmp_exact._states import GridSpace, space_size
from cbmp_exact._utils import (
    LANES,
    aligned_zeros,
    at,
    fma,
    helper,
    keep_rolled,
    load,
    splat,
    store,
    times,
)
from cbmp_gym._utils import Bools, Floats, Ints
from .tables import Wear

# Tiles are computed this many at a time, to hide the latency of each sum.
GROUP = 4


class Layout(NamedTuple):
    """What a contraction reads and never changes.

    Attributes:
        survive, fail, leave, shift: Those of `Wear`.
        first_row: (units,) the row of each unit's first rate in them.
        survive_by_level, fail_by_level: The first unit's rows, transposed to (..., width[1]).
        width: (units,) columns at each depth.
        offset: (units + 1,) where each depth's rows start in `Scratch.partial`.
    """

    place: Ints
    follows: Bools
    survive: Floats
    fail: Floats
    leave: Floats
    shift: Ints
    first_row: Ints
    survive_by_level: Floats
    fail_by_level: Floats
    width: Ints
    offset: Ints


class Scratch(NamedTuple):
    """What a contraction writes, so one for each thread.

    Attributes:
        partial: The rows of T_1 ... T_N-1, flat.
        tiles: (units, most tiles + GROUP, 2). Each listed tile's rate u_d and its first column at
            the depth before; at depth 1, its own first column. Unused entries stay valid.
        tile_count: (units,) tiles listed at each depth.
        rows: (levels + 1,) where the rows to average start, for each outcome y.
    """

    partial: Floats
    tiles: Ints
    tile_count: Ints
    rows: Ints


def _padded(rates: int) -> int:
    return -(-rates // LANES) * LANES


def column_count(depth: int, rates: int) -> float:
    """The columns at a depth of at least 1, at once however vast."""
    return _padded(rates) * min(float(rates) ** min(depth - 1, 64), 1e100)


def scratch_bytes(groups: Sequence[int], levels: int, rates: int) -> float:
    units, later, entries = sum(groups), list(groups), 0.0
    if units > 62:
        return np.inf
    for depth in range(1, units):
        later = [later[0] - 1, *later[1:]] if later[0] > 1 else later[1:]
        entries += column_count(depth, rates) * (space_size(later, levels) + units)
    return 8 * entries


def make_layout(space: GridSpace, wear: Wear, kind_of: Ints) -> Layout:
    """`wear` has the same rates for each kind, and `kind_of` (units,) is the system's."""
    rates, units = len(wear.fail) // (kind_of.max() + 1), space.units
    width = np.array([1] + [_padded(rates) * rates**d for d in range(units - 1)], dtype=np.int64)
    offset = np.zeros(units + 1, dtype=np.int64)
    offset[2:] = np.cumsum(width[1:] * space.place[units - 1 : 0 : -1, -1])
    first_row, by_level = kind_of[space.order] * rates, []
    for table in (wear.survive, wear.fail):
        by_level.append(aligned_zeros(table.shape[1] * _padded(rates)).reshape(-1, _padded(rates)))
        by_level[-1][:, :rates] = table[first_row[0] : first_row[0] + rates].T
    survive, fail = by_level
    return Layout(space.place, space.follows, *wear, first_row, survive, fail, width, offset)


def make_scratch(layout: Layout) -> Scratch:
    units = len(layout.width)
    return Scratch(
        aligned_zeros(int(layout.offset[-1])),
        np.zeros((units, layout.width[-1] // LANES + GROUP, 2), dtype=np.int64),
        np.zeros(units, dtype=np.int64),
        np.zeros(layout.fail.shape[1], dtype=np.int64),
    )


@helper
def chances_start(layout: Layout, row: int, left: int) -> int:
    """Where in `survive`, flat, a unit's chances start: that of ending with y levels is y on."""
    return row * layout.survive.shape[1] + at(layout.shift, left)


@helper
def chance_of(layout: Layout, row: int, left: int, outcome: int) -> float:
    """The chance that a unit goes from `left` remaining levels to `outcome`."""
    if outcome == 0:
        return layout.fail[row, left]
    return at(layout.survive, chances_start(layout, row, left) + outcome)


@helper
def tail_rank(place: Ints, remaining: Ints, state: int, depth: int) -> int:
    """The rank of the units after the first `depth`: the state's position within its block."""
    units = remaining.shape[1]
    rank = 0
    for unit in range(depth, units):
        rank += place[units - unit, remaining[state, unit]]
    return rank


@helper
def find_rows(layout: Layout, remaining: Ints, state: int, depth: int, rows: Ints) -> None:
    """Where T_depth-1[y, later units] starts, for each outcome y of unit `depth`."""
    place, units = layout.place, remaining.shape[1]
    width, offset = layout.width[depth - 1], layout.offset[depth - 1]
    others = tail_rank(place, remaining, state, depth)
    high = remaining[state, depth - 1]
    for position in range(depth - 1, units):
        # In a sorted state, y moves behind each later unit of its kind that it drops below.
        low = remaining[state, position + 1] if layout.follows[position + 1] else 0
        start = (units - position) * place.shape[1]
        for y in range(low, high + 1):
            rows[np.uintp(y)] = offset + (others + at(place, start + y)) * width
        if low == 0:
            break
        others += place[units - position, low] - place[units - position - 1, low]
        high = low - 1


@helper
def contract_first(
    layout: Layout, scratch: Scratch, values: Floats, left: int, destination: int
) -> None:
    """One row of T_1, for a first unit with `left` levels; `scratch.rows` index `values`."""
    survive, fail, width = layout.survive_by_level, layout.fail_by_level, layout.width[1]
    tiles, rows = scratch.tiles, scratch.rows
    start = at(layout.shift, left) * width
    for first in range(0, scratch.tile_count[1], GROUP - 1):
        a, b, c = tiles[1, first, 1], tiles[1, first + 1, 1], tiles[1, first + 2, 1]
        value = splat(at(values, rows[0]))
        sum_a = times(value, load(fail, left * width + a))
        sum_b = times(value, load(fail, left * width + b))
        sum_c = times(value, load(fail, left * width + c))
        for y in range(1, left + 1):
            keep_rolled()
            value, row = splat(at(values, at(rows, y))), start + y * width
            sum_a = fma(value, load(survive, row + a), sum_a)
            sum_b = fma(value, load(survive, row + b), sum_b)
            sum_c = fma(value, load(survive, row + c), sum_c)
        store(scratch.partial, destination + a, sum_a)
        store(scratch.partial, destination + b, sum_b)
        store(scratch.partial, destination + c, sum_c)


@helper
def contract_group(
    layout: Layout,
    scratch: Scratch,
    rows: Ints,
    depth: int,
    first: int,
    left: int,
    destination: int,
) -> None:
    """GROUP listed tiles from `first` on, in one row of T_depth, for a depth of at least 2."""
    survive, fail, partial, tiles = layout.survive, layout.fail, scratch.partial, scratch.tiles
    rate_a, a = tiles[depth, first, 0], tiles[depth, first, 1]
    rate_b, b = tiles[depth, first + 1, 0], tiles[depth, first + 1, 1]
    rate_c, c = tiles[depth, first + 2, 0], tiles[depth, first + 2, 1]
    rate_d, d = tiles[depth, first + 3, 0], tiles[depth, first + 3, 1]
    own = at(layout.first_row, depth - 1)
    sum_a = times(splat(fail[own + rate_a, left]), load(partial, rows[0] + a))
    sum_b = times(splat(fail[own + rate_b, left]), load(partial, rows[0] + b))
    sum_c = times(splat(fail[own + rate_c, left]), load(partial, rows[0] + c))
    sum_d = times(splat(fail[own + rate_d, left]), load(partial, rows[0] + d))
    stride, start = survive.shape[1], chances_start(layout, own, left)
    for y in range(1, left + 1):
        keep_rolled()
        row, step = at(rows, y), start + y
        sum_a = fma(splat(at(survive, rate_a * stride + step)), load(partial, row + a), sum_a)
        sum_b = fma(splat(at(survive, rate_b * stride + step)), load(partial, row + b), sum_b)
        sum_c = fma(splat(at(survive, rate_c * stride + step)), load(partial, row + c), sum_c)
        sum_d = fma(splat(at(survive, rate_d * stride + step)), load(partial, row + d), sum_d)
    width = layout.width[depth - 1]
    store(partial, destination + rate_a * width + a, sum_a)
    store(partial, destination + rate_b * width + b, sum_b)
    store(partial, destination + rate_c * width + c, sum_c)
    store(partial, destination + rate_d * width + d, sum_d)


@helper
def row_start(layout: Layout, remaining: Ints, state: int, depth: int) -> int:
    """Where a state's own row of T_depth starts."""
    position = tail_rank(layout.place, remaining, state, depth)
    return layout.offset[depth] + position * layout.width[depth]


@helper
def contract(
    layout: Layout, scratch: Scratch, remaining: Ints, values: Floats, state: int, deepest: int
) -> None:
    """A state's own rows of T_1 ... T_deepest, for the listed tiles."""
    for depth in range(1, deepest + 1):
        if scratch.tile_count[depth] == 0:
            break
        find_rows(layout, remaining, state, depth, scratch.rows)
        left, destination = remaining[state, depth - 1], row_start(layout, remaining, state, depth)
        if depth == 1:
            contract_first(layout, scratch, values, left, destination)
        else:
            for first in range(0, scratch.tile_count[depth], GROUP):
                contract_group(layout, scratch, scratch.rows, depth, first, left, destination)
