"""The best production rates in every state of several units, with provable action elimination.

Wear never falls, so no rates can do better in expectation than the least value of any state that is
as worn or more. Where values never fall as wear rises, that is the value of standing still, and a
unit's higher rate cannot do better than its lower one either. Rates whose immediate cost plus
such a bound cannot beat the best so far are skipped, and so is the work of preparing them. The
minimum found is still the minimum over all rates.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cbmp_exact._states import GridSpace
from cbmp_exact._utils import (
    LANES,
    add,
    aligned_zeros,
    any_below,
    at,
    fma,
    helper,
    keep_rolled,
    lesser,
    load,
    lowest,
    run_tasks,
    splat,
    store,
    threads_for,
    times,
)
from cbmp_gym._system import System
from cbmp_gym._utils import Bools, Floats, Ints, row_kernel
from .choices import GROUP, Choices, choices_of
from .contraction import (
    Layout,
    Scratch,
    contract,
    find_rows,
    line_length,
    make_layout,
    make_scratch,
    rates_as_lanes,
    row_in_line,
    survive_start,
)
from .tables import Wear

_WIDTH = GROUP * LANES
# A vector for each tile.
Group = tuple[object, object, object, object]
# From values (layers, size) and a margin to the least cost of a period, and its rates.
Search = Callable[[Floats, float], tuple[Floats, Ints]]
# Among fewer groups, most are near any rates.
_WORTH_NARROWING = 8


class _Line(NamedTuple):
    """A thread's memory for one line. Each array is first by the last unit's remaining levels.

    Attributes:
        sums: (levels + 1, GROUP * LANES) one group's part of T_N-1.
        best: Of the same shape, the candidates of the best step so far.
        found: (levels + 1, 2) that step's group and number.
        least: (levels + 1,) the least of those candidates.
        reach: (tiles + 1, 2) by group instead: the first state that tries it, and the end of those.
    """

    sums: Floats
    best: Floats
    found: Ints
    least: Floats
    reach: Ints


class RateSearch:
    """Minimises production cost plus expected value, for two or more units.

    Args:
        monotone: Whether the wear is, and the values given to `best` never fall as wear rises.
    """

    def __init__(self, system: System, space: GridSpace, wear: Wear, monotone: bool) -> None:
        self._space, self._monotone, self._countdowns = space, monotone, system.stages
        self._layout = layout = make_layout(space, wear, system.kind_of, descending=True)
        self._choices = [choices_of(system, space, at, monotone) for at in range(system.phases)]
        # A diagonal's probabilities are one vector of these. The clipped rates have no finite cost.
        rates = np.arange(-LANES, system.rate_steps + 1 + LANES).clip(0, system.rate_steps)
        self._last_unit = rates_as_lanes(wear, layout.first_row[-1] + rates)
        nearby = np.zeros(1, dtype=np.int64)
        for stride in layout.width[:-1]:
            nearby = np.add.outer(nearby, (-stride, 0, stride)).ravel()
        self._nearby = nearby
        self._spare: list[tuple[Scratch, _Line]] = []

    def near(self, rates: Ints) -> Search | None:
        """A search near these results of `best`, if that saves time."""
        many = max(len(choices.tiles) for choices in self._choices) >= _WORTH_NARROWING
        return partial(self.best, near=rates) if many else None

    def best(
        self, values: Floats, margin: float = 0.0, near: Ints | None = None
    ) -> tuple[Floats, Ints]:
        """The minimum (layers, size) and its rate steps (layers, size, units), for each layer.

        Of rates that are within `margin` of the minimum, the first in the search's order may stand.
        Given such rates as `near`, little more is tried than a step either way from each. The
        result may then be above the minimum.
        """
        space = self._space
        minimum = np.empty(values.shape)
        rates = np.empty((*values.shape, space.units), np.int32) if near is None else near.copy()
        nearby = self._nearby[: 0 if near is None else None]
        threads = threads_for(values.size * space.levels * self._layout.width[-1])
        cuts = [0, space.size]
        if threads > 1:
            # Pieces start where the first unit's level changes, since blocks share their rows.
            blocks, even = space.place[space.units], np.linspace(0, space.size, 4 * threads + 1)
            cuts = np.unique(blocks[np.searchsorted(blocks, even)]).tolist()
        floor = values
        if not self._monotone:
            floor = values.copy()
            make_monotone(floor, space.remaining, space.place, space.follows)
        tasks = [
            partial(
                self._search,
                self._choices[layer // self._countdowns],
                (*arrays, nearby),
                margin,
                start,
                stop,
            )
            for start, stop in reversed(list(pairwise(cuts)))
            for layer, arrays in enumerate(zip(values, floor, minimum, rates, strict=True))
        ]
        run_tasks(tasks, threaded=threads > 0)
        return minimum, rates

    def _search(
        self, choices: Choices, arrays: Any, margin: float, start: int, stop: int, cancelled: Bools
    ) -> None:
        try:
            scratch, line = self._spare.pop()
        except IndexError:
            scratch, line = self._memory()
        fixed = self._layout, self._last_unit, self._space.remaining, choices, self._monotone
        _search(*fixed, scratch, line, arrays, margin, start, stop, cancelled)
        self._spare.append((scratch, line))

    def _memory(self) -> tuple[Scratch, _Line]:
        scratch, width = make_scratch(self._layout), self._layout.width
        outcomes = len(scratch.rows)
        for depth in range(1, max(len(width) - 1, 2)):
            columns = np.arange(0, width[depth], LANES)
            scratch.tile_count[depth] = len(columns)
            listed = scratch.tiles[depth, : len(columns)]
            listed[:, 0], listed[:, 1] = divmod(columns, width[max(depth - 1, 1)])
            listed[:, 2] = outcomes
        sums, best = aligned_zeros(2 * outcomes * _WIDTH).reshape(2, outcomes, _WIDTH)
        found = np.zeros((outcomes, 2), dtype=np.int64)
        reach = np.zeros((width[-1] // LANES + 1, 2), dtype=np.int64)
        return scratch, _Line(sums, best, found, np.zeros(outcomes), reach)


@row_kernel("choices", "contraction", "cbmp_exact._utils.simd")
def _search(
    layout: Layout,
    last_unit: tuple[Floats, Floats],
    remaining: Ints,
    choices: Choices,
    monotone: bool,
    scratch: Scratch,
    line: _Line,
    arrays: Any,
    margin: float,
    first: int,
    stop: int,
    cancelled: Bools,
) -> None:
    """`arrays` are one layer's values, a floor on their expectation, the results to fill, and
    the columns to try as offsets from those that `rates` has, or none to try all."""
    values, floor, minimum, rates, nearby = arrays
    cheapest, least, sums, running = choices.least, line.least, line.sums, choices.running
    last, standing = remaining.shape[1] - 1, cheapest.shape[1] - 1
    # Half is for ties between steps, and half for those within one.
    margin, highest = margin / 2, standing - LANES - 1
    while first < stop and not cancelled[0]:
        before, length = remaining[first, last - 1], line_length(layout, remaining, first)
        contract(layout, scratch, remaining, values, first, 0, length, max(last - 1, 1))
        if last > 1:
            find_rows(layout, remaining, first, last, scratch.rows)
        for left in range(length):
            least[left], line.found[left, 0], line.found[left, 1] = np.inf, 0, 0
        failed, still_open = 0, length
        for unit in range(last):
            failed |= (remaining[first, unit] == 0) << unit
        _choose_groups(layout, choices, line.reach, rates, nearby, first, length, highest)
        for group in range(len(cheapest)):
            if line.reach[group, 1] == 0:
                continue
            for left in range(still_open - 1, -1, -1):
                if cheapest[group, 0] + floor[first + left] < least[left] - margin:
                    break
                still_open = left
            if still_open == 0:
                break
            barred = 0
            for lane in range(_WIDTH if failed else 0):
                barred += (running[group, lane] & failed) != 0
            if barred == _WIDTH:
                continue
            reach = min(still_open, line.reach[group, 1])
            for left in range(reach):
                if last > 1:
                    _sum_group(layout, scratch, choices, sums, group, before, left)
                else:
                    for tile in range(GROUP):
                        column = left * layout.width[1] + choices.tiles[group, tile] * LANES
                        store(sums, left * _WIDTH + tile * LANES, load(scratch.partial, column))
                for lane in range(_WIDTH if barred else 0):
                    if running[group, lane] & failed:
                        sums[left, lane] = np.nan
            for left in range(line.reach[group, 0], reach):
                lowest_value = floor[first + left]
                _try(layout, last_unit, choices, monotone, line, group, left, lowest_value, margin)
        for left in range(length):
            state, lane = first + left, 0
            while lane < _WIDTH - 1 and not line.best[left, lane] <= least[left] + margin:
                lane += 1
            minimum[state] = line.best[left, lane] if least[left] < np.inf else np.inf
            group, step, tile = line.found[left, 0], line.found[left, 1], lane // LANES
            column = choices.tiles[group, tile] * LANES + lane % LANES
            for unit in range(last - 1, 0, -1):
                rates[state, unit], column = divmod(column, layout.width[unit])
            # Only values that are not finite lead outside the rates, but sweeps index by them.
            rates[state, 0] = max(highest - column, 0)
            rate = choices.diagonals[group, step, tile] + lane % LANES - LANES
            rates[state, last] = min(max(rate, 0), highest) if left else 0
            _put_highest_first(layout.follows, remaining, rates, state)
        first += length


@helper
def _choose_groups(
    layout: Layout,
    choices: Choices,
    reach: Ints,
    rates: Ints,
    nearby: Ints,
    first: int,
    length: int,
    highest: int,
) -> None:
    """Fill `reach`, with every state of the line or else those whose `rates` are near the group."""
    for group in range(len(choices.tiles)):
        reach[group, 0], reach[group, 1] = (length, 0) if len(nearby) else (0, length)
    columns = len(choices.group_of) * LANES
    for left in range(length - 1 if len(nearby) else -1, -1, -1):
        column = highest - rates[first + left, 0]
        for unit in range(1, rates.shape[1] - 1):
            column += rates[first + left, unit] * at(layout.width, unit)
        for offset in range(len(nearby)):
            other = min(max(column + at(nearby, offset), 0), columns - 1)
            group = at(choices.group_of, other // LANES)
            reach[group, 0], reach[group, 1] = left, max(at(reach, 2 * group + 1), left + 1)


@helper
def _sum_group(
    layout: Layout,
    scratch: Scratch,
    choices: Choices,
    sums: Floats,
    group: int,
    before: int,
    left: int,
) -> None:
    """A group's tiles of T_N-1 in the state whose last units have `before` and `left` levels."""
    survive, fail, rates, first = layout.survive, layout.fail, choices.rates, group * GROUP
    unit, outcomes = len(layout.width) - 2, fail.shape[1]
    column = at(choices.tiles, first) * LANES - at(rates, first) * at(layout.width, unit)
    own = at(layout.first_row, unit)
    row_a, row_b = own + at(rates, first), own + at(rates, first + 1)
    row_c, row_d = own + at(rates, first + 2), own + at(rates, first + 3)
    partial, rows, width = scratch.partial, scratch.rows, at(layout.width, unit)
    merged = layout.follows[unit + 1]
    value = load(partial, row_in_line(rows, width, merged, 0, left) + column)
    a = times(splat(at(fail, row_a * outcomes + before)), value)
    b = times(splat(at(fail, row_b * outcomes + before)), value)
    c = times(splat(at(fail, row_c * outcomes + before)), value)
    d = times(splat(at(fail, row_d * outcomes + before)), value)
    from_a, from_b = survive_start(layout, row_a, before), survive_start(layout, row_b, before)
    from_c, from_d = survive_start(layout, row_c, before), survive_start(layout, row_d, before)
    for y in range(1, before + 1):
        keep_rolled()
        value = load(partial, row_in_line(rows, width, merged, y, left) + column)
        a = fma(splat(at(survive, from_a + y)), value, a)
        b = fma(splat(at(survive, from_b + y)), value, b)
        c = fma(splat(at(survive, from_c + y)), value, c)
        d = fma(splat(at(survive, from_d + y)), value, d)
    _store_group(sums, left, (a, b, c, d))


