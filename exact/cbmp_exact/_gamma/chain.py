"""A fixed policy's chain, for units with rates. Its anchors are the states of a visit."""

from collections.abc import Callable, Sequence

import numpy as np

from cbmp_exact._states import GridSpace, space_size
from cbmp_exact._utils import LANES, run_tasks, threads_for
from cbmp_gym._system import Demand, System
from cbmp_gym._utils import Bools, Floats, Ints
from .contraction import make_layout, make_scratch, scratch_bytes
from .direct import direct_layout
from .moves import NO_BLOCK, Moves, Workspace
from .sweeps import Phases, pull_countdown, push_countdown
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
        self.system, self.space, self.shared = system, space, shared
        self.roundings = step_roundings(system, direct=not shared)
        layout = make_layout(space, wear, system.kind_of) if shared else direct_layout(space, wear)
        count, depths, columns = system.phases, len(layout.width), int(layout.width[-1])
        self.phases = _phases_of(system.demand)
        self._work = Workspace(
            layout,
            space.remaining,
            shared,
            make_scratch(layout, count),
            after=np.zeros((count, space.size)),
            block=np.zeros((count, depths), dtype=np.int64),
            listed=np.zeros((count, columns // LANES + 1), dtype=np.int64),
            stay=np.zeros((count, depths, columns)),
            outcome=np.zeros((count, space.units), dtype=np.int64),
        )

    def pull(self, phases: Phases, moves: Moves, values: Floats, cost: Floats) -> Floats:
        """The result of `pull_countdown` for each countdown in turn."""
        result, bases = np.empty_like(cost), self._bases(phases)
        self._run(pull_countdown, bases, phases, moves, values, cost, result)
        return result

    def push(self, phases: Phases, moves: Moves, periods: Floats) -> Floats:
        """The mass that arrives after `push_countdown` for each countdown in turn."""
        arrived = np.zeros(self.system.layers * self.space.size)
        self._work.scratch.partial[:] = 0
        self._run(push_countdown, self._bases(phases)[::-1], phases, moves, periods, arrived)
        return arrived

    def _bases(self, phases: Phases) -> list[int]:
        # Countdown 1 is read first and written last: its states, the visits, are anchors.
        size = self.space.size
        return [*range(size, self.system.layers // len(phases.leave) * size, size), 0]

    def _run(
        self,
        sweep: Callable[..., None],
        bases: list[int],
        phases: Phases,
        moves: Moves,
        *arrays: Floats,
    ) -> None:
        def in_order(cancelled: Bools) -> None:
            for base in bases:
                self._work.after[: len(phases.leave)], self._work.block[:] = 0, NO_BLOCK
                sweep(self._work, phases, moves, *arrays, base, cancelled)

        # A long sweep gets a thread, which leaves Ctrl-C working.
        outcomes = self.space.levels if self.shared else self.space.size
        run_tasks([in_order], threaded=threads_for(len(moves.source) * outcomes / 100) > 0)


def _phases_of(demand: Demand) -> Phases:
    (now, following), count = np.argwhere(demand.matrix).T.copy(), demand.phases
    matrix = np.searchsorted(now, np.arange(count + 1)), following, demand.matrix[now, following]
    return Phases(count if count > 1 else None, *matrix, *np.zeros((2, count)))


class GammaChain:
    """See `Chain`.

    Args:
        target: (states,) the state after each one's decisions and before its wear.
        rates: (states, units) rows of the wear table, in the space's order of units.
    """

    def __init__(self, sweeper: GammaSweeper, cost: Floats, target: Ints, rates: Ints) -> None:
        self.cost, self._sweeper, self._target = cost, sweeper, target
        system, size = sweeper.system, sweeper.space.size
        self.start, self.roundings = size - 1, sweeper.roundings
        self._phases = sweeper.phases
        self._moves = _group_by_target(target, rates, size, system.stages)
        self._all_anchors = self._moves._replace(updated=np.zeros_like(self._moves.updated))

    def step(self, values: Floats) -> Floats:
        return self._sweeper.pull(self._phases, self._all_anchors, values, np.zeros_like(values))

    def spread(self, mass: Floats) -> Floats:
        return self._sweeper.push(self._phases, self._all_anchors, mass)

    def sweep(self, values: Floats, cost: Floats) -> Floats:
        return self._sweeper.pull(self._phases, self._moves, values.copy(), cost)

    def relax(self, values: Floats, cost: Floats) -> Floats:
        return self.sweep(values, cost)

    def push(self, mass: Floats) -> tuple[Floats, Floats]:
        periods = mass.copy()
        return periods, self._sweeper.push(self._phases, self._moves, periods)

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

    def __init__(self, sweeper: GammaSweeper, target: Ints, rates: Ints) -> None:
        self._sweeper, self.roundings, size = sweeper, sweeper.roundings, sweeper.space.size
        first = np.searchsorted(target, np.arange(sweeper.system.layers * size + 1))
        self._moves = Moves(first, np.arange(len(target)), rates, np.zeros(len(target), np.bool_))
        # The caller moves the demand, so here every layer is a countdown of one steady phase.
        self._steady, self._free = _phases_of(Demand()), np.zeros(len(target))

    def expect(self, values: Floats) -> Floats:
        return self._sweeper.pull(self._steady, self._moves, values, self._free)

    def spread(self, mass: Floats) -> Floats:
        return self._sweeper.push(self._steady, self._moves, mass)


def _group_by_target(target: Ints, rates: Ints, size: int, countdowns: int) -> Moves:
    states = np.arange(len(target))
    first = np.append(0, np.bincount(target, minlength=len(target)).cumsum())
    # A state that is its own target leads its group, as the others need its new value.
    source = np.argsort(2 * target + (target != states), kind="stable")
    updated = (states - target) % size == 0
    updated.reshape(-1, countdowns, size)[:, 1:2] = False
    return Moves(first, source, rates.take(source, axis=0).astype(np.int32, copy=False), updated)
