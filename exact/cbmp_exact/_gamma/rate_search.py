"""The best production rates in every state of several units, with provable action elimination.

Wear never falls, so no rates can do better in expectation than the least value of any state that is
as worn or more. Where values never fall as wear rises, that is the value of standing still, and a
unit's higher rate cannot do better than its lower one either. Rates whose immediate cost plus
such a bound cannot beat the best so far are skipped, and so is the work of preparing them. The
minimum found is still the minimum over all rates.
"""

from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cbmp_exact._states import GridSpace
from cbmp_exact._utils import (
    LANES,
    add,
    any_below,
    at,
    fma,
    helper,
    keep_rolled,
    lane,
    load,
    run_tasks,
    splat,
    threads_for,
    times,
)
from cbmp_gym._engine import production_costs
from cbmp_gym._system import System
from cbmp_gym._utils import Bools, Floats, Ints, kernel, kernel_using
from .contraction import (
    GROUP,
    Layout,
    Scratch,
    chances_start,
    contract,
    contract_group,
    find_rows,
    make_layout,
    make_scratch,
)
from .tables import Wear


class _Tiles(NamedTuple):
    """The last depth's tiles in one phase, the cheapest first.

    Attributes:
        order: (tiles,) each one's number.
        cost: (tiles, last unit's rates, LANES) the production cost.
        least: (tiles,) the least of that.
        running: (tiles,) a bit for each unit that has a positive rate in all of its lanes.
    """

    order: Ints
    cost: Floats
    least: Floats
    running: Ints


def _tiles(system: System, space: GridSpace, lanes: int, phase: int) -> _Tiles:
    """`lanes` is the first unit's number of rates with their padding."""
    steps, capacities = np.arange(system.rate_steps + 1), system.capacities[space.order]
    first = np.arange(lanes)
    output, running = np.where(first < len(steps), first * capacities[0], np.nan), (first > 0) * 1
    for unit in range(1, space.units - 1):
        output = np.add.outer(steps * capacities[unit], output).ravel()
        running = np.add.outer((steps > 0) * 2**unit, running).ravel()
    output = output.reshape(-1, 1, LANES) + (steps * capacities[-1])[:, None]
    cost = production_costs(system, output / system.rate_steps, phase)
    cost[np.isnan(output)] = np.inf
    least = cost.min(axis=(1, 2))
    order = np.argsort(least, kind="stable")
    return _Tiles(order, cost[order], least[order], running[::LANES][order])


