"""Gauss-Seidel sweeps of a fixed policy: values from worn to new, and mass from new to worn.

Wear never falls, so one pass carries values across a whole life cycle once each state's probability
of staying put is divided out. It takes each rank in all the demand's phases before the next rank.
While no unit wears, the demand still moves on. A few rounds over the phases nearly solve for that,
and what they leave takes the old values, as at an anchor.
"""

from typing import Any, NamedTuple

from cbmp_exact._mdp import LEAST_LEAVING
from cbmp_exact._utils import helper
from cbmp_gym._utils import Bools, Floats, Ints, row_kernel, unless_none
from .contraction import Scratch
from .moves import (
    Moves,
    Workspace,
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
    "cbmp_exact._mdp.chain", "contraction", "direct", "moves", "cbmp_exact._utils.simd"
)


class Phases(NamedTuple):
    """Attributes:
    several: How many there are, or None for one, which gets kernels without loops over phases.
    starts, following, probabilities: The demand's transitions, as a CSR matrix.
    amount, leave: (phases,) for states that stay put: the value without staying, and the
        probability that some unit wears.
    """

    several: int | None
    starts: Ints
    following: Ints
    probabilities: Floats
    amount: Floats
    leave: Floats


@unless_none
def _count(several: Any, one: int) -> Any:
    return several


@_sweep
def pull_countdown(
    every: Workspace,
    phases: Phases,
    moves: Moves,
    values: Floats,
    cost: Floats,
    result: Floats,
    base: int,
    cancelled: Bools,
) -> None:
    """Fill `result` for the moves into the countdown that starts at `base` in phase 0.

    `every` is the workspace of all phases: each array that is written has a first axis for them.
    """
    count = _count(phases.several, 1)
    stride, start = len(values) // count, 0
    while start < len(every.remaining) and not cancelled[0]:
        stop = independent_until(every, start)
        for state in range(start, stop):
            # The value of a rank that stays put is left out until it is found.
            unknown = _any_stays(moves, base + state, stride, count)
            for phase in range(count):
                value = _mix(phases, values, base + state, stride, phase, -1)
                every.after[phase, state] = 0.0 if unknown else value
        for phase in range(count if every.shared else 0):
            prepare_rows(_in_phase(every, phase), moves, base + phase * stride, start, stop)
        for state in range(start, stop):
            if _any_stays(moves, base + state, stride, count):
                _solve_staying(every, phases, moves, values, cost, result, base, state)
            for phase in range(count):
                work, own, expected = _in_phase(every, phase), base + state + phase * stride, 0.0
                first = moves.first[own] + stays_put(moves, own)
                for move in range(first, moves.first[own + 1]):
                    if move == first or not _same_rates(moves.rates, move, move - 1):
                        expected = expect_move(work, moves.rates, state, move)
                    source = moves.source[move]
                    result[source] = cost[source] + expected
                    if moves.updated[source]:
                        values[source] = result[source]
        start = stop


@helper
def _solve_staying(
    every: Workspace,
    phases: Phases,
    moves: Moves,
    values: Floats,
    cost: Floats,
    result: Floats,
    base: int,
    state: int,
) -> None:
    """Find a rank's values in the phases where it stays put, and add them to its own rows."""
    count = _count(phases.several, 1)
    first, stride = base + state, len(values) // count
    for phase in range(count):
        work, own = _in_phase(every, phase), first + phase * stride
        if stays_put(moves, own):
            expected = expect_move(work, moves.rates, state, moves.first[own])
            phases.amount[phase] = cost[own] + expected
    for _ in range(_rounds_needed(every, phases, moves, state, first, stride)):
        for phase in range(count - 1, -1, -1):
            own = first + phase * stride
            if stays_put(moves, own):
                stay, kept, divisor = _staying(phases, phase)
                others = _mix(phases, values, first, stride, phase, phase)
                value = (phases.amount[phase] + stay * others + kept * values[own]) / divisor
                result[own] = values[own] = value
    for phase in range(count):
        every.after[phase, state] = _mix(phases, values, first, stride, phase, -1)
        if every.shared:
            pull_staying(_in_phase(every, phase), state)


