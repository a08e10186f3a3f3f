"""The expectation over the wear of several kinds of unit, on each kind's count vectors.

Given how many units work, the kinds wear independently, so the expectation goes one kind at a time.
A kind has few states, and the same thinnings as in `thinning` serve every state of the others. So
they are listed once, as steps that each mix two states, and run on lines that fit in the cache.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cbmp_exact._states import Counts, CountSpace
from cbmp_exact._utils import (
    LANES,
    aligned_zeros,
    at,
    fma,
    load,
    run_tasks,
    store,
    threads_for,
    times,
)
from cbmp_gym._system import System, WearLaw
from cbmp_gym._utils import Array, Bools, Floats, Ints, kernel, kernel_using
from .thinning import fill_lanes, mean_wear, move_chances


class _Steps(NamedTuple):
    """Attributes:
    steps: (steps, 3) a state, the state with one more unit moved, and that move's number.
    chances: (groups, moves, 2, LANES) that a unit moves, and that it stays.
    """

    steps: Ints
    chances: Floats


def _steps_of(law: WearLaw, counts: Counts, working: Ints) -> _Steps:
    steps, chances, moves = [], [], 0
    for source, targets, own in move_chances(law, working):
        steps.append(_list_steps(counts.at_or_below, counts.place, source, targets, moves))
        chances.append(own)
        moves += len(targets)
    return _Steps(np.concatenate(steps), np.ascontiguousarray(np.concatenate(chances, axis=1)))


class KindsWear:
    """One period's wear as a linear map on arrays (size,) over a `CountSpace`."""

    def __init__(self, system: System, space: CountSpace) -> None:
        self.space, self.mean = space, mean_wear(system, space)
        # Each lane is for one number of working units. With none working, any lane will do.
        lane = (space.working() - 1).clip(0) * system.uniform_wear
        working = 1 + np.arange((lane.max() // LANES + 1) * LANES).reshape(-1, LANES)
        # For each group of lanes: its states, and where each has its own lane.
        groups = (np.flatnonzero(lane // LANES == group) for group in range(len(working)))
        self._own = [(states, states * LANES + lane[states] % LANES) for states in groups]
        laws = (system.kinds[system.kind_of[units[0]]].wear for units in space.members)
        self._kinds = [_steps_of(*pair, working) for pair in zip(laws, space.counts, strict=True)]
        self._lanes = aligned_zeros(space.size * LANES)

    def expect(self, values: Floats) -> Floats:
        """The expected value after wear, from each state."""
        expected = np.empty(self.space.size)
        for group, (states, cells) in enumerate(self._own):
            fill_lanes(values, self._lanes.reshape(-1, LANES), len(values))
            self._wear_each_kind(group, transposed=False)
            expected[states] = self._lanes[cells]
        return expected

    def spread(self, mass: Floats) -> Floats:
        """Where mass lies after wear."""
        spread = np.zeros(self.space.size)
        for group, (states, cells) in enumerate(self._own):
            self._lanes[:] = 0
            self._lanes[cells] = mass[states]
            self._wear_each_kind(group, transposed=True)
            spread += np.einsum("ij->i", self._lanes.reshape(-1, LANES))
        return spread

    def _wear_each_kind(self, group: int, *, transposed: bool) -> None:
        space = self.space
        pieces = threads_for(len(self._lanes)) or 1
        for kind, counts, stride in zip(self._kinds, space.counts, space.strides, strict=True):
            fixed = self._lanes, kind.steps, kind.chances[group], counts.size, stride, transposed
            cuts = np.linspace(0, space.size // counts.size, pieces + 1).astype(int).tolist()
            tasks = [partial(_run_steps, *fixed, *ends) for ends in pairwise(cuts)]
            run_tasks(tasks, threaded=pieces > 1)


@kernel
def _list_steps(at_or_below: Ints, place: Ints, source: int, targets: Ints, first: int) -> Array:
    """Pascal's triangle for each move from `source`, one unit at a time. `first` numbers them."""
    at_source = at_or_below[:, source].astype(np.int64)
    if source:
        at_source -= at_or_below[:, source - 1]
    # A step reads a lower state's value from before its own turn, so the higher states go first.
    states = np.flatnonzero(at_source)[::-1]
    steps, filled = np.empty((len(targets) * at_source.sum(), 3), dtype=np.int32), 0
    for move, target in enumerate(targets):
        for least in range(1, at_source.max() + 1):
            for state in states:
                if at_source[state] >= least:
                    moved = state
                    for level in range(source, target):
                        count = at_or_below[state, level]
                        moved += place[level + 1, count - 1] - place[level + 1, count]
                    steps[filled, 0], steps[filled, 1], steps[filled, 2] = (
                        state,
                        moved,
                        first + move,
                    )
                    filled += 1
    return steps


@kernel_using("cbmp_exact._utils.simd")
def _run_steps(
    lanes: Floats,
    steps: Ints,
    chances: Floats,
    length: int,
    stride: int,
    transposed: bool,
    start: int,
    stop: int,
    cancelled: Bools,
) -> None:
    """Wear one kind, of `length` states that lie `stride` apart, along some of its lines."""
    line = np.empty(length * LANES)
    for number in range(start, stop):
        if cancelled[0]:
            return
        first = number // stride * stride * length + number % stride
        for i in range(length):
            store(line, i * LANES, load(lanes, (first + i * stride) * LANES))
        for turn in range(len(steps)):
            step = 3 * (len(steps) - 1 - turn if transposed else turn)
            state, moved = at(steps, step) * LANES, at(steps, step + 1) * LANES
            moves = load(chances, at(steps, step + 2) * 2 * LANES)
            kept = times(load(chances, (at(steps, step + 2) * 2 + 1) * LANES), load(line, state))
            if transposed:
                store(line, moved, fma(moves, load(line, state), load(line, moved)))
                store(line, state, kept)
            else:
                store(line, state, fma(moves, load(line, moved), kept))
        for i in range(length):
            store(lanes, (first + i * stride) * LANES, load(line, i * LANES))