@helper
def _load_group(rows: Floats, row: int) -> Group:
    first, second = row * _WIDTH, row * _WIDTH + 2 * LANES
    return (
        load(rows, first),
        load(rows, first + LANES),
        load(rows, second),
        load(rows, second + LANES),
    )


@helper
def _store_group(rows: Floats, row: int, group: Group) -> None:
    for tile in range(GROUP):
        store(rows, row * _WIDTH + tile * LANES, group[tile])


@helper
def _try(
    layout: Layout,
    last_unit: tuple[Floats, Floats],
    choices: Choices,
    monotone: bool,
    line: _Line,
    group: int,
    left: int,
    floor: float,
    margin: float,
) -> None:
    """A group's choices in one state, whose values after wear are at least `floor`."""
    (survive, fail), sums, diagonals, cost = last_unit, line.sums, choices.diagonals, choices.cost
    steps, width, start = cost.shape[1], fail.shape[1], at(layout.shift, left)
    # These are bounds on each tile's expectation, and after a step's sums the expectation itself.
    a = b = c = d = splat(floor)
    for step in range(0 if left else steps - 1, steps - (left > 0)):
        number, to_beat = group * steps + step, at(line.least, left) - margin
        if at(choices.least, number) + floor >= to_beat:
            break
        if not monotone:
            a = b = c = d = splat(floor)
        elif at(choices.rises, number) == 0:
            a, b, c, d = _load_group(sums, left)
        if not any_below(_least_of(_plus(cost, number, a, b, c, d)), splat(to_beat)):
            continue
        on_a, on_b = at(diagonals, number * GROUP), at(diagonals, number * GROUP + 1)
        on_c, on_d = at(diagonals, number * GROUP + 2), at(diagonals, number * GROUP + 3)
        a = b = c = d = splat(0.0)
        probabilities, entry = fail, left * width
        for y in range(left + 1):
            keep_rolled()
            row = _load_group(sums, y)
            a = fma(load(probabilities, entry + on_a), row[0], a)
            b = fma(load(probabilities, entry + on_b), row[1], b)
            c = fma(load(probabilities, entry + on_c), row[2], c)
            d = fma(load(probabilities, entry + on_d), row[3], d)
            probabilities, entry = survive, (start + y + 1) * width
        candidates = _plus(cost, number, a, b, c, d)
        least = _least_of(candidates)
        if any_below(least, splat(to_beat)):
            line.least[left], line.found[left, 0], line.found[left, 1] = lowest(least), group, step
            _store_group(line.best, left, candidates)


@helper
def _plus(rows: Floats, row: int, a: object, b: object, c: object, d: object) -> Group:
    own = _load_group(rows, row)
    return add(a, own[0]), add(b, own[1]), add(c, own[2]), add(d, own[3])


@helper
def _least_of(group: Group) -> object:
    """The least of four vectors in each lane, passing over any NaN."""
    a, b, c, d = group
    return lesser(a, lesser(b, lesser(c, lesser(d, splat(np.inf)))))


@helper
def _put_highest_first(follows: Bools, remaining: Ints, rates: Ints, state: int) -> None:
    """Like units at one level can swap rates. The first gets the highest, whatever the rounding."""
    for unit in range(1, remaining.shape[1]):
        while follows[unit] and remaining[state, unit] == remaining[state, unit - 1]:
            lower = min(rates[state, unit - 1], rates[state, unit])
            rates[state, unit - 1] += rates[state, unit] - lower
            rates[state, unit], unit = lower, unit - 1


@row_kernel()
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
