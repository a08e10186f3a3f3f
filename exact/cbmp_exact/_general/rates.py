"""The best rates in every post-decision state, by trying them all, one unit at a time."""

from collections.abc import Iterator
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from cbmp_gym._engine import production_costs
from cbmp_gym._system import Kind, at_rates
from cbmp_gym._utils import Array, Floats, Ints, row_kernel
from .transitions import Transitions, along, quickest

# The costs of all rates in all states are kept if they are no more than this.
MOST_COSTS_KEPT = 10_000_000
# A unit's idle states are searched apart if that spares it so many pairs of a state and a rate.
_WORTH_SPARING = 100


class _Part(NamedTuple):
    """Some states of a unit, with the rate steps to try in them.

    Attributes:
        reached: The states that they can lead to.
        moves: (steps * states, reached)
        output, running: (steps, states)
    """

    states: Ints
    reached: Ints
    moves: Any
    output: Floats
    running: Floats


def _split(kind: Kind) -> list[tuple[Ints, int]]:
    """Its states in groups, each with how many rate steps can make a difference there."""
    runs, steps = kind.table.runs, kind.wear.rate_steps
    if steps * np.count_nonzero(~runs) < _WORTH_SPARING or not runs.any():
        return [(np.arange(kind.states), steps + 1)]
    return [(np.flatnonzero(runs), steps + 1), (np.flatnonzero(~runs), 1)]


def mean_choices(kind: Kind) -> float:
    """The rates that are tried in a state, on average."""
    return sum(len(states) * steps for states, steps in _split(kind)) / kind.states


class RateEnumeration:
    def __init__(self, transitions: Transitions) -> None:
        self._transitions, system = transitions, transitions.system
        self._parts = [self._parts_of(unit) for unit in range(system.units)]
        choices = np.prod(system.by_unit(mean_choices))
        self._keeps = choices * system.phases * transitions.space.strides[0] <= MOST_COSTS_KEPT
        self._kept: dict[tuple[int, int], Floats] = {}

    def _parts_of(self, unit: int) -> list[_Part]:
        system, parts = self._transitions.system, []
        kind, stacked = system.kinds[system.kind_of[unit]], self._transitions.stacked[unit + 1]
        for states, steps in _split(kind):
            rates = np.linspace(1, 0, kind.wear.rate_steps + 1)[::-1][:steps]
            rows = np.add.outer(np.arange(steps) * kind.states, states).ravel()
            tables = kind.table.output, kind.table.running_cost
            reached, moves = states, self._transitions.quickest[unit + 1]
            if len(states) < kind.states:
                reached = np.unique(stacked[rows].indices)
                moves = quickest(stacked[rows][:, reached])
            by_rate = (at_rates(table, rates)[:, states] for table in tables)
            parts.append(_Part(states, reached, moves, *by_rate))
        return parts

    def best(self, values: Floats, margin: float) -> tuple[Floats, Ints]:
        """From `values` (size, layers), the least cost from each post-decision state (layers,
        size), and its rate steps (layers, size, units). Ties go to the lowest rates."""
        transitions, space = self._transitions, self._transitions.space
        # No rate moves the orders, so they count as layers here.
        delivered, layers = transitions.along(values, 0), values.shape[1] * space.shape[0]
        least = np.empty((layers, space.strides[0]))
        steps = np.empty((*least.shape, space.units), dtype=np.int32)
        for index, block in enumerate(product(*self._parts)):
            ranks = self._ranks([part.states for part in block])
            lowest = np.full((layers, len(ranks)), np.inf)
            choice = np.zeros(lowest.shape, dtype=np.int64)
            later = delivered.reshape(-1, layers)
            if len(ranks) < len(later):
                later = later[self._ranks([part.reached for part in block])]
            for number, (tried, expected) in enumerate(_expectations(later, block, ())):
                if (costs := self._kept.get((index, number))) is None:
                    costs = self._costs(block, tried)
                if self._keeps:
                    self._kept[index, number] = costs
                expected = expected.reshape(-1, *costs.shape[1:])
                _keep_least(expected, costs, margin, number, lowest, choice)
            at = ranks if len(ranks) < least.shape[1] else slice(None)
            sizes = np.array([len(part.output) for part in block])
            least[:, at] = lowest
            steps[:, at] = choice[..., None] // (sizes.prod() // sizes.cumprod()) % sizes
        return least.reshape(-1, space.size), steps.reshape(-1, space.size, space.units)

    def _ranks(self, by_unit: list[Ints]) -> Ints:
        strides = self._transitions.space.strides[1:]
        return summed([own * stride for own, stride in zip(by_unit, strides, strict=True)])

    def _costs(self, block: tuple[_Part, ...], tried: tuple[int, ...]) -> Floats:
        """The cost of a period for one of the `_expectations`, with phases in place of layers."""
        system = self._transitions.system
        output, running = (
            np.add.outer(summed([own[at] for own, at in zip(part, tried, strict=False)]), part[-1])
            for part in ([x.output for x in block], [x.running for x in block])
        )
        return (
            np.stack([production_costs(system, output, x) for x in range(system.phases)]) + running
        )


def _expectations(
    values: Floats, block: tuple[_Part, ...], tried: tuple[int, ...]
) -> Iterator[tuple[tuple[int, ...], Floats]]:
    """For each choice of rate steps for all units but the last, the expectation as (layers, their
    states, the last one's rate steps, its states)."""
    states, _, moves, output, _ = block[len(tried)]
    if len(tried) == len(block) - 1:
        yield tried, along(values, moves)
        return
    for step in range(len(output)):
        own = moves[step * len(states) : (step + 1) * len(states)]
        yield from _expectations(along(values, own), block, (*tried, step))


def summed(by_unit: list[Array]) -> Array:
    """The sum over some units, in each of their joint states."""
    return reduce(lambda *pair: np.add.outer(*pair).ravel(), by_unit, np.zeros(1, dtype=np.int64))


@row_kernel()
def _keep_least(
    expected: Floats, costs: Floats, margin: float, number: int, least: Floats, choice: Ints
) -> None:
    layers, others, steps, states = expected.shape
    for layer in range(layers):
        phase = layer * len(costs) // layers
        for other in range(others):
            span = slice(other * states, (other + 1) * states)
            so_far, chosen = least[layer, span], choice[layer, span]
            for step in range(steps):
                own, cost = expected[layer, other, step], costs[phase, other, step]
                for state in range(states):
                    value = own[state] + cost[state]
                    better = value + margin < so_far[state]
                    so_far[state] = value if better else so_far[state]
                    chosen[state] = number * steps + step if better else chosen[state]
