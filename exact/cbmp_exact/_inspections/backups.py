"""The upper bound: a graph that grows by one node wherever that lowers a likely belief's cost.

A new node points only to older ones, so its values are exact at once and no cost ever rises. The
lower bound says which actions are worth a try.
"""

import math
from collections.abc import Callable

import numpy as np

from cbmp_exact._pomdp import distinct_rows
from cbmp_gym._system import NO_READING
from cbmp_gym._utils import Floats, Ints
from .graph import Graph, NodeStep, edges_of, graph_values, reachable
from .lower_bound import InspectionGrid
from .model import INSPECT, InspectionModel, joint

_ACTIONS_TRIED = 6
# A node must save this share of a belief's cost.
_LEAST_SAVING = 2e-5
# Trials last until the discount has fallen to this.
_FADED, _LONGEST_TRIAL = 1e-3, 300
_ENTRIES_AT_ONCE = 2**20


class GrowingGraph:
    """It starts with the one node that does nothing."""

    def __init__(self, model: InspectionModel) -> None:
        self._model, self._readings = model, model.readings.shape[1]
        self._graph = Graph(np.zeros((1, model.units), np.int64), np.zeros(1, np.int64))
        self._values = graph_values(model, self._graph)[0]
        # The nodes that new ones may point to, and when each was last the best for some belief.
        self._rivals, self._last_used = np.zeros(1, np.int64), np.zeros(1, np.int64)
        self._rounds = 0

    def __len__(self) -> int:
        return len(self._graph.actions)

    def best(self) -> Graph:
        """The part that serves the start."""
        costs = self._values @ joint(self._model.start[None])[0]
        return reachable(self._graph, self._readings, costs.argmin()[None])[0]

    def improve(
        self,
        grid: InspectionGrid,
        trials: int,
        rng: np.random.Generator,
        expired: Callable[[], bool],
    ) -> None:
        """Run some trials from the start, and back their beliefs up from the last to the first."""
        model, met = self._model, []
        self._rounds += 1
        beliefs = np.tile(model.start, (trials, 1, 1))
        length = math.log(_FADED) / math.log(max(model.discount, _FADED))
        for period in range(min(math.ceil(length), _LONGEST_TRIAL)):
            first, rows = distinct_rows(beliefs.reshape(len(beliefs), -1))
            floors = grid.lookahead(beliefs[first])
            met.append((beliefs[first], floors))
            if expired():
                break
            # A period follows the lower bound's advice or the graph's own, by the toss of a coin.
            advised = model.actions[floors.argmin(axis=1)]
            own = self._graph.actions[self._cheapest(beliefs[first])[0]]
            actions = np.where(rng.random((len(rows), 1)) < 0.5, advised[rows], own[rows])
            kept = math.ceil(trials * model.discount ** (period / 2))
            beliefs = model.sample(beliefs[:kept], actions[:kept], rng)
        for beliefs, floors in reversed(met):
            if not expired() or beliefs is met[0][0]:
                self._back_up(beliefs, floors)
        recent = self._last_used >= self._rounds - 1
        self._graph, kept_nodes = reachable(self._graph, self._readings, self._rivals[recent])
        self._values, self._last_used = self._values[kept_nodes], self._last_used[recent]
        self._rivals = np.searchsorted(kept_nodes, self._rivals[recent])

    def _cheapest(self, beliefs: Floats) -> tuple[Ints, Floats]:
        """The best rival for each of `beliefs` (count, units, outcomes), and its cost there."""
        values = self._values[self._rivals]
        values = values - values.min(axis=0)
        # Single precision is enough to choose by.
        columns = (values / (values.max() or 1.0)).T.astype(np.float32)
        at_once, nodes, costs = max(64, _ENTRIES_AT_ONCE // max(values.shape)), [], []
        for first in range(0, len(beliefs), at_once):
            probabilities = joint(beliefs[first : first + at_once])
            chosen = (probabilities.astype(np.float32) @ columns).argmin(axis=1)
            self._last_used[chosen] = self._rounds
            nodes.append(self._rivals[chosen])
            costs.append(np.einsum("ij,ij->i", probabilities, self._values[nodes[-1]]))
        return np.concatenate(nodes), np.concatenate(costs)

    def _back_up(self, beliefs: Floats, floors: Floats) -> None:
        model = self._model
        enough = self._cheapest(beliefs)[1] * (1 - _LEAST_SAVING)
        ranked = np.argsort(floors, axis=1, kind="stable")[:, :_ACTIONS_TRIED]
        owners, ranks = np.nonzero(np.take_along_axis(floors, ranked, 1) < enough[:, None])
        if not len(owners):
            return
        actions = model.actions[ranked[owners, ranks]]
        trials, shown = edges_of(actions, self._readings)
        signals = np.where(shown == NO_READING, actions[trials], INSPECT + shown)
        after = [model.after(unit, beliefs[:, unit]) for unit in range(model.units)]
        reached = np.stack([own[owners[trials], signals[:, u]] for u, own in enumerate(after)], 1)
        targets, later = self._cheapest(reached)
        costs = model.discount * np.bincount(trials, later) + model.price_of(actions)
        by_rank = np.full(ranked.shape, np.inf)
        by_rank[owners, ranks] = costs + model.downtime_of(beliefs)[owners]
        wins = (ranks == by_rank.argmin(axis=1)[owners]) & (by_rank.min(axis=1) < enough)[owners]
        if wins.any():
            self._add(Graph(actions[wins], targets[wins[trials]]))

    def _add(self, nodes: Graph) -> None:
        values = np.empty((len(nodes.actions), self._values.shape[1]))
        NodeStep(self._model, nodes)(self._values, values)
        # Of nodes that are alike, only the first can be chosen, and the rest are soon dropped.
        distinct = len(self) + np.sort(distinct_rows(values)[0])
        self._graph = Graph(*map(np.concatenate, zip(self._graph, nodes, strict=True)))
        self._values = np.vstack([self._values, values])
        self._rivals = np.concatenate([self._rivals, distinct])
        self._last_used = np.pad(self._last_used, (0, len(distinct)), constant_values=self._rounds)
