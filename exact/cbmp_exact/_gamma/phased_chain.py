"""A fixed policy's chain when the demand changes, for units with rates.

The demand moves as the units wear, so a period is the wear of each layer and then a mixing of the
phases. Every state is an anchor. The preconditioner is still a Gauss-Seidel sweep over a whole
life: it takes each rank in all the phases before it goes on to the next.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from cbmp_exact._mdp import LEAST_LEAVING
from cbmp_exact._utils import aligned_zeros, helper, run_tasks
from cbmp_gym._system import Demand
from cbmp_gym._utils import Bools, Floats, Ints, row_kernel
from .chain import GammaChain, GammaSweeper
from .contraction import Layout, Scratch, contract
from .sweeps import Moves, Tracker, expect_move, leaving, list_tiles, pull_staying, stays_put

_MOST_PASSES = 12


def make_chain(
    sweeper: GammaSweeper, demand: Demand, cost: Floats, target: Ints, rates: Ints
) -> GammaChain:
    """See `GammaChain`."""
    if demand.phases == 1:
        return GammaChain(sweeper, cost, target, rates)
    return _PhasedChain(sweeper, demand, cost, target, rates)


class _PhasedChain(GammaChain):
    def __init__(
        self, sweeper: GammaSweeper, demand: Demand, cost: Floats, target: Ints, rates: Ints
    ) -> None:
        phases = demand.phases
        self._ticks = len(cost) // sweeper.space.size // phases
        super().__init__(sweeper, cost, target, rates, self._ticks)
        self._demand, self._swept = demand, self._moves
        self._moves = self._moves._replace(updated=np.zeros_like(self._moves.updated))
        matrix = sparse.csr_array(demand.matrix)
        self._next = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
        # Each phase has its own partial expectations.
        scratch = sweeper.scratch
        self._partial = aligned_zeros(phases * len(scratch.partial)).reshape(phases, -1)
        own = scratch.tiles, scratch.tile_count, sweeper.tracker.block, sweeper.tracker.stay
        self._own = tuple(np.zeros((phases, *part.shape), part.dtype) for part in own)

    def step(self, values: Floats) -> Floats:
        return super().step(self._demand.ahead(values))

    def sweep(self, values: Floats, cost: Floats) -> Floats:
        return cost + self.step(values)

    def relax(self, values: Floats, cost: Floats) -> Floats:
        sweeper, phases = self._sweeper, self._demand.phases
        work = np.empty((phases, sweeper.space.size)), np.empty((2, phases))
        memory = sweeper.scratch, sweeper.tracker, (self._partial, *self._own), *work
        fixed = sweeper.layout, sweeper.space.remaining, sweeper.shared, self._swept, self._next
        result = np.empty_like(values)
        one_tick = partial(_pull_phases, *fixed, *memory, values.copy(), cost, result)

        def in_order(cancelled: Bools) -> None:
            for tick in (*range(1, self._ticks), 0):
                one_tick(tick, cancelled)

        run_tasks([in_order], threaded=self._threaded)
        return result

    def push(self, mass: Floats) -> tuple[Floats, Floats]:
        periods, arrived = super().push(mass)
        return periods, self._demand.onward(arrived)


@row_kernel("cbmp_exact._mdp.chain", "contraction", "direct", "sweeps", "cbmp_exact._utils.simd")
def _pull_phases(
    layout: Layout,
    remaining: Ints,
    shared: bool,
    moves: Moves,
    following: Any,
    common: Scratch,
    tracking: Tracker,
    own_memory: Any,
    mixed: Floats,
    loops: Floats,
    values: Floats,
    cost: Floats,
    result: Floats,
    tick: int,
    cancelled: Bools,
) -> None:
    """`pull_layer` for one countdown in all the phases.

    Args:
        following: The demand's transitions, as the three arrays of a CSR matrix.
        mixed: (phases, size) room for the values' expectation over the next phase.
        loops: (2, phases) room for each phase's value without staying, and its chance of leaving.
    """
    (size, units), phases = remaining.shape, len(mixed)
    stride = len(values) // phases
    for phase in range(phases):
        for depth in range(len(tracking.block)):
            own_memory[3][phase, depth] = -1
    for state in range(size):
        if cancelled[0]:
            return
        first, least_leaving = tick * size + state, 1.0
        for phase in range(phases):
            scratch, tracker = _memory_of(common, tracking, own_memory, phase)
            own, layer = phase * stride + first, mixed[phase]
            layer[state] = 0.0
            if shared:
                list_tiles(layout, scratch, tracker, remaining, moves, own - state, state)
                contract(layout, scratch, remaining, layer, state, units - 1)
            if stays_put(moves, own):
                move = moves.first[own]
                loops[0, phase] = cost[own] + expect_move(
                    layout, scratch, tracker, remaining, shared, moves.rates, layer, state, move
                )
                loops[1, phase] = leaving(layout, remaining, moves.rates, state, move)
                least_leaving = min(least_leaving, loops[1, phase])
        # While no unit wears, the demand still moves on. A few passes nearly solve for that.
        for _ in range(int(min(2 / max(least_leaving, LEAST_LEAVING), _MOST_PASSES))):
            for phase in range(phases - 1, -1, -1):
                own, leave = phase * stride + first, loops[1, phase]
                if stays_put(moves, own):
                    others, changes = _from_other_phases(following, values, first, stride, phase)
                    away = leave + (1 - leave) * changes
                    divisor = max(away, LEAST_LEAVING)
                    kept = (1 - leave) * others + (divisor - away) * values[own]
                    result[own] = values[own] = (loops[0, phase] + kept) / divisor
        for phase in range(phases):
            others, changes = _from_other_phases(following, values, first, stride, phase)
            mixed[phase, state] = others + (1 - changes) * values[phase * stride + first]
        for phase in range(phases):
            scratch, tracker = _memory_of(common, tracking, own_memory, phase)
            own, layer = phase * stride + first, mixed[phase]
            if shared:
                pull_staying(layout, scratch, tracker, remaining, state, layer[state])
            for move in range(moves.first[own] + stays_put(moves, own), moves.first[own + 1]):
                source = moves.source[move]
                result[source] = cost[source] + expect_move(
                    layout, scratch, tracker, remaining, shared, moves.rates, layer, state, move
                )
                if moves.updated[source]:
                    values[source] = result[source]


@helper
def _memory_of(common: Scratch, tracking: Tracker, own: Any, phase: int) -> tuple[Scratch, Tracker]:
    scratch = Scratch(own[0][phase], own[1][phase], own[2][phase], common.rows)
    return scratch, Tracker(own[3][phase], tracking.listed, own[4][phase], tracking.outcome)


@helper
def _from_other_phases(
    following: Any, values: Floats, first: int, stride: int, phase: int
) -> tuple[float, float]:
    """One state's values in the other phases, weighted by their chances; and those chances' sum."""
    starts, columns, chances = following
    weighted = total = 0.0
    for entry in range(starts[phase], starts[phase + 1]):
        if columns[entry] != phase:
            weighted += chances[entry] * values[columns[entry] * stride + first]
            total += chances[entry]
    return weighted, total
