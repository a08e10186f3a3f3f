"""The exact cost of a controller, from the chain of its nodes together with the true levels.

A move is a post-decision state: the next countdown, and each unit's node with its rate.
Values are (joint levels, moves), from just before the units wear.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cbmp_exact._mdp import SHORT_SUM, Poisson, bracket
from cbmp_exact._pomdp import Deadline, distinct_rows, run_in_parts
from cbmp_exact._utils import LANES, add_scaled, at, dot, fma, load, splat, store
from cbmp_gym import States
from cbmp_gym._engine import apply_decisions, value_scale, wearing
from cbmp_gym._system import State, System, decide
from cbmp_gym._utils import Bools, Floats, Ints, helper, row_kernel
from .controller import Controller

# The bracket to aim for, as a share of the cost: on a small chain, and on a large one.
_FINE, _COARSE, _LARGE = 1e-7, 1e-4, 1e6
# GMRES keeps only a few vectors of a large chain, so each stands for several periods.
_PERIODS_IN_A_SWEEP = 4
# A sweep is slightly lazy, or else a cycle of that many periods would split into several classes.
_PACE = 0.9
_PATIENCE = 3
# Probabilities sum to 1 only within rounding. This share of the values' range allows for that.
_ROUNDING_IN_SUMS = 1e-13


class _OutOfTimeError(Exception):
    pass


def chain_size(system: System, nodes: int) -> float:
    """About the entries of the largest array, given so many nodes for each unit."""
    outcomes, countdowns = system.levels + 1.0, system.planning_periods + 1
    layers = system.phases * countdowns
    # A node has a row of memory for each rate that it is run at.
    rows = nodes * min(
        system.rate_steps + 1, layers * nodes ** (system.units - 1) + system.horizon_periods
    )
    return max((outcomes * nodes) ** system.units * max(1, layers / 2), outcomes * rows * nodes / 4)


class _NodeDecisions(NamedTuple):
    """The controller's decisions in some layers, flat over (layers, *nodes).

    Attributes:
        renewed: The maintained units, one bit each.
        move: The row of `moves`.
        moves: (moves, 1 + units) the next layer and each unit's row of its memory, sorted by the
            `steps` (moves, units) that go with them.
    """

    cost: Floats
    renewed: Ints
    move: Ints
    moves: Ints
    steps: Ints


def _decide(system: System, controller: Controller, layers: Ints) -> _NodeDecisions:
    sizes = controller.steps.shape[1:-1]
    places, *by_unit = np.indices((len(layers), *sizes)).reshape(1 + len(sizes), -1)
    nodes, (phases, clocks) = np.column_stack(by_unit), np.divmod(layers[places], system.stages)
    levels = system.levels * (nodes == np.subtract(sizes, 1))
    countdown = clocks * (not system.finite)
    decisions = controller.decisions(layers[places], nodes)
    chosen = decide(system, lambda _: decisions, States(levels, countdown, clocks))
    done = apply_decisions(system, State.of(levels, countdown, 0, phases), chosen)
    steps = np.rint(done.rates * system.rate_steps).astype(np.int64)
    nodes = nodes * ~done.maintained
    rows = [
        controller.kinds[kind].row[nodes[:, u], steps[:, u]]
        for u, kind in enumerate(system.kind_of)
    ]
    after = phases * (system.planning_periods + 1) + done.state.countdown
    moves, move = np.unique(np.column_stack([steps, after, *rows]), axis=0, return_inverse=True)
    renewed = done.maintained @ 2 ** np.arange(system.units)
    steps, moves = np.hsplit(moves, [system.units])
    return _NodeDecisions(done.costs.sum(axis=1), renewed, move.ravel(), moves.copy(), steps)


class _ControllerStep:
    """From the values of a period's moves to those of the moves one period earlier."""

    def __init__(self, system: System, controller: Controller) -> None:
        self._system, self._sizes = system, np.array(controller.steps.shape[1:-1])
        rows = max(len(kind.following) for kind in controller.kinds)
        width = -(-self._sizes.max() // (2 * LANES)) * 2 * LANES
        # (kinds, levels + 1, rows, nodes) P(next node | the level reached, row).
        self._reads = np.zeros((len(system.kinds), system.levels + 1, rows, width))
        for reads, kind, memory in zip(self._reads, system.kinds, controller.kinds, strict=True):
            count, readings = memory.following.shape
            columns = np.arange(count)[:, None] * reads.shape[2] + memory.following
            entries = np.ones(columns.size), (columns.ravel(), np.tile(np.arange(readings), count))
            leads = sparse.csr_array(entries, (reads[0].size, readings))
            reads[:] = (leads @ kind.reading_probabilities.T).T.reshape(reads.shape)
        self._onward = np.kron(system.demand.matrix, np.eye(system.planning_periods + 1))
        self._matrices = system.wear_matrices() if system.units > 1 else None

    def __call__(
        self, later: _NodeDecisions, values: Floats, earlier: _NodeDecisions, paid: float
    ) -> Floats:
        """`paid` is 1 to count the later period's cost, and 0 to leave it out."""
        system, read = self._system, np.empty((len(values), len(earlier.moves)))
        order = np.lexsort(earlier.moves.T[::-1])
        tables = self._sizes, system.kind_of, self._reads, self._onward, earlier.moves, order
        decided, entries = (paid * later.cost, later.renewed, later.move), len(later.cost)

        def work(part: Ints, cancelled: Bools) -> None:
            summed = np.zeros((1 + system.units) * (entries + self._reads.shape[3]))
            room = *np.zeros((3, 2**system.units), dtype=np.int64), np.zeros(entries), summed
            _read(*tables, *decided, values, read, part, room, cancelled)

        run_in_parts(work, len(values), read.size * self._sizes.max())
        return self.before_wear(read, earlier.steps)

    def before_wear(self, values: Floats, steps: Ints) -> Floats:
        """The expectation over each move's wear, at these rate `steps` (moves, units)."""
        system = self._system
        if self._matrices is None:
            rates = steps[:, 0] / system.rate_steps
            return np.ascontiguousarray(wearing(system.kinds[0].wear).backward(values.T, rates).T)
        starts = np.sort(distinct_rows(steps)[0])
        for first, last in zip(starts, [*starts[1:], len(steps)], strict=True):
            block = np.ascontiguousarray(values[:, first:last])
            for unit, matrix in enumerate(self._matrices[system.kind_of, steps[first]]):
                block = matrix @ block.reshape(len(matrix) ** unit, len(matrix), -1)
            values[:, first:last] = block.reshape(len(values), -1)
        return values


class _ControllerChain:
    def __init__(self, system: System, controller: Controller, deadline: Deadline) -> None:
        self._period, self._deadline = _ControllerStep(system, controller), deadline
        self._decided = decided = _decide(system, controller, np.arange(system.layers))
        self._shape = (system.levels + 1) ** system.units, len(decided.moves)
        self.start, self.cost = int(decided.move[0]), self.step(np.zeros(self._shape), 1.0)

    def relax(self, values: Floats, cost: Floats) -> Floats:
        for _ in range(_PERIODS_IN_A_SWEEP):
            change = self.step(values) + cost - values if values.any() else cost
            values = values + _PACE * change
        return values

    def step(self, values: Floats, paid: float = 0.0) -> Floats:
        if self._deadline():
            raise _OutOfTimeError
        return self._period(self._decided, values.reshape(self._shape), self._decided, paid).ravel()


def controller_cost(
    system: System, controller: Controller, deadline: Deadline
) -> tuple[float, float]:
    """A proven bracket on the cost. It is wide if time runs out, or the chain has several closed
    classes. For any values h, the cost lies within the range of cost + P h - h."""
    lower, upper, stalled, gain = -np.inf, np.inf, 0, 0.0
    with suppress(_OutOfTimeError):
        if system.finite:
            return _total_cost(system, controller, deadline)
        chain = _ControllerChain(system, controller, deadline)
        poisson, values = Poisson(chain), np.zeros_like(chain.cost)
        # Each unit's wear is one sum over the levels, and its reading another.
        roundings = SHORT_SUM + 2 * (system.phases + system.units * (system.levels + 2))
        share = _COARSE if len(values) > _LARGE else _FINE
        least = system.smallest_cost * system.period * 1e-3
        while stalled < _PATIENCE and (width := upper - lower) > (
            aim := share * max(lower, -upper, least)
        ):
            reduction = max(aim / width / 3, 1e-10) if width < np.inf else share / 300
            values, gain, _ = poisson.refine(
                values, gain, reduction, 0.0, 1e6 * value_scale(system)
            )
            ends = bracket(chain.cost + chain.step(values) - values, values, roundings)
            error = _ROUNDING_IN_SUMS * float(np.ptp(values))
            lower, upper = max(lower, ends[0] - error), min(upper, ends[1] + error)
            stalled = stalled + 1 if upper - lower > 0.7 * width else 0
    return lower / system.period, upper / system.period


def _total_cost(system: System, controller: Controller, deadline: Deadline) -> tuple[float, float]:
    period, firsts = _ControllerStep(system, controller), np.arange(system.phases) * system.stages
    later = _decide(system, controller, firsts + system.stages - 1)
    repair = system.kinds[0].maintenance_costs()[::-1, None]
    values = period.before_wear(np.tile(repair, len(later.moves)), later.steps)
    for age in range(system.stages - 2, -1, -1):
        if deadline():
            raise _OutOfTimeError
        earlier = _decide(system, controller, firsts + age)
        values, later = period(later, values, earlier, 1.0), earlier
    # The cost is a sum of terms that are never negative, so its relative error is small.
    cost = float(later.cost[0] + values[0, later.move[0]])
    return cost * (1 - 1e-10), cost * (1 + 1e-10)


@helper
def _mix_rows(
    array: Floats, first: int, rows: int, length: int, probabilities: Floats, start: int, out: int
) -> None:
    """Put a mixture of some rows of `array` at `out`. It reads and writes whole vectors."""
    for column in range(0, length, 2 * LANES):
        low = high = splat(0.0)
        for row in range(rows):
            probability, place = (
                splat(at(probabilities, start + row)),
                first + row * length + column,
            )
            low, high = (
                fma(probability, load(array, place), low),
                fma(probability, load(array, place + LANES), high),
            )
        store(array, out + column, low)
        store(array, out + column + LANES, high)


@row_kernel("cbmp_exact._utils.simd")
def _read(
    sizes: Ints,
    kind_of: Ints,
    reads: Floats,
    onward: Floats,
    moves: Ints,
    order: Ints,
    cost: Floats,
    renewed: Ints,
    move: Ints,
    values: Floats,
    read: Floats,
    states: Ints,
    room: Any,
    cancelled: Bools,
) -> None:
    """Fill `read` (joint levels, moves) with the expected values from just after the wear."""
    units, outcomes, size = len(sizes), reads.shape[1], len(cost) // len(onward)
    count, width = reads.shape[2], reads.shape[3]
    # `summed` has each layer's values, and then the sums over the first unit, the first two, ...
    levels, after, strides, own, summed = room
    for unit in range(units):
        strides[unit] = (strides[unit - 1] if unit else size) // sizes[unit]
    for state in states:
        after[0] = state
        for unit in range(units):
            place = outcomes ** (units - 1 - unit)
            levels[unit] = state // place % outcomes
            for others in range(2**unit):
                after[2**unit + others] = after[others] - levels[unit] * place
        for index in range(len(cost)):
            own[index] = cost[index] + values[after[renewed[index]], move[index]]
            summed[index] = 0.0
        for layer in range(len(onward)):
            for later in range(len(onward)):
                if onward[layer, later]:
                    add_scaled(summed, layer * size, own, later * size, size, onward[layer, later])
        previous = -1
        for current in order:
            # Neighbours in this order share the sums over their first units.
            shared = 0
            while previous >= 0 and moves[current, shared] == moves[previous, shared]:
                shared += 1
                if shared == units:
                    break
            source = moves[current, 0] * size
            for unit in range(units):
                row = (kind_of[unit] * outcomes + levels[unit]) * count + moves[current, unit + 1]
                out = len(cost) + unit * (size + width)
                if unit == units - 1:
                    read[state, current] = dot(reads, row * width, summed, source, width)
                elif unit + 1 >= shared:
                    _mix_rows(summed, source, sizes[unit], strides[unit], reads, row * width, out)
                source = out
            previous = current
        if cancelled[0]:
            return
