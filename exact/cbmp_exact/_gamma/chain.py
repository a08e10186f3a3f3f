"""A fixed policy's chain, for units with rates. Its anchors are the states of a visit."""

from collections.abc import Sequence

import numpy as np

from cbmp_exact._states import GridSpace, space_size
from cbmp_exact._utils import LANES, run_tasks, threads_for
from cbmp_gym._system import System
from cbmp_gym._utils import Bools, Floats, Ints, row_kernel
from .contraction import make_layout, make_scratch, scratch_bytes
from .direct import direct_layout
from .sweeps import NO_BLOCK, Memory, Moves, Tracker, pull_layer, push_layer
from .tables import Wear, step_roundings

# More distinct rates than this are not a grid, and states would hardly share any work.
MOST_SHARED_RATES = 256


def can_share_work(groups: Sequence[int], levels: int, rates: int) -> bool:
    """Whether to take expectations a unit at a time, or else as one sum for each state."""
    if sum(groups) == 1 or rates > MOST_SHARED_RATES:
        return False
    # Many units at few levels have more combinations of rates than outcomes to sum over.
    allowed = 2**32 if max(groups) > 1 else max(2**25, 100 * space_size(groups, levels))
    return scratch_bytes(groups, levels, rates) < allowed


class GammaSweeper:
    """The tables and working memory that the chains on one space and wear table share.

    Args:
        shared: Whether to share work, with a table of the same rates for each kind. Otherwise sums
            are direct, and a move names each unit's row itself.
    """

    def __init__(self, system: System, space: GridSpace, wear: Wear, shared: bool) -> None:
        self.space, self.shared = space, shared
        self.roundings = step_roundings(system, direct=not shared)
        layout = make_layout(space, wear, system.kind_of) if shared else direct_layout(space, wear)
        depths, columns = len(layout.width), int(layout.width[-1])
        tracker = Tracker(
            np.zeros(depths, dtype=np.int64),
            np.zeros(columns // LANES + 1, dtype=np.int64),
            np.zeros((depths, columns)),
            np.zeros(space.units, dtype=np.int64),
        )
        self._memory = layout, make_scratch(layout), tracker, space.remaining, shared
        self._outcomes = space.levels if shared else space.size

    def memory(self) -> Memory:
        """Ready for the sweep of a layer."""
        self._memory[2].block[:] = NO_BLOCK
        return self._memory

    def is_slow(self, moves: Moves) -> bool:
        """Whether a sweep takes long enough to need a thread, which leaves Ctrl-C working."""
        return threads_for(len(moves.source) * self._outcomes / 100) > 0

    def pull(self, layers: list[int], moves: Moves, values: Floats, cost: Floats) -> Floats:
        """The result of `pull_layer` for each of these layers in turn."""
        result = np.empty_like(cost)

        def in_order(cancelled: Bools) -> None:
            for layer in layers:
                base = layer * self.space.size
                pull_layer(self.memory(), moves, values, cost, result, base, cancelled)

        run_tasks([in_order], threaded=self.is_slow(moves))
        return result

    def push(
        self, layers: list[int], moves: Moves, periods: Floats, arrived: Floats, held: Floats
    ) -> None:
        """`push_layer` for each of these layers in turn."""
        self.memory()[1].partial[:] = 0

        def in_order(cancelled: Bools) -> None:
            for layer in layers:
                base = layer * self.space.size
                push_layer(self.memory(), moves, periods, arrived, held, base, cancelled)

        run_tasks([in_order], threaded=self.is_slow(moves))


class GammaChain:
    """See `Chain`.

    Args:
        target: (states,) the state after each one's decisions and before its wear.
        rates: (states, units) rows of the wear table, in the space's order of units.
        ticks: How many countdowns there are, if each has several layers.
    """

    def __init__(
        self, sweeper: GammaSweeper, cost: Floats, target: Ints, rates: Ints, ticks: int = 0
    ) -> None:
        self.cost, self._sweeper, self._target = cost, sweeper, target
        size = sweeper.space.size
        self.start, self.roundings = size - 1, sweeper.roundings
        # Countdown 1 is read first and written last: its states, the visits, are anchors.
        self._layers = [*range(1, len(cost) // size), 0]
        self._moves = _group_by_target(target, rates, size, ticks or len(self._layers))

    def step(self, values: Floats) -> Floats:
        moves = self._moves._replace(updated=np.zeros_like(self._moves.updated))
        return self._sweeper.pull(self._layers, moves, values, np.zeros_like(values))

    def spread(self, mass: Floats) -> Floats:
        moves = self._moves._replace(updated=np.zeros_like(self._moves.updated))
        self._sweeper.push(self._layers, moves, mass, arrived := np.zeros_like(mass), 0 * mass)
        return arrived

    def sweep(self, values: Floats, cost: Floats) -> Floats:
        return self._sweeper.pull(self._layers, self._moves, values.copy(), cost)

    def relax(self, values: Floats, cost: Floats) -> Floats:
        return self.sweep(values, cost)

    def push(self, mass: Floats) -> tuple[Floats, Floats]:
        periods, arrived, held = mass.copy(), np.zeros_like(mass), np.zeros_like(mass)
        self._sweeper.push(self._layers[::-1], self._moves, periods, arrived, held)
        return periods, np.where(self._moves.updated, held, arrived)

    def futures(self) -> Ints:
        moves = self._moves
        alone = np.where(moves.updated[moves.source], moves.source, -1)
        keys = np.column_stack([self._target[moves.source], alone, moves.rates])
        labels = np.empty_like(self._target)
        labels[moves.source] = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        return labels


class GammaMoves:
    """One period's wear after each of any number of moves. See `MoveWear`.

    Args:
        target: (moves,) each move's state before wear, ascending.
        rates: (moves, units) rows of the wear table.
    """

    def __init__(self, sweeper: GammaSweeper, states: int, target: Ints, rates: Ints) -> None:
        self._sweeper, self._states, self.roundings = sweeper, states, sweeper.roundings
        first = np.searchsorted(target, np.arange(states + 1))
        self._moves = Moves(first, np.arange(len(target)), rates, np.zeros(len(target), np.bool_))
        self._layers, self._free = list(range(states // sweeper.space.size)), np.zeros(len(target))

    def expect(self, values: Floats) -> Floats:
        return self._sweeper.pull(self._layers, self._moves, values, self._free)

    def spread(self, mass: Floats) -> Floats:
        arrived = np.zeros(self._states)
        self._sweeper.push(self._layers, self._moves, mass, arrived, self._free)
        return arrived


def _group_by_target(target: Ints, rates: Ints, size: int, ticks: int) -> Moves:
    states = len(target)
    first = np.zeros(states + 1, dtype=np.int64)
    np.bincount(target, minlength=states).cumsum(out=first[1:])
    source, grouped = np.empty(states, dtype=np.int64), np.empty(rates.shape, dtype=np.int32)
    updated = np.empty(states, dtype=np.bool_)
    _fill_moves(target, rates, size, ticks, first.copy(), source, grouped, updated)
    return Moves(first, source, grouped, updated)


@row_kernel()
def _fill_moves(
    target: Ints,
    rates: Ints,
    size: int,
    ticks: int,
    free: Ints,
    source: Ints,
    grouped: Ints,
    updated: Bools,
) -> None:
    # A state that is its own target leads its group, as the others need its new value.
    for own_turn in (True, False):
        for state in range(len(target)):
            if (target[state] == state) == own_turn:
                move = free[target[state]]
                free[target[state]] += 1
                source[move] = state
                for unit in range(rates.shape[1]):
                    grouped[move, unit] = rates[state, unit]
                updated[state] = (state - target[state]) % size == 0 and state // size % ticks != 1
