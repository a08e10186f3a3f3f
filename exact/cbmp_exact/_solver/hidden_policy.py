"""The policy at the upper end of a bracket on hidden wear, and the arrays that store it."""

from typing import Any

import numpy as np

from cbmp_exact._gauges import Controller, UnitMemory
from cbmp_exact._inspections import Graph, GraphPolicy, first_edges, reading_count
from cbmp_exact._mdp import NEGLIGIBLE
from cbmp_gym import Decisions, States
from cbmp_gym._system import Origin, System, Traits
from cbmp_gym._utils import Array
from .storage import Stored

# A wider bracket, as a share of the cost, is left to simulation: its middle is no exact cost.
_WIDEST_EXACT = 3e-4


class HiddenPolicy:
    """A `Policy` with memory, which knows a proven bracket on its own `cost`."""

    def __init__(self, rule: Controller | GraphPolicy, cost: tuple[float, float]) -> None:
        self.system, self.rule, self.cost = rule.system, rule, cost
        origin = Origin(self.system, "This policy was solved for")
        self.traits = Traits(origin, exact_cost=self._cost_on)

    def __call__(self, states: States, /) -> Decisions:
        return self.rule(states)

    def _cost_on(self, system: System) -> tuple[float, float] | None:
        lower, upper = self.cost
        size = max(abs(upper), NEGLIGIBLE * system.smallest_cost)
        return (
            self.cost if system == self.system and upper - lower <= _WIDEST_EXACT * size else None
        )

    def arrays(self) -> dict[str, Array]:
        rule = self.rule
        if isinstance(rule, GraphPolicy):
            return {name: part.astype(np.int32) for name, part in rule.graph._asdict().items()}
        tables = {
            f"{name}{kind}": table
            for kind, memory in enumerate(rule.kinds)
            for name, table in memory._asdict().items()
        }
        return {"flags": rule.flags, "steps": rule.steps, **tables}


def read_rule(stored: Stored[Any]) -> Controller | GraphPolicy:
    """From what `HiddenPolicy.arrays` gave. Every index is checked against what it points into."""
    system = stored.problem.system
    if system.inspects:
        nodes, readings = stored.length("actions"), reading_count(system)
        actions = stored.array("actions", (nodes, system.units), np.int32, 2).astype(np.int64)
        edges = int(first_edges(actions, readings)[-1])
        targets = stored.array("targets", (edges,), np.int32, nodes - 1).astype(np.int64)
        return GraphPolicy(system, Graph(actions, targets))
    kinds, outcomes = [], system.levels + 1
    for kind in range(len(system.kinds)):
        nodes, rows = stored.length(f"row{kind}"), stored.length(f"following{kind}")
        kinds.append(
            UnitMemory(
                stored.array(f"first{kind}", (outcomes,), np.int32, nodes - 1),
                stored.array(f"row{kind}", (nodes, system.rate_steps + 1), np.int32, rows - 1),
                stored.array(f"following{kind}", (rows, outcomes), np.int32, nodes - 1),
            )
        )
    shape = system.layers, *(len(kinds[kind].row) for kind in system.kind_of)
    flags = stored.array("flags", (*shape, 1 + system.units), np.bool_)
    steps = stored.array("steps", (*shape, system.units), np.int32, system.rate_steps)
    return Controller(system, kinds, flags, steps)
