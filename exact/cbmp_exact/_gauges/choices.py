"""The best decisions on a grid with a few beliefs for each unit, by the engine's own rules.

A unit's last belief is failure, which is seen. So a period's cost is known from its beliefs.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cbmp_exact._pomdp import combinations
from cbmp_gym._engine import PostDecision, apply_decisions, production_costs
from cbmp_gym._system import CheckedDecisions, State, System
from cbmp_gym._utils import Bools, Floats, Ints


def rate_costs(system: System) -> Floats:
    """(phases, joint rates) a period's cost of each combination of rate steps."""
    steps = combinations(system.rate_steps + 1, system.units)
    outputs = steps @ system.capacities / system.rate_steps
    return np.array([production_costs(system, outputs, phase) for phase in range(system.phases)])


def best_rates(
    system: System, later: Floats, moves: Sequence[Floats], phases: Ints, margin: float
) -> tuple[Floats, Ints]:
    """The least cost from just after any maintenance, and its rate steps in row-major order.

    Args:
        later: (layers, *points) the values after a period that is in `phases` (layers,).
        moves: Each unit's (rate steps + 1, beliefs, points).
        margin: A later choice must win by this much.

    Returns:
        Both as (layers, *beliefs).
    """
    shape, rates = (len(later), *(own.shape[1] for own in moves)), system.rate_steps + 1
    least, chosen = np.full(shape, np.inf), np.zeros(shape, dtype=np.int32)
    costs = rate_costs(system)[phases].T.reshape(-1, len(phases), *[1] * system.units)

    def search(summed: Floats, number: int, working: tuple[slice, ...]) -> None:
        unit = len(working) - 1
        if unit == system.units:
            trial = summed.reshape(least[working].shape) + costs[number]
            wins = trial + margin < least[working]
            np.copyto(least[working], trial, where=wins)
            np.copyto(chosen[working], number, where=wins)
            return
        # Each turn takes the first axis's expectation, and puts the unit's beliefs last.
        by_point = summed.reshape(moves[unit].shape[2], -1).T
        for step, move in enumerate(moves[unit]):
            beliefs = slice(-1 if step else None)
            search(by_point @ move[beliefs].T, number * rates + step, (*working, beliefs))

    search(np.ascontiguousarray(np.moveaxis(later, 0, -1)), 0, (slice(None),))
    return least, chosen


def visit_flags(system: System) -> Bools:
    """(options, 1 + units) each way to schedule a visit and to choose units within the crew."""
    visits = system.visits
    sets = itertools.product(range(1 + visits.chosen), repeat=system.units)
    allowed = [units for units in sets if sum(units) <= (visits.crew or system.units)]
    return np.array([(call, *units) for call in range(1 + visits.called) for units in allowed]) > 0


def post_decision(system: System, state: State, flags: Bools) -> PostDecision:
    """A batch after one row of `visit_flags`, with the rates yet to be chosen."""
    rows = np.tile(flags, (len(state.levels), 1))
    chosen = CheckedDecisions(np.zeros(state.levels.shape), rows[:, 0].copy(), rows[:, 1:].copy())
    return apply_decisions(system, state, chosen)


class Visited(NamedTuple):
    """The best visits, as (layers, *beliefs).

    Attributes:
        option: The position of the flags in `visit_flags`.
        target: The flat number of the layer and beliefs after any maintenance.
    """

    values: Floats
    option: Ints
    target: Ints


class VisitChoices:
    def __init__(self, system: System, sizes: Sequence[int], new: Sequence[int]) -> None:
        """Each unit has so many beliefs, of which one is `new`."""
        self._system, self._sizes, self._new = system, tuple(sizes), new
        self.flags = visit_flags(system)
        self._has_failed = np.ix_(*(np.arange(size) // (size - 1) for size in sizes))

    def best(self, produce: Floats, margin: float) -> Visited:
        """From the least costs (layers, *beliefs) after maintenance, by the next countdown."""
        system, units = self._system, self._system.units
        best = Visited(np.full(produce.shape, np.inf), *np.zeros((2, *produce.shape), np.int64))
        numbers = np.arange(produce.size).reshape(produce.shape)
        levels = system.levels * combinations(2, units)
        for layer, (option, flags) in itertools.product(range(len(produce)), enumerate(self.flags)):
            phase, countdown = divmod(layer, system.planning_periods + 1)
            done = post_decision(system, State.of(levels, countdown, 0, phase), flags)
            renewed = zip(self._new, done.maintained[0], strict=True)
            after = (
                layer - countdown + done.state.countdown[0],
                *(slice(new, new + 1) if yes else slice(None) for new, yes in renewed),
            )
            trial = done.upkeep.reshape((2,) * units)[self._has_failed] + produce[after]
            wins = trial + margin < best.values[layer]
            for kept, found in zip(best, (trial, option, numbers[after]), strict=True):
                np.copyto(kept[layer], found, where=wins)
        return best
