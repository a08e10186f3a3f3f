"""All that a unit is apart from its transitions: its output, costs and repairs, state by state."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cbmp_gym._utils import Bools, Floats, Ints

NOT_ALLOWED = -1


class Job(NamedTuple):
    """A repair of a unit that wears. The arrays are (levels + 1,), by the level that it finds.

    Attributes:
        level: That after it, or `NOT_ALLOWED`.
        periods: How long it keeps the unit out.
    """

    name: str
    terms: tuple[str, str]
    spare: bool
    cost: Floats
    level: Ints
    periods: Ints

    @classmethod
    def replacement(
        cls, levels: int, costs: tuple[float, float], periods: tuple[int, int] = (0, 0)
    ) -> "Job":
        """Each pair is for a working unit and for a failed one."""
        works, terms = np.arange(levels + 1) < levels, ("preventive", "corrective")
        by_level = np.where(works, *costs), 0 * works, np.where(works, *periods)
        return cls("replacement", terms, True, *by_level)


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
        terms: For each repair, the cost term that it is booked to, and that for a failed unit.
        spare: For each repair, whether it uses a spare.
        labels, features: Given where the states are no levels of wear: their names, and
            (states, entries) what an agent observes of each.
        outages: (count, 2) the states after the wear law's own, in which the unit is out. Each
            has the level that the unit will return at, and the periods left.
    """

    output: Floats
    running_cost: Floats
    runs: Bools
    busy: Bools
    repair_cost: Floats
    leads_to: Ints
    repairs: tuple[str, ...]
    terms: tuple[tuple[str, str], ...]
    spare: tuple[bool, ...]
    start: int = 0
    labels: Labels | None = None
    features: Floats | None = None
    outages: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))

    @classmethod
    def of_wear(cls, output: Floats, running_cost: Floats, jobs: Sequence[Job]) -> "Table":
        """That of a unit which works below its last level.

        Args:
            output, running_cost: (rates,) and (rates, levels + 1), while it works.
        """
        names, terms, spare, *by_level = zip(*jobs, strict=True)
        (cost, level, periods), size = map(np.array, by_level), running_cost.shape[1]
        longest = np.zeros(size, np.int64)
        np.maximum.at(longest, level[level >= 0], periods[level >= 0])
        returns = np.repeat(np.arange(size), longest)
        before = longest.cumsum() - longest
        outages = np.column_stack([returns, np.arange(len(returns)) - before[returns] + 1])
        leads_to = np.where((level >= 0) & (periods > 0), size - 1 + before[level] + periods, level)
        states, beyond = np.arange(size + len(outages)), ((0, 0), (0, len(outages)))
        works = states < size - 1
        return cls(
            np.outer(output, works),
            np.pad(running_cost, beyond) * works,
            works,
            states >= size,
            np.pad(cost * (level >= 0), beyond),
            np.pad(leads_to, beyond, constant_values=NOT_ALLOWED),
            *(names, terms, spare),
            outages=outages,
        )

    @property
    def structure(self) -> set[str]:
        """What it has beyond a unit that works until it fails, and is replaced at once."""
        found: dict[str, Any] = {"labels": self.labels, "running_cost": self.running_cost.any()}
        found |= {"repairs": len(self.repairs) != 1, "busy": self.busy.any()}
        return {name for name, has in found.items() if has}

    @cached_property
    def works(self) -> Bools:
        """(states,) whether it can yield anything."""
        return np.asarray(self.output.any(axis=0))

    @cached_property
    def failed(self) -> Bools:
        """(states,)"""
        return ~self.works & ~self.busy

    @cached_property
    def as_seen(self) -> Ints:
        """(states, 2) each state's level, and the periods for which the unit is still out."""
        levels = np.arange(self.states - len(self.outages))
        return np.vstack([np.column_stack([levels, 0 * levels]), self.outages])

    def states_at(self, levels: Ints, periods_out: Ints) -> Ints:
        """The reverse of `as_seen`, with -1 where there is no such state."""
        first = np.searchsorted(self.outages[:, 0], levels) + self.states - len(self.outages)
        states = np.where(periods_out > 0, first + periods_out - 1, levels).clip(0, self.states - 1)
        found = (self.as_seen[states] == np.stack([levels, periods_out], axis=-1)).all(axis=-1)
        return np.where(found, states, -1)

    @cached_property
    def successors(self) -> Ints:
        """(outages,) the state that each leads to."""
        return self.states_at(self.outages[:, 0], self.outages[:, 1] - 1)

    def with_outages(self, matrices: Floats) -> Floats:
        """(conditions, states, states), from the wear law's matrices."""
        if not (count := len(self.outages)):
            return matrices
        whole = np.pad(matrices, ((0, 0), (0, count), (0, count)))
        whole[:, np.arange(-count, 0), self.successors] = 1
        return whole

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
        for part in (getattr(self, each.name) for each in fields(self)):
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
