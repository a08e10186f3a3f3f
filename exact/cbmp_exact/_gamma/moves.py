"""The expectation after each of a policy's moves, and its transpose, as a sweep meets them."""

from typing import NamedTuple

import numpy as np

from cbmp_exact._utils import (
    LANES,
    any_below,
    at,
    fma,
    helper,
    keep_rolled,
    load,
    splat,
    store,
    times,
    total,
)
from cbmp_gym._utils import Bools, Floats, Ints
from .contraction import (
    Layout,
    Scratch,
    contract,
    find_rows,
    line_length,
    own_column,
    probability_of,
    row_start,
    survive_start,
    tail_rank,
)
from .direct import direct_sum


class Moves(NamedTuple):
    """A policy's decisions, grouped by the state that they lead to before wear.

    Attributes:
        first: (states + 1,) where each target's moves start.
        source: (states,) the state in which each move is made.
        rates: (states, units) each move's rows of the wear table.
        updated: (states,) by state: whether a sweep reads its new value, so is no anchor.
    """

    first: Ints
    source: Ints
    rates: Ints
    updated: Bools


class Workspace(NamedTuple):
    """What a sweep reads and writes in one phase of the demand.

    Attributes:
        remaining: The space's.
        shared: Whether states share their work.
        after: (size,) one countdown's values or mass, just after the wear.
        block: (units,) the first state of the block whose tiles are listed at each depth.
        listed: (tiles,) each one's place in the list, counted from 1; all 0 between uses.
        stay: (units, columns) the probability that none of the first d units wears.
        outcome: (units,) the counter of a direct sum.
    """

    layout: Layout
    remaining: Ints
    shared: bool
    scratch: Scratch
    after: Floats
    block: Ints
    listed: Ints
    stay: Floats
    outcome: Ints


# What a `Workspace` must have for every block when a countdown's sweep begins.
NO_BLOCK = -1


@helper
def independent_until(work: Workspace, state: int) -> int:
    """The end of the run of states from `state` on whose rows can be computed together."""
    if not work.shared:
        return state + 1
    line = state - work.remaining[state, -1]
    return max(line + line_length(work.layout, work.remaining, state) - 1, state + 1)


@helper
def prepare_rows(work: Workspace, moves: Moves, base: int, start: int, stop: int) -> None:
    """List the tiles of such a run, and compute its rows."""
    layout, remaining, last = work.layout, work.remaining, work.remaining.shape[1] - 1
    line = start - remaining[start, last]
    list_tiles(work, moves, base, start)
    contract(layout, work.scratch, remaining, work.after, line, start - line, stop - line, last)


@helper
def expect_move(work: Workspace, rates: Ints, state: int, move: int) -> float:
    """The expectation of `after` over a move's wear. If work is shared, prepare its rows."""
    layout, survive, partial = work.layout, work.layout.survive, work.scratch.partial
    if not work.shared:
        return direct_sum(layout, work.outcome, work.remaining[state], rates[move], work.after, 0.0)
    left, rate, start, width = _last_unit(work, rates, state, move)
    first = survive_start(layout, rate, left)
    even, odd = layout.fail[rate, left] * at(partial, start), 0.0
    for y in range(1, left, 2):
        keep_rolled()
        odd += at(survive, first + y) * at(partial, start + y * width)
        even += at(survive, first + y + 1) * at(partial, start + (y + 1) * width)
    if left % 2:
        odd += at(survive, first + left) * at(partial, start + left * width)
    return even + odd


@helper
def push_move(work: Workspace, rates: Ints, state: int, move: int, mass: float) -> None:
    """The transpose of `expect_move`."""
    layout, partial = work.layout, work.scratch.partial
    if mass != 0 and work.shared:
        left, rate, start, width = _last_unit(work, rates, state, move)
        for y in range(left + 1):
            partial[np.uintp(start + y * width)] += mass * probability_of(layout, rate, left, y)
    elif mass != 0:
        direct_sum(layout, work.outcome, work.remaining[state], rates[move], work.after, mass)


@helper
def _last_unit(work: Workspace, rates: Ints, state: int, move: int) -> tuple[int, int, int, int]:
    """Its remaining levels, its row of the wear table, and its terms' start and stride in T_N-1."""
    layout, last = work.layout, work.remaining.shape[1] - 1
    rate = at(layout.first_row, last) + rates[move, last]
    start = layout.offset[last] + _column(layout, rates, move, last)
    return work.remaining[state, last], rate, start, layout.width[last]


@helper
def stays_put(moves: Moves, own: int) -> bool:
    first = moves.first[own]
    return first < moves.first[own + 1] and moves.source[first] == own and moves.updated[own]


@helper
def leaving(work: Workspace, rates: Ints, state: int, move: int) -> float:
    """The probability that some unit wears, without subtracting from one."""
    layout, remaining, leave = work.layout, work.remaining, 0.0
    for unit in range(remaining.shape[1]):
        if remaining[state, unit] > 0:
            row = layout.first_row[unit] + rates[move, unit]
            left = min(remaining[state, unit], layout.leave.shape[1] - 1)
            leave += (1.0 - leave) * layout.leave[row, left]
    return leave


