"""The sweeps of `sweeps` when the demand changes.

They take each rank in all the phases before they go on to the next, so one pass still spans a life.
While no unit wears, the demand still moves on. A few rounds over the phases nearly solve for that,
and what they leave takes the old values, as at an anchor.
"""

from typing import NamedTuple

from cbmp_exact._mdp import LEAST_LEAVING
from cbmp_exact._utils import helper
from cbmp_gym._utils import Bools, Floats, Ints, row_kernel
from .contraction import Scratch
from .sweeps import (
    Memory,
    Moves,
    Tracker,
    expect_move,
    independent_until,
    leaving,
    list_tiles,
    prepare_rows,
    pull_staying,
    push_move,
    push_rows,
    push_staying,
    stays_put,
)

_MOST_ROUNDS = 12
_sweep = row_kernel(
    "cbmp_exact._mdp.chain", "contraction", "direct", "sweeps", "cbmp_exact._utils.simd"
)


class Phases(NamedTuple):
    """Attributes:
    starts, following, chances: The demand's transitions, as a CSR matrix.
    partial, tiles, tile_count, block, stay: (phases, ...) each one's own `Scratch` and `Tracker`.
    mixed: (phases, size) one countdown's values, in expectation over the next phase.
    amount, leave: (phases,) for states that stay put: the value without staying, and the chance
        that some unit wears.
    """

    starts: Ints
    following: Ints
    chances: Floats
    partial: Floats
    tiles: Ints
    tile_count: Ints
    block: Ints
    stay: Floats
    mixed: Floats
    amount: Floats
    leave: Floats


@_sweep
def pull_phases(
    common: Memory,
    phases: Phases,
    moves: Moves,
    values: Floats,
    cost: Floats,
    result: Floats,
    base: int,
    cancelled: Bools,
) -> None:
    """`pull_layer` for the countdown that starts at `base` in phase 0. `mixed` must be 0."""
    layout, remaining, shared, count = common[0], common[3], common[4], len(phases.mixed)
    stride, ready = len(values) // count, 0
    for state in range(len(remaining)):
        if cancelled[0]:
            return
        first, starts_run = base + state, state == ready
        if starts_run:
            ready = independent_until(layout, remaining, shared, state)
        rounds = _rounds_needed(common, phases, moves, state, first, stride)
        for phase in range(count):
            memory, layer = _memory_of(common, phases, phase), phases.mixed[phase]
            own = first + phase * stride
            if shared and starts_run:
                prepare_rows(memory, moves, layer, own - state, state, ready)
            if stays_put(moves, own):
                expected = expect_move(memory, moves.rates, layer, state, moves.first[own])
                phases.amount[phase] = cost[own] + expected
        for _ in range(rounds):
            for phase in range(count - 1, -1, -1):
                own = first + phase * stride
                if stays_put(moves, own):
                    stay, kept, divisor = _staying(phases, phase)
                    others = _mix(phases, values, first, stride, phase, phase)
                    value = (phases.amount[phase] + stay * others + kept * values[own]) / divisor
                    result[own] = values[own] = value
        for phase in range(count):
            phases.mixed[phase, state] = _mix(phases, values, first, stride, phase, -1)
        for phase in range(count):
            memory, layer = _memory_of(common, phases, phase), phases.mixed[phase]
            own = first + phase * stride
            if shared:
                pull_staying(layout, memory[1], memory[2], remaining, state, layer[state])
            for move in range(moves.first[own] + stays_put(moves, own), moves.first[own + 1]):
                source = moves.source[move]
                result[source] = cost[source] + expect_move(memory, moves.rates, layer, state, move)
                if moves.updated[source]:
                    values[source] = result[source]


