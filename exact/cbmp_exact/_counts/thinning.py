"""The expectation over shared-load wear, on the count vectors of each kind of unit.

One unit's triangular transition matrix is a product of moves from one level to another. On counts,
a move thins the units at its source binomially, along the lines of states that differ only in how
the units of those two levels are divided. The probabilities depend on how many units work, so each
vector lane carries one such number through the same passes.

Given that number, kinds wear independently, so several are taken one after the other. Each then has
few states, and all its moves run on one fibre at a time: the states that agree in the other kinds.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from cbmp_exact._mdp import IN_A_PERIOD
from cbmp_exact._states import Counts, CountSpace
from cbmp_exact._utils import (
    LANES,
    aligned_zeros,
    at,
    fma,
    load,
    run_tasks,
    splat,
    store,
    threads_for,
    times,
)
from cbmp_gym._system import System, WearLaw
from cbmp_gym._utils import Array, Bools, Floats, Ints, kernel, kernel_using


class _Move(NamedTuple):
    """Attributes:
    members: States line by line, with 0, 1, 2, ... units at the source.
    starts: (lines + 1,) where each line begins; lines are ordered by their first state.
    probabilities: (groups, 2, LANES) that a unit at the source moves, and that it stays.
    """

    members: Ints
    starts: Ints
    probabilities: Floats


def _moves_of(law: WearLaw, counts: Counts, working: Ints) -> Iterator[_Move]:
    """A kind's moves, given the numbers `working` (groups, LANES).

    Values go through them in this order. Mass goes in reverse, from the worn levels first, so that
    no unit moves twice.
    """
    exactly, at_least = law.table(working.ravel())
    for source in range(law.levels):
        if not law.uniform:
            exactly, at_least = law.table(working.ravel(), source)
        room = law.levels - source
        moves = np.column_stack([at_least[:, room], exactly[:, room - 1 : 0 : -1]])
        stays = exactly[:, :1] + np.column_stack([np.zeros(len(moves)), at_least[:, room:1:-1]])
        stays = np.where(moves > 0, stays, 1.0)
        probabilities = np.reshape([moves, stays] / (moves + stays), (2, *working.shape, room))
        for move in np.flatnonzero(moves.any(axis=0)):
            lines = _lines(counts.at_or_below, counts.place, source, law.levels - int(move))
            yield _Move(*lines, probabilities[..., move].swapaxes(0, 1).copy())


def thinning_roundings(space: CountSpace) -> float:
    """The most in a period. A unit meets at most one move for each level, which takes two
    roundings, and whose two probabilities sum to 1 within two more. Its replacement takes one."""
    return IN_A_PERIOD + space.units * (4 * space.levels + 1)


def _laws(system: System, space: CountSpace) -> list[WearLaw]:
    return [system.kinds[system.kind_of[units[0]]].wear for units in space.members]


def _mean_wear(system: System, space: CountSpace) -> Floats:
    """(units + 1, the space's kinds, levels) a period's mean wear, first by how many work."""
    working, means = np.arange(space.units + 1), []
    for law in _laws(system, space):
        starts = range(1 if law.uniform else law.levels)
        own = np.array([law.table(working, start).at_least[:, 1:].sum(axis=1) for start in starts])
        means.append(np.broadcast_to(own, (law.levels, len(working))))
    return np.ascontiguousarray(np.transpose(means, (2, 0, 1)))


class CountWear:
    """One period's wear as a linear map on arrays (size,) over a `CountSpace`."""

    def __init__(self, system: System, space: CountSpace, working: Ints | None = None) -> None:
        """`working` (at most `LANES`,) is for `expect_each` alone."""
        self._system, self.space, self.mean = system, space, _mean_wear(system, space)
        if working is None:
            # A matrix holds however many work, and so needs only one lane.
            working = np.arange(space.units, 0, -1)[: None if system.uniform_wear else 1]
        self._working = np.resize(working, (-(-len(working) // LANES), LANES))

    @cached_property
    def _cells(self) -> list[Ints]:
        """For each group of lanes, where in `_lanes` its states have their own, in their order."""
        lane = (self.space.units - self.space.working().clip(1)) * self._system.uniform_wear
        groups = (np.flatnonzero(lane // LANES == group) for group in range(len(self._working)))
        return [states * LANES + lane[states] % LANES for states in groups]

    @cached_property
    def _moves(self) -> list[list[_Move]]:
        """By kind."""
        kinds = zip(_laws(self._system, self.space), self.space.counts, strict=True)
        return [list(_moves_of(law, counts, self._working)) for law, counts in kinds]

    @cached_property
    def _steps(self) -> list[tuple[Ints, Floats]]:
        """By kind, all its moves' steps, and their probabilities (groups, moves, 2 * LANES)."""
        listed, shape = [], (-1, len(self._working), 2 * LANES)
        for moves in self._moves:
            steps = [_steps_of(*move[:2], number) for number, move in enumerate(moves)]
            probabilities = np.reshape([move.probabilities for move in moves], shape).swapaxes(0, 1)
            listed.append((np.vstack([np.zeros((0, 3), np.int32), *steps]), probabilities.copy()))
        return listed

    @cached_property
    def _lanes(self) -> Floats:
        return aligned_zeros(self.space.size * LANES)

    def expect(self, values: Floats) -> Floats:
        """The expected value after wear, from each state."""
        expected = np.empty(self.space.size)
        for group, cells in enumerate(self._cells):
            _fill_lanes(values, self._lanes, limit := self._limit(cells))
            self._thin(group, limit, transposed=False)
            expected[cells // LANES] = self._lanes[cells]
        return expected

    def expect_each(self, values: Floats) -> Floats:
        """(LANES, size) as if each number in `working` worked. Valid until the next call."""
        _fill_lanes(values, self._lanes, len(values))
        self._thin(0, len(values), transposed=False)
        return self._lanes.reshape(-1, LANES).T

    def spread(self, mass: Floats) -> Floats:
        """Where mass lies after wear."""
        spread = np.zeros(self.space.size)
        for group, cells in enumerate(self._cells):
            lanes = self._lanes[: LANES * (limit := self._limit(cells))]
            lanes[:] = 0
            lanes[cells] = mass[cells // LANES]
            self._thin(group, limit, transposed=True)
            spread[:limit] += np.einsum("ij->i", lanes.reshape(-1, LANES))
        return spread

    def _limit(self, cells: Ints) -> int:
        """The states that a group needs. Those of one kind are ordered by how many work."""
        return int(cells[-1]) // LANES + 1 if len(self.space.counts) == 1 else self.space.size

    def _thin(self, group: int, limit: int, *, transposed: bool) -> None:
        # Threads meet after every pass, so short ones lose more in waiting than they gain.
        space, pieces = self.space, threads_for(limit * LANES) or 1
        if len(space.counts) == 1:
            passes = [
                partial(_thin_lines, *move[:2], move.probabilities[group], limit)
                for move in self._moves[0]
            ]
        else:
            kinds = zip(self._steps, space.counts, space.strides, strict=True)
            passes = [
                partial(_thin_fibres, steps, probabilities[group], counts.size, stride)
                for (steps, probabilities), counts, stride in kinds
            ]
        for one in reversed(passes) if transposed else passes:
            tasks = [
                partial(one, self._lanes, transposed, piece, pieces) for piece in range(pieces)
            ]
            run_tasks(tasks, threaded=pieces > 1)


@kernel_using("cbmp_exact._utils.simd")
def _fill_lanes(values: Floats, lanes: Floats, limit: int) -> None:
    for state in range(limit):
        store(lanes, state * LANES, splat(values[state]))


@kernel
def _lines(at_or_below: Ints, place: Ints, source: int, target: int) -> tuple[Array, Array]:
    size, levels = at_or_below.shape
    units = place.shape[1] - 2
    members, starts = np.empty(size, dtype=np.int32), np.zeros(size + 1, dtype=np.int32)
    filled = lines = 0
    for state in range(size):
        if at_or_below[state, source] > (at_or_below[state, source - 1] if source else 0):
            continue
        upto_target = at_or_below[state, target] if target < levels else units
        length = upto_target - at_or_below[state, target - 1]
        if length == 0:
            continue
        for moved in range(length + 1):
            rank = state
            for level in range(source, target):
                count = at_or_below[state, level]
                rank += place[level + 1, count + moved] - place[level + 1, count]
            members[filled] = rank
            filled += 1
        lines += 1
        starts[lines] = filled
    return members[:filled].copy(), starts[: lines + 1].copy()


@kernel_using("cbmp_exact._utils.simd")
def _thin_lines(
    members: Ints,
    starts: Ints,
    probabilities: Floats,
    limit: int,
    lanes: Floats,
    transposed: bool,
    piece: int,
    pieces: int,
    cancelled: Bools,
) -> None:
    """Thin one thread's share of the lines, among the states below `limit`."""
    moves, stays = load(probabilities, 0), load(probabilities, LANES)
    line = np.empty(0)
    share = 2048
    for chunk in range(piece * share, len(starts) - 1, pieces * share):
        if cancelled[0] or members[starts[chunk]] >= limit:
            return
        for index in range(chunk, min(chunk + share, len(starts) - 1)):
            start, length = starts[index], starts[index + 1] - starts[index]
            while length > 0 and at(members, start + length - 1) >= limit:
                length -= 1
            if length * LANES > len(line):
                line = np.empty(2 * length * LANES)
            for i in range(length):
                store(line, i * LANES, load(lanes, at(members, start + i) * LANES))
            # Pascal's triangle, one unit at a time: only products and sums of positive terms.
            if transposed:
                for lowest in range(length - 1, 0, -1):
                    kept = load(line, (lowest - 1) * LANES)
                    for i in range(lowest, length):
                        mass = load(line, i * LANES)
                        store(line, (i - 1) * LANES, fma(moves, mass, kept))
                        kept = times(stays, mass)
                    store(line, (length - 1) * LANES, kept)
            else:
                for lowest in range(1, length):
                    fewer = load(line, (lowest - 1) * LANES)
                    for i in range(lowest, length):
                        value = load(line, i * LANES)
                        store(line, i * LANES, fma(moves, fewer, times(stays, value)))
                        fewer = value
            for i in range(length):
                store(lanes, at(members, start + i) * LANES, load(line, i * LANES))


@kernel
def _steps_of(members: Ints, starts: Ints, move: int) -> Array:
    """Pascal's triangle on a move's lines, as steps (steps, 3) that each mix two states: a state,
    the one with one more unit moved, and the `move`. Short lines are far quicker so."""
    lengths = np.diff(starts)
    steps, filled = np.empty(((lengths * (lengths - 1) // 2).sum(), 3), dtype=np.int32), 0
    for lowest in range(1, lengths.max()):
        for line in range(len(lengths)):
            # A step reads a lower state's value from before its own turn.
            for i in range(starts[line + 1] - 1, starts[line] + lowest - 1, -1):
                steps[filled] = members[i], members[i - 1], np.int32(move)
                filled += 1
    return steps


@kernel_using("cbmp_exact._utils.simd")
def _thin_fibres(
    steps: Ints,
    probabilities: Floats,
    length: int,
    stride: int,
    lanes: Floats,
    transposed: bool,
    piece: int,
    pieces: int,
    cancelled: Bools,
) -> None:
    """Wear one kind, of `length` states that lie `stride` apart, in a thread's share of fibres."""
    fibre, count = np.empty(length * LANES), len(lanes) // LANES // length
    for number in range(count * piece // pieces, count * (piece + 1) // pieces):
        if cancelled[0]:
            return
        first = number // stride * stride * length + number % stride
        for i in range(length):
            store(fibre, i * LANES, load(lanes, (first + i * stride) * LANES))
        for turn in range(len(steps)):
            step = 3 * (len(steps) - 1 - turn if transposed else turn)
            state, moved = at(steps, step) * LANES, at(steps, step + 1) * LANES
            pair = at(steps, step + 2) * 2 * LANES
            moves, stays = load(probabilities, pair), load(probabilities, pair + LANES)
            kept = times(stays, load(fibre, state))
            if transposed:
                store(fibre, moved, fma(moves, load(fibre, state), load(fibre, moved)))
                store(fibre, state, kept)
            else:
                store(fibre, state, fma(moves, load(fibre, moved), kept))
        for i in range(length):
            store(lanes, (first + i * stride) * LANES, load(fibre, i * LANES))