@helper
def _column(layout: Layout, rates: Ints, move: int, depth: int) -> int:
    column = 0
    for unit in range(depth):
        column += rates[move, unit] * layout.width[unit]
    return column


@helper
def list_tiles(work: Workspace, moves: Moves, base: int, state: int) -> None:
    """On entering a block, list the tiles that its moves use."""
    layout, scratch, remaining = work.layout, work.scratch, work.remaining
    units, outcomes, tiles = remaining.shape[1], layout.fail.shape[1], scratch.tiles
    for depth in range(1, units):
        block = state - tail_rank(layout.place, remaining, state, depth)
        if block == work.block[depth]:
            continue
        work.block[depth] = block
        left = remaining[state, depth - 1]
        length = layout.place[units - depth, left + 1 if layout.follows[depth] else outcomes]
        count = 0
        for target in range(block, block + length):
            for move in range(moves.first[base + target], moves.first[base + target + 1]):
                tile = _column(layout, moves.rates, move, depth) // LANES
                if not work.listed[tile]:
                    rate = moves.rates[move, depth - 1] if depth > 1 else 0
                    tiles[depth, count, 0], tiles[depth, count, 2] = rate, 0
                    tiles[depth, count, 1] = tile * LANES - rate * layout.width[depth - 1]
                    work.listed[tile] = count = count + 1
                place = work.listed[tile] - 1
                needed = remaining[target, units - 1] + 1
                tiles[depth, place, 2] = max(tiles[depth, place, 2], needed)
        scratch.tile_count[depth] = count
        for tile in range(count):
            rate, parent = tiles[depth, tile, 0], tiles[depth, tile, 1]
            column = own_column(layout, scratch, depth, tile)
            work.listed[column // LANES] = 0
            if left == 0:
                stay = splat(1.0)
            elif depth == 1:
                start = (layout.shift[left] + left) * layout.width[1]
                stay = load(layout.survive_by_level, start + parent)
            else:
                stay = splat(probability_of(layout, layout.first_row[depth - 1] + rate, left, left))
            columns = work.stay.shape[1]
            if depth > 1:
                stay = times(stay, load(work.stay, (depth - 1) * columns + parent))
            store(work.stay, depth * columns + column, stay)


@helper
def pull_staying(work: Workspace, state: int) -> None:
    """Add a state's new value, left out so far, to its own rows."""
    layout, scratch, remaining = work.layout, work.scratch, work.remaining
    for depth in range(1, remaining.shape[1]):
        row = row_start(layout, remaining, state, depth)
        for tile in range(scratch.tile_count[depth]):
            column = own_column(layout, scratch, depth, tile)
            stay = load(work.stay, depth * work.stay.shape[1] + column)
            updated = fma(stay, splat(work.after[state]), load(scratch.partial, row + column))
            store(scratch.partial, row + column, updated)


@helper
def push_staying(work: Workspace, state: int) -> float:
    """The mass in a state's own rows that is about to arrive at the state itself."""
    layout, scratch, remaining, mass = work.layout, work.scratch, work.remaining, splat(0.0)
    for depth in range(1, remaining.shape[1]):
        row = row_start(layout, remaining, state, depth)
        for tile in range(scratch.tile_count[depth]):
            column = own_column(layout, scratch, depth, tile)
            stay = load(work.stay, depth * work.stay.shape[1] + column)
            mass = fma(stay, load(scratch.partial, row + column), mass)
    return total(mass)


@helper
def push_rows(work: Workspace, state: int) -> None:
    """Empty a state's own rows into those of the depth before, and at last into the states."""
    layout, scratch, remaining, arrived = work.layout, work.scratch, work.remaining, work.after
    partial, rows = scratch.partial, scratch.rows
    for depth in range(remaining.shape[1] - 1, 0, -1):
        find_rows(layout, remaining, state, depth, rows)
        left, row = remaining[state, depth - 1], row_start(layout, remaining, state, depth)
        for tile in range(scratch.tile_count[depth]):
            rate, parent = scratch.tiles[depth, tile, 0], scratch.tiles[depth, tile, 1]
            own = row + own_column(layout, scratch, depth, tile)
            mass = load(partial, own)
            if not (any_below(splat(0.0), mass) or any_below(mass, splat(0.0))):
                continue
            store(partial, own, splat(0.0))
            if depth > 1:
                for y in range(left + 1):
                    probability = splat(
                        probability_of(layout, layout.first_row[depth - 1] + rate, left, y)
                    )
                    cell = at(rows, y) + parent
                    store(partial, cell, fma(probability, mass, load(partial, cell)))
                continue
            width, survive = layout.width[1], layout.survive_by_level
            arrived[rows[0]] += total(
                times(mass, load(layout.fail_by_level, left * width + parent))
            )
            start = layout.shift[left] * width + parent
            for y in range(1, left + 1):
                arrived[at(rows, y)] += total(times(mass, load(survive, start + y * width)))
