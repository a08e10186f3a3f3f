"""A policy as a graph: a node has an action, and an edge to another node for each set of readings.

With the node as part of the state, such a policy makes a finite chain, so its cost is exact.
"""

from typing import NamedTuple

import numpy as np

from cbmp_exact._mdp import SHORT_SUM, rounding_error
from cbmp_exact._pomdp import distinct_rows, vector_kernel
from cbmp_gym._system import NO_READING
from cbmp_gym._utils import Floats, Ints
from .model import INSPECT, InspectionModel, joint


class Graph(NamedTuple):
    """Runs start in the last node.

    Attributes:
        actions: (nodes, units).
        targets: (edges,) node after node, and within a node by its readings in row-major order.
    """

    actions: Ints
    targets: Ints


def first_edges(actions: Ints, readings: int) -> Ints:
    """(nodes + 1,) where each node's edges begin, if an inspection has so many `readings`."""
    return np.concatenate([[0], np.cumsum(readings ** (actions == INSPECT).sum(axis=1))])


def _sources(first: Ints) -> Ints:
    """(edges,) each one's node, from `first_edges`."""
    return np.repeat(np.arange(len(first) - 1), np.diff(first))


def edges_of(actions: Ints, readings: int) -> tuple[Ints, Ints]:
    """Each edge's node (edges,) and readings (edges, units)."""
    first = first_edges(actions, readings)
    nodes = _sources(first)
    rest, shown = np.arange(first[-1]) - first[nodes], np.empty((first[-1], actions.shape[1]), int)
    for unit in range(actions.shape[1] - 1, -1, -1):
        inspected = actions[nodes, unit] == INSPECT
        shown[:, unit] = np.where(inspected, rest % readings, NO_READING)
        rest = np.where(inspected, rest // readings, rest)
    return nodes, shown


def reachable(graph: Graph, readings: int, roots: Ints) -> tuple[Graph, Ints]:
    """The part of a graph that `roots` lead to, and the nodes that it keeps, in order."""
    sources = _sources(first_edges(graph.actions, readings))
    kept = np.zeros(len(graph.actions), dtype=np.bool_)
    kept[roots] = True
    while not kept[onward := graph.targets[kept[sources]]].all():
        kept[onward] = True
    return Graph(graph.actions[kept], (kept.cumsum() - 1)[onward]), np.flatnonzero(kept)


class NodeStep:
    """One period of some nodes, from the values (nodes, joint levels) of their targets."""

    def __init__(self, model: InspectionModel, nodes: Graph) -> None:
        actions = np.ascontiguousarray(nodes.actions, dtype=np.int64)
        readings = model.readings.shape[1]
        shown = edges_of(actions, readings)[1]
        distinct, rows = distinct_rows(shown)
        tables = np.pad(model.readings, ((0, 0), (0, 1), (0, 0)), constant_values=1.0)
        likelihoods = joint(tables[np.arange(model.units), shown[distinct]])
        edges = first_edges(actions, readings), nodes.targets.astype(np.int64), rows, likelihoods
        costs = model.price_of(actions), model.downtime_by_level, model.discount
        self._arguments = model.moves, actions, *edges, *costs

    def __call__(self, values: Floats, stepped: Floats) -> None:
        """Fill `stepped`, node by node. It may be a part of `values`."""
        _step(*self._arguments, values, stepped)


def graph_values(model: InspectionModel, graph: Graph) -> tuple[Floats, float]:
    """The cost (nodes, joint levels) from each node and level, and how far off any can be."""
    first = first_edges(graph.actions, model.readings.shape[1])
    # Past the last node on a cycle, each needs only the values of earlier ones.
    cyclic = int(graph.targets[graph.targets >= _sources(first)].max()) + 1
    while (needed := int(graph.targets[: first[cyclic]].max()) + 1) > cyclic:
        cyclic = needed
    head = Graph(graph.actions[:cyclic], graph.targets[: first[cyclic]])
    values = np.zeros((len(graph.actions), len(model.downtime_by_level)))
    step, stepped = NodeStep(model, head), values[:cyclic].copy()
    ahead, error = model.discount / (1 - model.discount), np.inf
    # A step sums over the joint readings, and over each unit's levels to wear and to repair it.
    units, readings = graph.actions.shape[1], float(np.diff(first).max())
    roundings = 4 * SHORT_SUM + readings + 2 * units * (values.shape[1] ** (1 / units) + 2)
    while error > (rounding := (1 + ahead) * rounding_error(stepped, roundings)):
        step(values, stepped)
        change = stepped - values[:cyclic]
        error = ahead * float(np.ptp(change)) / 2
        values[:cyclic] = stepped + ahead * (change.min() + change.max()) / 2
    if cyclic < len(values):
        tail = Graph(graph.actions[cyclic:], graph.targets[first[cyclic] :])
        NodeStep(model, tail)(values, values[cyclic:])
    return values, error + rounding + (1 + ahead) * rounding_error(values, roundings)


def graph_cost(model: InspectionModel, graph: Graph) -> tuple[float, float]:
    """A proven bracket on the cost from the start."""
    values, error = graph_values(model, graph)
    cost = float(values[-1] @ joint(model.start[None])[0])
    return max(cost - error, 0.0), cost + error


@vector_kernel
def _step(
    moves: Floats,
    actions: Ints,
    first: Ints,
    targets: Ints,
    rows: Ints,
    likelihoods: Floats,
    prices: Floats,
    downtime: Floats,
    discount: float,
    values: Floats,
    stepped: Floats,
) -> None:
    size, outcomes = len(downtime), moves.shape[2]
    rest, later, earlier = size // outcomes, np.empty(size), np.empty(size)
    for node in range(len(actions)):
        later[:] = 0.0
        for edge in range(first[node], first[node + 1]):
            probabilities, target = likelihoods[rows[edge]], values[targets[edge]]
            for state in range(size):
                later[state] += probabilities[state] * target[state]
        # Each turn takes the first unit's expectation and moves its axis to the end.
        for unit in range(actions.shape[1]):
            move = moves[unit, actions[node, unit]]
            for level in range(outcomes):
                for other in range(rest):
                    total = 0.0
                    for after in range(outcomes):
                        total += move[level, after] * later[np.uint64(after * rest + other)]
                    earlier[np.uint64(other * outcomes + level)] = total
            later, earlier = earlier, later
        for state in range(size):
            stepped[node, state] = prices[node] + downtime[state] + discount * later[state]
