"""A fixed policy's chain when the demand changes, for units with rates.

The demand moves as the units wear, so a period is the wear of each layer and then a mixing of the
phases.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from cbmp_exact._utils import aligned_zeros, run_tasks
from cbmp_gym._system import Demand
from cbmp_gym._utils import Array, Bools, Floats, Ints
from .chain import GammaChain, GammaSweeper
from .phased_sweeps import Phases, pull_phases, push_phases
from .sweeps import NO_BLOCK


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
        count, size = demand.phases, sweeper.space.size
        ticks = len(cost) // size // count
        super().__init__(sweeper, cost, target, rates, ticks)
        self._demand, self._bases = demand, [tick * size for tick in (*range(1, ticks), 0)]
        matrix, (_, scratch, tracker, _, _) = sparse.csr_array(demand.matrix), sweeper.memory()
        copied: list[Array] = [scratch.tiles, scratch.tile_count, tracker.block, tracker.stay]
        tiles, tile_count, block, stay = (
            np.zeros((count, *own.shape), own.dtype) for own in copied
        )
        self._phases = Phases(
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int64),
            matrix.data,
            aligned_zeros(count * len(scratch.partial)).reshape(count, -1),
            tiles,
            tile_count,
            block,
            stay,
            np.zeros((count, size)),
            np.zeros(count),
            np.zeros(count),
        )

    def step(self, values: Floats) -> Floats:
        return super().step(self._demand.ahead(values))

    def spread(self, mass: Floats) -> Floats:
        return self._demand.onward(super().spread(mass))

    def sweep(self, values: Floats, cost: Floats) -> Floats:
        result = np.empty_like(values)
        self._run(pull_phases, self._bases, values.copy(), cost, result)
        return result

    def push(self, mass: Floats) -> tuple[Floats, Floats]:
        periods, arrived = mass.copy(), np.zeros_like(mass)
        self._phases.partial[:] = 0
        self._run(push_phases, self._bases[::-1], periods, arrived)
        return periods, arrived

    def _run(self, one_countdown: Callable[..., None], bases: list[int], *arrays: Floats) -> None:
        memory = self._sweeper.memory()
        sweep = partial(one_countdown, memory, self._phases, self._moves, *arrays)

        def in_order(cancelled: Bools) -> None:
            for base in bases:
                self._phases.mixed[:], self._phases.block[:] = 0, NO_BLOCK
                sweep(base, cancelled)

        run_tasks([in_order], threaded=self._sweeper.is_slow(self._moves))