@_sweep
def push_phases(
    common: Memory,
    phases: Phases,
    moves: Moves,
    periods: Floats,
    arrived: Floats,
    base: int,
    cancelled: Bools,
) -> None:
    """`pull_phases` transposed, step by step in reverse. `mixed` and `partial` must be 0."""
    layout, remaining, shared, count = common[0], common[3], common[4], len(phases.mixed)
    stride = len(periods) // count
    for state in range(len(remaining) - 1, -1, -1):
        if cancelled[0]:
            return
        first = base + state
        rounds = _rounds_needed(common, phases, moves, state, first, stride)
        for phase in range(count):
            memory, layer = _memory_of(common, phases, phase), phases.mixed[phase]
            own = first + phase * stride
            if shared:
                list_tiles(layout, memory[1], memory[2], remaining, moves, own - state, state)
            for move in range(moves.first[own] + stays_put(moves, own), moves.first[own + 1]):
                source = moves.source[move]
                if moves.updated[source]:
                    periods[source], arrived[source] = periods[source] + arrived[source], 0.0
                push_move(memory, moves.rates, layer, state, move, periods[source])
            if shared:
                layer[state] += push_staying(layout, memory[1], memory[2], remaining, state)
        for phase in range(count):
            own = first + phase * stride
            _unmix(phases, arrived, first, stride, phase, -1, phases.mixed[phase, state])
            if stays_put(moves, own):
                arrived[own], periods[own] = arrived[own] + periods[own], 0.0
        for _ in range(rounds):
            for phase in range(count):
                own = first + phase * stride
                if stays_put(moves, own):
                    stay, kept, divisor = _staying(phases, phase)
                    spent = arrived[own] / divisor
                    periods[own], arrived[own] = periods[own] + spent, kept * spent
                    _unmix(phases, arrived, first, stride, phase, phase, stay * spent)
        for phase in range(count):
            memory, layer = _memory_of(common, phases, phase), phases.mixed[phase]
            own = first + phase * stride
            if stays_put(moves, own):
                push_move(memory, moves.rates, layer, state, moves.first[own], periods[own])
            if shared:
                push_rows(layout, memory[1], remaining, layer, state)


@helper
def _memory_of(common: Memory, phases: Phases, phase: int) -> Memory:
    layout, scratch, tracker, remaining, shared = common
    own = Scratch(
        phases.partial[phase], phases.tiles[phase], phases.tile_count[phase], scratch.rows
    )
    tracking = Tracker(phases.block[phase], tracker.listed, phases.stay[phase], tracker.outcome)
    return layout, own, tracking, remaining, shared


@helper
def _rounds_needed(
    common: Memory, phases: Phases, moves: Moves, state: int, first: int, stride: int
) -> int:
    """Note a rank's chances of leaving in each phase, and return the rounds that it needs."""
    layout, remaining, least = common[0], common[3], 1.0
    for phase in range(len(phases.mixed)):
        own = first + phase * stride
        if stays_put(moves, own):
            phases.leave[phase] = leaving(layout, remaining, moves.rates, state, moves.first[own])
            least = min(least, phases.leave[phase])
    return int(2 / max(least, 2 / _MOST_ROUNDS))


@helper
def _staying(phases: Phases, phase: int) -> tuple[float, float, float]:
    """The chance that no unit wears, the weight of the old value, and the chance of any change."""
    stay, away = 1 - phases.leave[phase], phases.leave[phase]
    for entry in range(phases.starts[phase], phases.starts[phase + 1]):
        away += stay * phases.chances[entry] * (phases.following[entry] != phase)
    divisor = max(away, LEAST_LEAVING)
    return stay, divisor - away, divisor


@helper
def _mix(phases: Phases, values: Floats, first: int, stride: int, phase: int, but: int) -> float:
    """One rank's values in the phases that follow `phase`, `but` one, weighted by their chances."""
    total = 0.0
    for entry in range(phases.starts[phase], phases.starts[phase + 1]):
        if phases.following[entry] != but:
            total += phases.chances[entry] * values[first + phases.following[entry] * stride]
    return total


@helper
def _unmix(
    phases: Phases, arrived: Floats, first: int, stride: int, phase: int, but: int, mass: float
) -> None:
    for entry in range(phases.starts[phase], phases.starts[phase + 1]):
        if phases.following[entry] != but:
            arrived[first + phases.following[entry] * stride] += phases.chances[entry] * mass