@_sweep
def push_countdown(
    every: Workspace,
    phases: Phases,
    moves: Moves,
    periods: Floats,
    arrived: Floats,
    base: int,
    cancelled: Bools,
) -> None:
    """`pull_countdown` transposed, step by step in reverse. `after` and `partial` must be 0."""
    count = _count(phases.several, 1)
    stride = len(arrived) // count
    for state in range(len(every.remaining) - 1, -1, -1):
        if cancelled[0]:
            return
        first = base + state
        rounds = _rounds_needed(every, phases, moves, state, first, stride)
        for phase in range(count):
            work, own = _in_phase(every, phase), first + phase * stride
            if every.shared:
                list_tiles(work, moves, own - state, state)
            for move in range(moves.first[own] + stays_put(moves, own), moves.first[own + 1]):
                source = moves.source[move]
                if moves.updated[source]:
                    periods[source], arrived[source] = periods[source] + arrived[source], 0.0
                push_move(work, moves.rates, state, move, periods[source])
            if every.shared:
                work.after[state] += push_staying(work, state)
        for phase in range(count):
            own = first + phase * stride
            _unmix(phases, arrived, first, stride, phase, -1, every.after[phase, state])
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
            work, own = _in_phase(every, phase), first + phase * stride
            if stays_put(moves, own):
                push_move(work, moves.rates, state, moves.first[own], periods[own])
            if every.shared:
                push_rows(work, state)


@helper
def _in_phase(every: Workspace, phase: int) -> Workspace:
    layout, remaining, shared, (partial, tiles, counts, rows), after, block = every[:6]
    scratch = Scratch(partial[phase], tiles[phase], counts[phase], rows[phase])
    tracked = block[phase], every.listed[phase], every.stay[phase], every.outcome[phase]
    return Workspace(layout, remaining, shared, scratch, after[phase], *tracked)


@helper
def _any_stays(moves: Moves, first: int, stride: int, phases: int) -> bool:
    stays = False
    for phase in range(phases):
        stays |= stays_put(moves, first + phase * stride)
    return stays


@helper
def _same_rates(rates: Ints, move: int, other: int) -> bool:
    same = True
    for unit in range(rates.shape[1]):
        same &= rates[move, unit] == rates[other, unit]
    return same


@helper
def _rounds_needed(
    every: Workspace, phases: Phases, moves: Moves, state: int, first: int, stride: int
) -> int:
    """Note a rank's probabilities of leaving in each phase, and return the rounds that it needs."""
    least = 1.0
    for phase in range(_count(phases.several, 1)):
        own = first + phase * stride
        if stays_put(moves, own):
            phases.leave[phase] = leaving(every, moves.rates, state, moves.first[own])
            least = min(least, phases.leave[phase])
    return int(2 / max(least, 2 / _MOST_ROUNDS)) if _count(phases.several, 1) > 1 else 1


@helper
def _staying(phases: Phases, phase: int) -> tuple[float, float, float]:
    """P(no unit wears), the weight of the old value, and P(any change)."""
    stay, away = 1 - phases.leave[phase], phases.leave[phase]
    for entry in range(phases.starts[phase], phases.starts[phase + 1]):
        away += stay * phases.probabilities[entry] * (phases.following[entry] != phase)
    divisor = max(away, LEAST_LEAVING)
    return stay, divisor - away, divisor


@helper
def _mix(phases: Phases, values: Floats, first: int, stride: int, phase: int, but: int) -> float:
    """One rank's values in the phases that follow `phase`, `but` one, times their probabilities."""
    if _count(phases.several, 1) == 1:
        return values[first] if but else 0.0
    total = 0.0
    for entry in range(phases.starts[phase], phases.starts[phase + 1]):
        if phases.following[entry] != but:
            total += phases.probabilities[entry] * values[first + phases.following[entry] * stride]
    return total


@helper
def _unmix(
    phases: Phases, arrived: Floats, first: int, stride: int, phase: int, but: int, mass: float
) -> None:
    for entry in range(phases.starts[phase], phases.starts[phase + 1]):
        if phases.following[entry] != but:
            arrived[first + phases.following[entry] * stride] += phases.probabilities[entry] * mass
