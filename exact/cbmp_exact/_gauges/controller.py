"""A policy with a finite memory: each unit is in one of a few nodes, which its readings move."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cbmp_exact._states import locate
from cbmp_gym import Decisions, States
from cbmp_gym._system import CheckedDecisions, System, recall
from cbmp_gym._utils import Bools, Ints


class UnitMemory(NamedTuple):
    """One kind's nodes. A new unit is in the first, and a failed one in the last.

    Attributes:
        first: (levels + 1,) the node for a run's first reading.
        row: (nodes, rate steps + 1) the row of `following` for a period at that rate.
        following: (rows, levels + 1) the next node, by the reading.
    """

    first: Ints
    row: Ints
    following: Ints


class Controller:
    """A `Policy`, and its own `Memory`.

    Attributes:
        flags: (layers, *nodes, 1 + units) whether to schedule a visit, and to maintain each unit.
        steps: (layers, *nodes, units) the rate steps.
    """

    def __init__(
        self, system: System, kinds: Sequence[UnitMemory], flags: Bools, steps: Ints
    ) -> None:
        self.system, self.kinds, self.flags, self.steps = system, kinds, flags, steps
        tables = b"".join(table.tobytes() for kind in kinds for table in kind)
        self.key = system, hashlib.sha256(tables).digest()

    def __call__(self, states: States, /) -> Decisions:
        return self.decisions(
            self.system.layer_of(locate(self.system, states)), recall(states, self)
        )

    def decisions(self, layers: Ints, nodes: Ints) -> Decisions:
        flags, steps = self.flags[layers, *nodes.T], self.steps[layers, *nodes.T]
        return Decisions(steps / self.system.rate_steps, flags[:, 0], flags[:, 1:])

    def start(self, seen: States, /) -> Ints:
        readings = self.system.to_levels(seen.wear).T
        by_unit = zip(self.system.kind_of, readings, strict=True)
        return np.column_stack([self.kinds[kind].first[own] for kind, own in by_unit])

    def update(self, memory: Ints, done: CheckedDecisions, seen: States, /) -> Ints:
        system, nodes = self.system, memory * ~done.maintain
        steps, readings = np.rint(done.rates * system.rate_steps), system.to_levels(seen.wear)
        for unit, kind in enumerate(system.kind_of):
            _, row, following = self.kinds[kind]
            rows = row[nodes[:, unit], steps[:, unit].astype(np.int64)]
            nodes[:, unit] = following[rows, readings[:, unit]]
        return nodes
