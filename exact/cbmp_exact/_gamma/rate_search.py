"""The best production rates in every state of several units, with provable action elimination.

When values never fall as wear rises, they give lower bounds for free: no rates can do better in
expectation than the value of standing still, and a unit's higher rate cannot do better than its
lower one. Rates whose immediate cost plus such a bound cannot beat the best so far are skipped, and
so is the work of preparing them. The minimum found is still the minimum over all rates.
"""

from functools import partial
from itertools import pairwise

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
from cbmp_gym._utils import Bools, Floats, Ints, kernel, kernel_using
from .contraction import (
    GROUP,
    Layout,
    Scratch,
    Wear,
    contract,
    contract_group,
    find_rows,
    make_layout,
    make_scratch,
)


class RateSearch:
    """Minimises production cost plus expected value, for two or more units.

    Args:
        total_cost: One period's cost for each total of rate steps.
        monotone: Whether the values given to `best` will never fall as wear rises.
    """

    def __init__(self, space: GridSpace, wear: Wear, total_cost: Floats, monotone: bool) -> None:
        self._space, self._monotone = space, monotone
        self._layout = make_layout(space, wear)
        rates, width = len(wear.fail), self._layout.width
        steps = np.arange(width[1])
        padding = steps >= rates
        for _ in range(space.units - 2):
            steps, padding = np.add.outer(np.arange(rates), steps).ravel(), np.tile(padding, rates)
        # cost[tile, u_N, lane]
        cost = total_cost.take(steps.reshape(-1, 1, LANES) + np.arange(rates)[:, None], mode="clip")
        cost[np.broadcast_to(padding.reshape(-1, 1, LANES), cost.shape)] = np.inf
        least = cost.min(axis=(1, 2))
        self._order = np.argsort(least, kind="stable")
        self._cost, self._least = cost[self._order], least[self._order]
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
        tasks = [
            partial(self._search, values[layer], margin, start, stop, minimum[layer], rates[layer])
            for start, stop in reversed(list(pairwise(cuts)))
            for layer in range(len(values))
        ]
        run_tasks(tasks, threaded=threads > 0)
        return minimum, rates

    def _search(
        self,
        values: Floats,
        margin: float,
        start: int,
        stop: int,
        minimum: Floats,
        rates: Ints,
        cancelled: Bools,
    ) -> None:
        try:
            scratch = self._spare.pop()
        except IndexError:
            scratch = self._scratch_with_every_tile()
        tables = (self._space.remaining, self._order, self._cost, self._least, self._monotone)
        _search(
            self._layout, scratch, *tables, values, margin, start, stop, minimum, rates, cancelled
        )
        self._spare.append(scratch)

    def _scratch_with_every_tile(self) -> Scratch:
        scratch, width = make_scratch(self._layout), self._layout.width
        last = len(width) - 1
        for depth in range(1, last + 1):
            columns = LANES * (self._order if depth == last else np.arange(width[depth] // LANES))
            scratch.tile_count[depth] = len(columns)
            listed = np.divmod(columns, width[max(depth - 1, 1)])
            scratch.tiles[depth, : len(columns)] = np.transpose(listed)
        return scratch


@kernel_using("contraction", "cbmp_exact._utils.simd")
def _search(
    layout: Layout,
    scratch: Scratch,
    remaining: Ints,
    order: Ints,
    cost: Floats,
    least: Floats,
    monotone: bool,
    values: Floats,
    margin: float,
    start: int,
    stop: int,
    minimum: Floats,
    rates: Ints,
    cancelled: Bools,
) -> None:
    units, rate_count, outcomes = remaining.shape[1], cost.shape[1], len(scratch.rows)
    last = units - 1
    offset, width = layout.offset[last], layout.width[last]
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
        # Failed units come last and run at rate 0, which leaves only the low columns.
        columns = 1
        for unit in range(last):
            if remaining[state, unit] > 0:
                columns = layout.width[unit + 1]
        standing_still = values[state] if monotone else -np.inf
        best = to_beat = np.inf
        # The neighbouring state's best choice goes first, as it rules out most of the others.
        for turn in range(-1 if left > 1 else 0, len(order)):
            tile = best_tile if turn < 0 else turn
            if least[tile] + standing_still >= to_beat:
                break
            column = order[tile] * LANES
            if column >= columns:
                continue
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
                if monotone and not any_below(add(immediate, bound), splat(to_beat)):
                    continue
                bound = _expect_last(layout, scratch.partial, offset + column, width, left, rate)
                candidates = add(immediate, bound)
                if any_below(candidates, splat(to_beat)):
                    for index in range(min(LANES, columns)):
                        if lane(candidates, index) < to_beat:
                            best = lane(candidates, index)
                            to_beat = best - margin
                            best_tile, best_rate, best_lane = tile, rate, index
        minimum[state] = best
        column = order[best_tile] * LANES + best_lane
        for unit in range(last - 1, -1, -1):
            rates[state, unit], column = divmod(column, layout.width[unit])
        rates[state, last] = best_rate
        # Units at one level can swap rates. The first gets the highest, whatever the rounding.
        for unit in range(1, units):
            while unit and remaining[state, unit] == remaining[state, unit - 1]:
                lower = min(rates[state, unit - 1], rates[state, unit])
                rates[state, unit - 1] += rates[state, unit] - lower
                rates[state, unit], unit = lower, unit - 1


@helper
def _expect_last(
    layout: Layout, partial: Floats, start: int, width: int, left: int, rate: int
) -> object:
    """One tile's expectation over the last unit's wear."""
    survive = layout.survive
    chances = (rate + 1) * survive.shape[1] - 1 - left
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
def make_monotone(values: Floats, remaining: Ints, place: Ints) -> None:
    """Lower values (layers, size) in place, as little as makes them never fall as wear rises."""
    size, units = remaining.shape
    for state in range(size):
        for unit in range(units):
            left = remaining[state, unit]
            if left > (remaining[state, unit + 1] if unit + 1 < units else 0):
                worn = state - place[units - unit, left] + place[units - unit, left - 1]
                for layer in range(len(values)):
                    values[layer, state] = min(values[layer, state], values[layer, worn])
