"""Graphs as policies, and policies of the latest readings as graphs."""

import hashlib

import numpy as np

from cbmp_exact._pomdp import combinations
from cbmp_gym import Decisions, Policy, States
from cbmp_gym._system import NO_READING, CheckedDecisions, System, decide, recall
from cbmp_gym._utils import Ints
from .graph import Graph, edges_of, first_edges
from .model import INSPECT, REPLACE, reading_count


def as_decisions(actions: Ints) -> Decisions:
    return Decisions(maintain=actions == REPLACE, inspect=actions == INSPECT)


def as_actions(chosen: CheckedDecisions) -> Ints:
    assert chosen.inspect is not None
    return REPLACE * chosen.maintain + INSPECT * chosen.inspect


class GraphPolicy:
    """A `Policy`, and its own `Memory`, which is the node."""

    def __init__(self, system: System, graph: Graph) -> None:
        self.system, self.graph = system, graph
        self._readings = reading_count(system)
        self._first = first_edges(graph.actions, self._readings)
        self.key = hashlib.sha256(b"".join(part.tobytes() for part in graph)).digest()

    def __call__(self, states: States, /) -> Decisions:
        return as_decisions(self.graph.actions[recall(states, self)])

    def start(self, seen: States, /) -> Ints:
        return np.full(len(seen.wear), len(self.graph.actions) - 1)

    def update(self, memory: Ints, done: CheckedDecisions, seen: States, /) -> Ints:
        # A reading is missing only where something else than this policy has acted.
        shown, edge = seen.wear.astype(np.int64).clip(0, self._readings - 1), np.zeros_like(memory)
        for unit, inspected in enumerate(self.graph.actions[memory].T == INSPECT):
            edge = np.where(inspected, edge * self._readings + shown[:, unit], edge)
        return self.graph.targets[self._first[memory] + edge]


def reading_states(system: System) -> States:
    """Every set of readings, in the order of `graph_of`'s nodes. The last is the start's."""
    shown = combinations(reading_count(system) + 1, system.units)[::-1] + float(NO_READING)
    return States(shown, *np.zeros((3, len(shown)), dtype=np.int64))


def graph_of(system: System, policy: Policy) -> Graph:
    """The graph of a policy that acts on the latest readings alone."""
    actions = as_actions(decide(system, policy, reading_states(system)))
    readings = reading_count(system)
    shown = edges_of(actions, readings)[1] - NO_READING
    numbers = np.ravel_multi_index(tuple(shown.T), (readings + 1,) * system.units)
    return Graph(actions, len(actions) - 1 - numbers)