class RateSearch:
    """Minimises production cost plus expected value, for two or more units.

    Args:
        monotone: Whether the wear is, and the values given to `best` never fall as wear rises.
    """

    def __init__(self, system: System, space: GridSpace, wear: Wear, monotone: bool) -> None:
        self._space, self._monotone, self._ticks = space, monotone, system.ticks
        self._layout = make_layout(space, wear, system.kind_of)
        lanes = int(self._layout.width[1])
        self._tiles = [_tiles(system, space, lanes, phase) for phase in range(system.phases)]
        self._spare: list[Scratch] = []

    def best(self, values: Floats, margin: float = 0.0) -> tuple[Floats, Ints]:
        """The minimum (layers, size) and its rate steps (layers, size, units), for each layer.

        Rates displace earlier ones only if they are better by more than `margin`.
        """
        space = self._space
        minimum = np.empty(values.shape)
        rates = np.empty((*values.shape, space.units), dtype=np.int32)
        threads = threads_for(values.size * space.levels * self._layout.width[-1])
        # Pieces start where the first unit's level changes, since blocks share their rows.
        blocks = space.place[space.units]
        pieces = 2 * threads or 1
        cuts = np.unique(blocks[np.searchsorted(blocks, np.linspace(0, space.size, pieces + 1))])
        floor = values
        if not self._monotone:
            floor = values.copy()
            make_monotone(floor, space.remaining, space.place, space.follows)
        tasks = [
            partial(self._search, self._tiles[layer // self._ticks], arrays, margin, start, stop)
            for start, stop in reversed(list(pairwise(cuts)))
            for layer, arrays in enumerate(zip(values, floor, minimum, rates, strict=True))
        ]
        run_tasks(tasks, threaded=threads > 0)
        return minimum, rates

    def _search(
        self, tiles: _Tiles, arrays: Any, margin: float, start: int, stop: int, cancelled: Bools
    ) -> None:
        try:
            scratch = self._spare.pop()
        except IndexError:
            scratch = make_scratch(self._layout)
        self._list_every_tile(scratch, tiles.order)
        fixed = self._layout, scratch, self._space.remaining, tiles, self._monotone
        _search(*fixed, arrays, margin, start, stop, cancelled)
        self._spare.append(scratch)

    def _list_every_tile(self, scratch: Scratch, order: Ints) -> None:
        width = self._layout.width
        last = len(width) - 1
        for depth in range(1, last + 1):
            columns = LANES * (order if depth == last else np.arange(width[depth] // LANES))
            scratch.tile_count[depth] = len(columns)
            listed = scratch.tiles[depth, : len(columns)]
            listed[:, 0], listed[:, 1] = np.divmod(columns, width[max(depth - 1, 1)])


@kernel_using("contraction", "cbmp_exact._utils.simd")
def _search(
    layout: Layout,
    scratch: Scratch,
    remaining: Ints,
    tiles: _Tiles,
    monotone: bool,
    arrays: Any,
    margin: float,
    start: int,
    stop: int,
    cancelled: Bools,
) -> None:
    """`arrays` are one layer's values, a floor on their expectation, and the results to fill."""
    (values, floor, minimum, rates), (order, cost, least, running) = arrays, tiles
    units, rate_count, outcomes = remaining.shape[1], cost.shape[1], len(scratch.rows)
    last = units - 1
    offset, width, last_row = layout.offset[last], layout.width[last], layout.first_row[last]
    # The rows of T_N-1 are computed on demand: `filled` counts those of each group of tiles.
    lazy = units > 2
    filled = np.zeros(len(order) // GROUP + 1, dtype=np.int64)
    rows = np.zeros((outcomes if lazy else 0, outcomes), dtype=np.int64)
    best_tile = best_rate = best_lane = 0
    for state in range(start, stop):
        if cancelled[0]:
            return
        left = remaining[state, last]
        contract(layout, scratch, remaining, values, state, last - lazy)
        if lazy:
            find_rows(layout, remaining, state, last, rows[left])
            if left == 0:
                filled[:] = 0
        failed = 0
        for unit in range(last):
            failed |= (remaining[state, unit] == 0) << unit
        lowest_value = floor[state]
        best = to_beat = np.inf
        # The neighbouring state's best choice goes first, as it rules out most of the others.
        for turn in range(-1 if left > 1 else 0, len(order)):
            tile = best_tile if turn < 0 else turn
            if least[tile] + lowest_value >= to_beat:
                break
            if running[tile] & failed:
                continue
            column = order[tile] * LANES
            if lazy:
                group, before = tile // GROUP, remaining[state, last - 1]
                for y in range(filled[group], left + 1):
                    row = offset + y * width
                    contract_group(layout, scratch, rows[y], last, group * GROUP, before, row)
                filled[group] = left + 1
            bound = load(scratch.partial, offset + left * width + column)
            lowest, highest = (best_rate, best_rate) if turn < 0 else (0, rate_count - 1)
            for rate in range(lowest, highest + 1 if left else 1):
                immediate = load(cost, (tile * rate_count + rate) * LANES)
                bound = bound if monotone else splat(lowest_value)
                if not any_below(add(immediate, bound), splat(to_beat)):
                    continue
                own = last_row + rate
                bound = _expect_last(layout, scratch.partial, offset + column, width, left, own)
                candidates = add(immediate, bound)
                if any_below(candidates, splat(to_beat)):
                    for index in range(1 if failed & 1 else LANES):
                        if lane(candidates, index) < to_beat:
                            best = lane(candidates, index)
                            to_beat = best - margin
                            best_tile, best_rate, best_lane = tile, rate, index
        minimum[state] = best
        column = order[best_tile] * LANES + best_lane
        for unit in range(last - 1, -1, -1):
            rates[state, unit], column = divmod(column, layout.width[unit])
        rates[state, last] = best_rate
        # Like units at one level can swap rates. The first gets the highest, whatever the rounding.
        for unit in range(1, units):
            while layout.follows[unit] and remaining[state, unit] == remaining[state, unit - 1]:
                lower = min(rates[state, unit - 1], rates[state, unit])
                rates[state, unit - 1] += rates[state, unit] - lower
                rates[state, unit], unit = lower, unit - 1


@helper
def _expect_last(
    layout: Layout, partial: Floats, start: int, width: int, left: int, rate: int
) -> object:
    """One tile's expectation over the last unit's wear."""
    survive = layout.survive
    chances = chances_start(layout, rate, left)
    even, odd = times(splat(layout.fail[rate, left]), load(partial, start)), splat(0.0)
    for y in range(1, left, 2):
        keep_rolled()
        odd = fma(splat(at(survive, chances + y)), load(partial, start + y * width), odd)
        even = fma(
            splat(at(survive, chances + y + 1)), load(partial, start + (y + 1) * width), even
        )
    if left % 2:
        odd = fma(splat(at(survive, chances + left)), load(partial, start + left * width), odd)
    return add(even, odd)


@kernel
def make_monotone(values: Floats, remaining: Ints, place: Ints, follows: Bools) -> None:
    """Lower values (layers, size) in place, as little as makes them never fall as wear rises."""
    size, units = remaining.shape
    for state in range(size):
        for unit in range(units):
            left = remaining[state, unit]
            if left > (remaining[state, unit + 1] if follows[unit + 1] else 0):
                worn = state - place[units - unit, left] + place[units - unit, left - 1]
                for layer in range(len(values)):
                    values[layer, state] = min(values[layer, state], values[layer, worn])
