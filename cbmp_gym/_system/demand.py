"""What is wanted of a system's units, and how that changes from period to period."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cbmp_gym._utils import Bools, Floats, Ints


def steps_from_first(possible: Bools) -> Ints:
    """(n,) the fewest `possible` moves (n, n) that lead from 0 to each; -1 if none do."""
    steps, newest = np.full(len(possible), -1), np.arange(len(possible)) == 0
    while newest.any():
        steps[newest] = steps.max() + 1
        newest = possible[newest].any(axis=0) & (steps < 0)
    return steps


@dataclass(frozen=True)
class Demand:
    """What is wanted of the units, and what falling short costs. By default nothing is.

    Attributes:
        revenue: Lost per time unit, for each unit of rate below 1. It needs no target.
        has_target: Whether the units' output must total `target`.
        shortage_penalty: Per time unit below the target.
        shortage_cost, surplus_bonus: Per time unit, for each unit of output below or above it.
        required: A period that starts with fewer working units costs `downtime_penalty`.
        multipliers: Of the target, or else of the revenue. A period's phase is the position of the
            one that holds in it.
        transitions: The chances from phase to phase. Without them the phases repeat in order.
    """

    revenue: float = 0.0
    has_target: bool = False
    target: float = 0.0
    shortage_penalty: float = 0.0
    shortage_cost: float = 0.0
    surplus_bonus: float = 0.0
    required: int = 0
    downtime_penalty: float = 0.0
    multipliers: tuple[float, ...] = (1.0,)
    transitions: tuple[tuple[float, ...], ...] | None = None

    @property
    def phases(self) -> int:
        return len(self.multipliers)

    @cached_property
    def targets(self) -> Floats:
        """(phases,)"""
        return self.target * np.array(self.multipliers)

    @cached_property
    def matrix(self) -> Floats:
        """(phases, phases) the chance of each next phase."""
        if self.transitions is None:
            return np.roll(np.eye(self.phases), 1, axis=1)
        given = np.array(self.transitions)
        return given / given.sum(axis=1, keepdims=True)

    def ahead(self, values: Floats) -> Floats:
        """The expectation, one period earlier, of values that run through the phases in turn."""
        return self._move(self.matrix, values)

    def onward(self, mass: Floats) -> Floats:
        """The transpose of `ahead`: where mass lies one period later."""
        return self._move(self.matrix.T, mass)

    def _move(self, matrix: Floats, array: Floats) -> Floats:
        if self.phases == 1:
            return array
        by_phase = array.reshape(self.phases, -1)
        moved = np.zeros(by_phase.shape)
        # BLAS would make the last digits depend on its threads, and most chances are 0 anyway.
        for row, column in zip(*matrix.nonzero(), strict=True):
            moved[row] += matrix[row, column] * by_phase[column]
        return moved.reshape(array.shape)

    @cached_property
    def shares(self) -> Floats:
        """(phases,) the long-run share of periods in each."""
        chain, weights = self.matrix.copy(), np.ones(self.phases)
        # This elimination never subtracts, so a rare phase keeps its digits.
        for last in range(self.phases - 1, 0, -1):
            chain[:last, last] /= chain[last, :last].sum()
            chain[:last, :last] += np.outer(chain[:last, last], chain[last, :last])
        for phase in range(1, self.phases):
            weights[phase] = weights[:phase] @ chain[:phase, phase]
        return weights / weights.sum()

    @cached_property
    def cycle(self) -> int:
        """A phase can recur only after a multiple of this many periods."""
        now, then = self.matrix.nonzero()
        return int(np.gcd.reduce(self._earliest[now] + 1 - self._earliest[then]))

    @cached_property
    def _earliest(self) -> Ints:
        """(phases,) the first period of a run in which each can hold."""
        return steps_from_first(self.matrix > 0)

    def shares_every(self, periods: int) -> Floats:
        """(phases,) the long-run shares among the periods 0, `periods`, 2 * `periods`, ..."""
        met = self.shares * (self._earliest % math.gcd(periods, self.cycle) == 0)
        return met / met.sum()

    def lowest_mean(self, by_phase: Floats) -> float:
        """The least long-run mean of `by_phase` (phases,) over periods that are a cycle apart."""
        turn = self._earliest % self.cycle
        return float(
            (np.bincount(turn, self.shares * by_phase) / np.bincount(turn, self.shares)).min()
        )

    @cached_property
    def memory(self) -> float:
        """About how many periods it takes to forget the first phase, or to repeat."""
        if self.transitions is None:
            return self.phases
        fading = np.sort(np.abs(np.linalg.eigvals(self.matrix)))[: -self.cycle]
        return float(max(self.phases, 1 / max(1 - fading.max(initial=0), 1e-12)))
