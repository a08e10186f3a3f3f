"""The expectation over shared-load wear, on the count vectors of like units.

One unit's triangular transition matrix is a product of moves from one level to another. On counts,
a move thins the units at its source binomially, along the lines of states that differ only in how
the units of those two levels are divided. The chances depend on how many units work, so each
vector lane carries one such number through the same passes.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from cbmp_exact._mdp import IN_A_PERIOD
from cbmp_exact._states import CountSpace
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
    chances: (groups, 2, LANES) that a unit at the source moves, and that it stays.
    """

    members: Ints
    starts: Ints
    chances: Floats


def move_chances(law: WearLaw, working: Ints) -> Iterator[tuple[int, Ints, Floats]]:
    """For each source level: the targets of its moves (moves,), and the chances (groups, moves, 2,
    LANES) that a unit moves and that it stays, given the numbers `working` (groups, LANES).

    Values go through the moves in this order. Mass goes in reverse, from the worn levels first, so
    that no unit moves twice.
    """
    exactly, at_least = law.table(working.ravel())
    for source in range(law.levels):
        if not law.uniform:
            exactly, at_least = law.table(working.ravel(), source)
        room = law.levels - source
        moves = np.column_stack([at_least[:, room], exactly[:, room - 1 : 0 : -1]])
        stays = exactly[:, :1] + np.column_stack([np.zeros(len(moves)), at_least[:, room:1:-1]])
        stays, made = np.where(moves > 0, stays, 1.0), moves.any(axis=0)
        chances = (np.array([moves, stays]) / (moves + stays))[:, :, made]
        by_group = chances.reshape(2, *working.shape, made.sum()).transpose(1, 3, 0, 2)
        yield source, np.arange(law.levels, source, -1)[made], by_group


def thinning_roundings(space: CountSpace) -> float:
    """The most in a period. A unit meets at most one move for each level, which takes two
    roundings, and whose two probabilities sum to 1 within two more. Its replacement takes one."""
    return IN_A_PERIOD + space.units * (4 * space.levels + 1)


def mean_wear(system: System, space: CountSpace) -> Floats:
    """(units + 1, the space's kinds, levels) a period's mean wear, first by how many work."""
    working, means = np.arange(space.units + 1), []
    for units in space.members:
        law = system.kinds[system.kind_of[units[0]]].wear
        starts = range(1 if law.uniform else law.levels)
        own = np.array([law.table(working, start).at_least[:, 1:].sum(axis=1) for start in starts])
        means.append(np.broadcast_to(own, (law.levels, len(working))))
    return np.ascontiguousarray(np.transpose(means, (2, 0, 1)))


class CountWear:
    """One period's wear as a linear map on arrays (size,) over a `CountSpace` of one kind."""

    def __init__(self, system: System, space: CountSpace, working: Ints | None = None) -> None:
        """`working` (at most `LANES`,) is for `expect_each` alone."""
        self.space, self.mean, (counts,) = space, mean_wear(system, space), space.counts
        self._size = space.size
        # States with fewer than k working units come before first[k].
        self._first = counts.place[space.levels]
        most = np.arange(space.units, -1, -LANES)
        self._working = np.maximum(most[:, None] - np.arange(LANES), -1)
        if working is not None:
            self._working = np.resize(working, (1, LANES))
        self._law, self._counts = system.unit.wear, counts

    @cached_property
    def _moves(self) -> list[_Move]:
        table, place = self._counts.at_or_below, self._counts.place
        return [
            _Move(*_lines(table, place, source, target), chances[:, move].copy())
            for source, targets, chances in move_chances(self._law, self._working)
            for move, target in enumerate(targets.tolist())
        ]

    @cached_property
    def _lanes(self) -> Floats:
        return aligned_zeros(self._size * LANES).reshape(-1, LANES)

    def expect(self, values: Floats) -> Floats:
        """The expected value after wear, from each state."""
        expected = np.empty(self._size)
        for group, working in enumerate(self._working):
            limit = self._first[working[0] + 1]
            fill_lanes(values, self._lanes, limit)
            for move in self._moves:
                self._thin(move, group, limit, transposed=False)
            for lane, states in self._own_states(working):
                expected[states] = self._lanes[states, lane]
        return expected

    def expect_each(self, values: Floats) -> Floats:
        """(LANES, size) as if each number in `working` worked. Valid until the next call."""
        fill_lanes(values, self._lanes, self._size)
        for move in self._moves:
            self._thin(move, 0, self._size, transposed=False)
        return self._lanes.T

    def spread(self, mass: Floats) -> Floats:
        """Where mass lies after wear."""
        spread = np.zeros(self._size)
        for group, working in enumerate(self._working):
            limit = self._first[working[0] + 1]
            self._lanes[:limit] = 0
            for lane, states in self._own_states(working):
                self._lanes[states, lane] = mass[states]
            for move in reversed(self._moves):
                self._thin(move, group, limit, transposed=True)
            spread[:limit] += np.einsum("ij->i", self._lanes[:limit])
        return spread

    def _own_states(self, working: Ints) -> list[tuple[int, slice]]:
        first = self._first
        return [(lane, slice(first[k], first[k + 1])) for lane, k in enumerate(working) if k >= 0]

    def _thin(self, move: _Move, group: int, limit: int, *, transposed: bool) -> None:
        # Threads meet after every move, so short moves lose more in waiting than they gain.
        pieces = threads_for(limit * LANES) or 1
        arguments = (self._lanes, move.members, move.starts, move.chances[group], limit, transposed)
        run_tasks(
            [partial(_thin_lines, *arguments, piece, pieces) for piece in range(pieces)],
            threaded=pieces > 1,
        )


@kernel_using("cbmp_exact._utils.simd")
def fill_lanes(values: Floats, lanes: Floats, limit: int) -> None:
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
    lanes: Floats,
    members: Ints,
    starts: Ints,
    chances: Floats,
    limit: int,
    transposed: bool,
    piece: int,
    pieces: int,
    cancelled: Bools,
) -> None:
    """Thin one thread's share of the lines, among the states below `limit`."""
    moves, stays = load(chances, 0), load(chances, LANES)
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
            # Pascal's triangle, one unit at a time: only products and sums of positive chances.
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
