"""The expectation over several units' gamma wear, taken one unit at a time.

Write a state as remaining levels r_1 ... r_N. The partial expectation at depth d averages the
values over the wear of the first d units, for each choice of their rates:

    T_d[r_d+1 ... r_N][u_1 ... u_d] = sum_y P(r_d -> y | u_d) T_d-1[y, r_d+1 ... r_N][u_1 ... u_d-1]

where T_0 is the values. While r_1 ... r_d stay the same (a block), T_d is shared. Visiting states
by rank, each needs just one new row at each depth, and every row that it reads is already final.
So a sweep costs a few short sums for each state, and can use values that it has just updated.

The rates u_1 ... u_d make a column number, u_1 fastest and padded to whole vectors. A tile is one
vector of columns, and only the tiles listed for a block are computed.

A line is a block of depth N - 1: its states differ only in r_N. Apart from its last, they read
none of each other's rows, so their sums run side by side.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cbmp_exact._states import GridSpace, space_size
from cbmp_exact._utils import LANES, aligned_zeros, at, fma, helper, keep_rolled, load, splat, store
from cbmp_gym._utils import Bools, Floats, Ints
from .tables import Wear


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
        tiles: (units, most tiles, 3). Each listed tile's rate u_d, its first column at the depth
            before (at depth 1, its own), and for how many states of a line it is needed.
        tile_count: (units,) tiles listed at each depth.
        rows: (levels + 1,) where the rows to average start, for each outcome y.
    """

    partial: Floats
    tiles: Ints
    tile_count: Ints
    rows: Ints


