"""Narrow a bracket in rounds of growing size, within a time limit."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Deadline:
    def __init__(self, seconds: float = np.inf, elapsed: Callable[[], float] = lambda: 0.0) -> None:
        self._seconds, self.elapsed = seconds, elapsed

    @property
    def left(self) -> float:
        return self._seconds - self.elapsed()

    def __call__(self) -> bool:
        """Whether it has passed."""
        return self.left <= 0


class Bracket(NamedTuple):
    """Attributes:
    lower: A proven lower bound on the optimal cost.
    policy: It acts on readings alone.
    policy_cost: A proven bracket on its cost, whose upper end bounds the optimum too.
    """

    lower: float
    policy: Any
    policy_cost: tuple[float, float]

    @property
    def upper(self) -> float:
        return self.policy_cost[1]

    def with_lower(self, lower: float) -> "Bracket":
        return self._replace(lower=max(self.lower, lower))

    def with_policy(self, policy: Any, cost: tuple[float, float]) -> "Bracket":
        return Bracket(self.lower, policy, cost) if cost[1] < self.upper else self


class Rounds:
    """The sizes of a job whose time grows as its size to some `power`."""

    # The least growth that is worth a round, in time.
    _LEAST_GROWTH = 1.4

    def __init__(self, first: int, most: int, power: float, growth: float) -> None:
        """A round takes about `growth` times as long as the one before."""
        self._first, self._most, self._power, self._growth = first, most, power, growth
        self._size, self._seconds = 0, 0.0

    def next_size(self, seconds: float) -> int | None:
        """The next size, cut to fit in so many `seconds`; None if none is worth trying."""
        if not self._size:
            return min(self._first, self._most) if self._most > 0 and seconds > 0 else None
        growth = min(self._growth, seconds / max(self._seconds, 1e-9))
        if growth < self._LEAST_GROWTH or self._size >= self._most:
            return None
        return min(max(int(self._size * growth ** (1 / self._power)), self._size + 1), self._most)

    def record(self, size: int, seconds: float) -> None:
        self._size, self._seconds = size, seconds
