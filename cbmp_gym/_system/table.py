"""All that a unit is apart from its transitions: its output, costs and repairs, state by state."""

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cbmp_gym._utils import Bools, Floats, Ints

NOT_ALLOWED = -1


class Labels(NamedTuple):
    """A user's names for a kind of unit and for its states."""

    kind: str
    states: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """The rows by rate are evenly spaced from 0 to 1, and a rate between two of them mixes them.

    Attributes:
        output, running_cost: (rates, states) in one period.
        runs: (states,) false where the unit yields nothing and its rate makes no difference.
        busy: (states,) whether it is being worked on, and so holds a place in the crew.
        repair_cost, leads_to: (repairs, states). The latter may be `NOT_ALLOWED`.
        repairs: Each one's name.
        terms: For each repair, the cost term that it is booked to, and that in the last state.
        labels, features: Given where the states are no levels of wear: their names, and
            (states, entries) what an agent observes of each.
    """

    output: Floats
    running_cost: Floats
    runs: Bools
    busy: Bools
    repair_cost: Floats
    leads_to: Ints
    repairs: tuple[str, ...]
    terms: tuple[tuple[str, str], ...]
    start: int = 0
    labels: Labels | None = None
    features: Floats | None = None

    @classmethod
    def of_wear(cls, levels: int, capacity: float, preventive: float, corrective: float) -> "Table":
        """That of a unit which works below its last level, and whose one repair makes it new."""
        works = np.arange(levels + 1) < levels
        output = np.outer([0.0, capacity], works)
        cost = np.where(works, preventive, corrective)[None]
        repair = cost, np.zeros(cost.shape, np.int64), ("replacement",)
        return cls(
            output, 0 * output, works, works & False, *repair, (("preventive", "corrective"),)
        )

    @property
    def states(self) -> int:
        return len(self.busy)

    def state_name(self, state: int) -> str:
        return self.labels.states[state] if self.labels and self.labels.states else f"state {state}"

    @property
    def costs(self) -> Floats:
        """Every running cost, and that of every repair where it is allowed."""
        return np.append(self.running_cost, self.repair_cost[self.leads_to != NOT_ALLOWED])

    @cached_property
    def _digest(self) -> bytes:
        digest = hashlib.sha256()
        for part in (getattr(self, field.name) for field in fields(self)):
            is_array = isinstance(part, np.ndarray)
            digest.update(repr(part.shape if is_array else part).encode())
            digest.update(part.tobytes() if is_array else b"")
        return digest.digest()

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Table) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)


def at_rates(by_rate: Floats, rates: Floats) -> Floats:
    """(rates, ...) the rows of `by_rate` (evenly spaced rates, ...) for any `rates` from 0 to 1."""
    below, share = between_steps(rates, len(by_rate) - 1)
    share = share.reshape(-1, *[1] * (by_rate.ndim - 1))
    if not share.any():
        return by_rate[below]
    return (1 - share) * by_rate[below] + share * by_rate[np.minimum(below + 1, len(by_rate) - 1)]


def in_states(by_rate: Floats, rates: Floats, states: Ints) -> Floats:
    """The entry of `by_rate` (evenly spaced rates, states) for each pair of a rate and a state."""
    below, share = between_steps(rates, len(by_rate) - 1)
    low, high = by_rate[below, states], by_rate[below + (share > 0), states]
    return low + share * (high - low)


def between_steps(rates: Floats, steps: int | Ints) -> tuple[Ints, Floats]:
    """For each rate, the step of the grid at or below it, and how far it is towards the next."""
    position = np.asarray(rates, dtype=np.float64) * steps
    # A rate of the grid gets its own step alone, whatever the rounding in `position`.
    position = np.where(np.abs(position - position.round()) < 1e-12, position.round(), position)
    below = position.astype(np.int64)
    return below, position - below