def padded(rates: int) -> int:
    return -(-rates // LANES) * LANES


def column_count(depth: int, rates: int) -> float:
    """The columns at a depth of at least 1, at once however vast."""
    return padded(rates) * min(float(rates) ** min(depth - 1, 64), 1e100)


def scratch_bytes(groups: Sequence[int], levels: int, rates: int) -> float:
    units, later, entries = sum(groups), list(groups), 0.0
    if units > 62:
        return np.inf
    for depth in range(1, units):
        later = [later[0] - 1, *later[1:]] if later[0] > 1 else later[1:]
        entries += column_count(depth, rates) * (space_size(later, levels) + units)
    return 8 * entries


def make_layout(space: GridSpace, wear: Wear, kind_of: Ints, descending: bool = False) -> Layout:
    """`wear` has the same rates for each kind, and `kind_of` (units,) is the system's.

    If `descending`, the columns count u_1 down from its highest rate.
    """
    rates, units = len(wear.fail) // (kind_of.max() + 1), space.units
    width = np.array([1] + [padded(rates) * rates**d for d in range(units - 1)], dtype=np.int64)
    offset = np.zeros(units + 1, dtype=np.int64)
    offset[2:] = np.cumsum(width[1:] * space.place[units - 1 : 0 : -1, -1])
    first_row = kind_of[space.order] * rates
    survive, fail = rates_as_lanes(wear, first_row[0] + np.arange(rates)[:: 1 - 2 * descending])
    return Layout(space.place, space.follows, *wear, first_row, survive, fail, width, offset)


def rates_as_lanes(wear: Wear, rows: Ints) -> tuple[Floats, Floats]:
    """Some rows of `survive` and of `fail`, transposed and padded to whole vectors."""
    tables, width = [], padded(len(rows))
    for table in (wear.survive, wear.fail):
        tables.append(aligned_zeros(table.shape[1] * width).reshape(-1, width))
        tables[-1][:, : len(rows)] = table[rows].T
    return tables[0], tables[1]


def make_scratch(layout: Layout, *copies: int) -> Scratch:
    """Given a number of `copies`, every array has a first axis for them."""
    units, entries = len(layout.width), int(layout.offset[-1])
    return Scratch(
        aligned_zeros(math.prod(copies) * entries).reshape(*copies, entries),
        np.zeros((*copies, units, layout.width[-1] // LANES, 3), dtype=np.int64),
        np.zeros((*copies, units), dtype=np.int64),
        np.zeros((*copies, layout.fail.shape[1]), dtype=np.int64),
    )


@helper
def survive_start(layout: Layout, row: int, left: int) -> int:
    """Where in `survive`, flat, a unit's row starts: P(it ends with y levels) is y further on."""
    return row * layout.survive.shape[1] + at(layout.shift, left)


@helper
def probability_of(layout: Layout, row: int, left: int, outcome: int) -> float:
    """The probability that a unit goes from `left` remaining levels to `outcome`."""
    if outcome == 0:
        return layout.fail[row, left]
    return at(layout.survive, survive_start(layout, row, left) + outcome)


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
def line_length(layout: Layout, remaining: Ints, state: int) -> int:
    last = remaining.shape[1] - 1
    return remaining[state, last - 1] + 1 if layout.follows[last] else layout.fail.shape[1]


@helper
def row_in_line(rows: Ints, width: int, merged: bool, outcome: int, left: int) -> int:
    """What `find_rows` would give for a last unit with `left` levels, from what it gave for 0.

    If that unit is `merged` with the one that wears, the two swap places to stay sorted.
    """
    swaps = merged & (outcome < left)
    return at(rows, left if swaps else outcome) + (outcome if swaps else left) * width


@helper
def is_merged_with_last(layout: Layout, unit: int) -> bool:
    merged = True
    for later in range(unit + 1, len(layout.follows) - 1):
        merged &= layout.follows[later]
    return merged


@helper
def row_start(layout: Layout, remaining: Ints, state: int, depth: int) -> int:
    """Where a state's own row of T_depth starts."""
    position = tail_rank(layout.place, remaining, state, depth)
    return layout.offset[depth] + position * layout.width[depth]


@helper
def own_column(layout: Layout, scratch: Scratch, depth: int, tile: int) -> int:
    """Where a listed tile starts in a row of T_depth."""
    return scratch.tiles[depth, tile, 0] * layout.width[depth - 1] + scratch.tiles[depth, tile, 1]


@helper
def contract(
    layout: Layout,
    scratch: Scratch,
    remaining: Ints,
    values: Floats,
    line: int,
    start: int,
    stop: int,
    deepest: int,
) -> None:
    """The listed tiles of T_1 ... T_deepest, in the own rows of the states from `line` + `start` to
    `line` + `stop`. `line` is the first state of theirs."""
    rows, tiles, partial = scratch.rows, scratch.tiles, scratch.partial
    for depth in range(1, deepest + 1):
        if scratch.tile_count[depth] == 0:
            break
        find_rows(layout, remaining, line, depth, rows)
        left, own = remaining[line, depth - 1], row_start(layout, remaining, line, depth)
        width, merged = layout.width[depth], is_merged_with_last(layout, depth - 1)
        for a in range(start, stop, 4):
            for tile in range(scratch.tile_count[depth]):
                end = min(stop, tiles[depth, tile, 2]) - 1
                if a > end:
                    continue
                states = a, min(a + 1, end), min(a + 2, end), min(a + 3, end)
                column = tiles[depth, tile, 1]
                if depth == 1:
                    first = layout.fail_by_level, layout.survive_by_level
                    failing, surviving = left * width, at(layout.shift, left) * width
                    entries = first, failing + column, surviving + column, width
                    sums = _four_sums(True, entries, left, values, 0, rows, 1, merged, states)
                else:
                    row = at(layout.first_row, depth - 1) + tiles[depth, tile, 0]
                    failing, surviving = row * len(rows) + left, survive_start(layout, row, left)
                    entries = (layout.fail, layout.survive), failing, surviving, 1
                    step = layout.width[depth - 1]
                    sums = _four_sums(
                        False, entries, left, partial, column, rows, step, merged, states
                    )
                column = own + own_column(layout, scratch, depth, tile)
                for turn in range(4):
                    store(partial, column + states[turn] * width, sums[turn])


@helper
def _four_sums(
    first: bool,
    entries: Any,
    left: int,
    source: Floats,
    column: int,
    rows: Ints,
    width: int,
    merged: bool,
    states: tuple[int, int, int, int],
) -> Any:
    """One tile for four states of a line, which hides the latency of each sum.

    At the `first` depth the probabilities differ by lane, and later on the `source` does. `entries`
    has the tables, where this unit's entries start in each, and the stride between outcomes.
    """
    (fail, survive), failing, surviving, stride = entries
    one, two, three, four = states
    a = b = c = d = splat(0.0)
    probability, y = _lanes(fail, failing, first), 0
    # Until an outcome reaches one of the last unit's levels, the rows are evenly spaced.
    while y <= min(four * merged, left):
        end = max(one * merged, y + 1)
        on_a = column + row_in_line(rows, width, merged, y, one)
        on_b = column + row_in_line(rows, width, merged, y, two)
        on_c = column + row_in_line(rows, width, merged, y, three)
        on_d = column + row_in_line(rows, width, merged, y, four)
        step = 0
        while y < end:
            keep_rolled()
            a = fma(probability, _lanes(source, on_a + step, not first), a)
            b = fma(probability, _lanes(source, on_b + step, not first), b)
            c = fma(probability, _lanes(source, on_c + step, not first), c)
            d = fma(probability, _lanes(source, on_d + step, not first), d)
            y, step = y + 1, step + width
            probability = _lanes(survive, surviving + min(y, left) * stride, first)
    while y <= left:
        keep_rolled()
        probability, row = _lanes(survive, surviving + y * stride, first), column + at(rows, y)
        a = fma(probability, _lanes(source, row + one * width, not first), a)
        b = fma(probability, _lanes(source, row + two * width, not first), b)
        c = fma(probability, _lanes(source, row + three * width, not first), c)
        d = fma(probability, _lanes(source, row + four * width, not first), d)
        y += 1
    return a, b, c, d


@helper
def _lanes(array: Floats, index: int, by_lane: bool) -> Any:
    return load(array, index) if by_lane else splat(at(array, index))
