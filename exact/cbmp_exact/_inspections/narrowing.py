"""The bracket under inspections: each round adds points, and then improves the policy's graph."""

from collections.abc import Iterator

import numpy as np

from cbmp_exact._pomdp import Bracket, Deadline, Rounds
from cbmp_exact._utils import TooLargeError
from cbmp_gym._system import System
from .backups import GrowingGraph
from .graph import graph_cost
from .lower_bound import InspectionGrid, fully_observed
from .model import ACTIONS, InspectionModel
from .policy import GraphPolicy
from .refinement import finer_points

# Limits on the entries of the values, and on those times the joint actions.
_MOST_STATES, _MOST_WORK = 3e7, 4e9
_MOST_POINTS = 400
# A graph keeps a value for each joint level, for each node and each set of readings.
_MOST_GRAPH_ENTRIES = 5e7
_SLACK = 0.85


def _most_points(system: System) -> int:
    states = min(_MOST_STATES, _MOST_WORK / ACTIONS ** min(system.units, 30))
    return min(int(states ** (1 / system.units) + 1e-9), _MOST_POINTS)


def _too_large(system: System, job: str, instead: str) -> TooLargeError:
    return TooLargeError(
        f"With units={system.units} of {system.levels + 1} levels, {system.name} is too large "
        f"{job}. Lower either, or {instead}."
    )


def _graph_fits(system: System) -> bool:
    per_unit = system.kinds[0].reading_probabilities.size + system.levels + 1
    return system.units < 12 and per_unit**system.units <= _MOST_GRAPH_ENTRIES


def require_graph_fits(system: System) -> None:
    if not _graph_fits(system):
        raise _too_large(system, "to evaluate exactly", "use method='simulation'")


def require_within_reach(system: System) -> None:
    if _most_points(system) <= system.levels or not _graph_fits(system):
        raise _too_large(system, "to bracket", "simulate a policy with `cbmp evaluate`")


def informed_cost(system: System) -> tuple[float, float]:
    """A proven lower bound on the optimum with every level seen, and that optimum itself."""
    outcomes = system.levels + 1
    if (
        system.units > 12
        or (ACTIONS * outcomes) ** system.units > _MOST_WORK / 10
        or outcomes > _MOST_POINTS
    ):
        raise _too_large(system, "to solve, even with nothing hidden", "simulate a policy")
    grid = fully_observed(system)
    cost = float(grid.interpolate(grid.model.start[:, None])[0])
    return max(cost * (1 - 1e-12), 0.0), max(cost, 0.0)


def narrow(system: System, floor: float, deadline: Deadline) -> Iterator[Bracket]:
    """Ever narrower brackets, given a `floor` under the optimal cost."""
    model, rng = InspectionModel(system), np.random.default_rng(0)
    grid, graph = fully_observed(system), GrowingGraph(model)
    rounds = Rounds(system.levels + 3, _most_points(system), system.units, 2)
    best, size, trials = Bracket(floor, None, (np.inf, np.inf)), system.levels + 1, 20.0
    while True:
        started = deadline.elapsed()
        if best.policy:
            if (following := rounds.next_size(_SLACK * deadline.left)) is None:
                return
            size = following
            grid = InspectionGrid(model, finer_points(grid, size, rng), grid)
            # An early stop only loosens the bound, so it may be in proportion to the bracket.
            grid.improve(0.05 * (best.upper - best.lower), deadline)
        # Few trials find most of the gain, and many would fill the memory with nodes.
        if len(graph) * len(model.downtime_by_level) < _MOST_GRAPH_ENTRIES:
            graph.improve(grid, round(trials), rng, deadline)
        trials = min(1.4 * trials, 2e5 / ACTIONS**system.units + 20, 2000)
        served = graph.best()
        policy, cost = GraphPolicy(system, served), graph_cost(model, served)
        if best.policy:
            rounds.record(size, deadline.elapsed() - started)
        best = best.with_lower(grid.bound()).with_policy(policy, cost)
        yield best
