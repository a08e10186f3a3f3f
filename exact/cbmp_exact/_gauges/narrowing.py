"""The bracket under a noisy gauge: more points raise its lower end, more nodes lower the upper."""

import itertools
from collections.abc import Iterator

import numpy as np

from cbmp_exact._pomdp import Bracket, Deadline, Rounds
from cbmp_exact._states import PlanPolicy
from cbmp_exact._utils import TooLargeError
from cbmp_gym._system import System
from .controller_cost import chain_size, controller_cost
from .lower_bound import GaugeGrid
from .nodes import build_controller
from .points import UnitPoints
from .samples import beliefs_met, node_beliefs, point_beliefs

_FEWEST_NODES, _MOST_NODES, _MOST_POINTS = 4, 600, 2000
# Limits on the entries of the largest arrays, and on the multiplications of one Bellman step.
_MOST_STATES, _MOST_MOVES, _MOST_WORK = 2e7, 1.5e8, 1e12
# Decisions this close, as a share of a period's cost, are a tie, whatever the rounding.
_TIE = 1e-9
_SLACK = 0.85


def _most_nodes(system: System) -> int:
    sizes = range(_FEWEST_NODES, _MOST_NODES + 1)
    fitting = (size for size in sizes if chain_size(system, size + 2) <= _MOST_STATES)
    return max(fitting, default=0)


def _most_points(system: System) -> int:
    def fits(points: float) -> bool:
        rates, states = system.rate_steps + 1.0, system.layers * points**system.units
        moves, work = len(system.kinds) * rates * points**2, rates**system.units * states * points
        return states <= _MOST_STATES and moves <= _MOST_MOVES and work <= _MOST_WORK

    return max((size for size in range(_MOST_POINTS) if fits(size + system.levels + 1)), default=0)


def require_within_reach(system: System) -> None:
    if system.units > 8 or not _most_nodes(system):
        raise TooLargeError(
            f"With reading_sd, units={system.units} and levels={system.levels} are too many to "
            "bracket the optimum. Lower either, or simulate a policy with `cbmp evaluate`."
        )


def narrow(
    system: System, informed: PlanPolicy, floor: float, deadline: Deadline
) -> Iterator[Bracket]:
    """Ever narrower brackets, from the optimal policy with nothing hidden and its `floor`."""
    rng = np.random.default_rng(0)
    met = beliefs_met(system, informed, min(20_000, 4 * 10**9 // system.levels**2 + 500), rng)
    grid = GaugeGrid.fully_observed(system, informed)
    scale = max(abs(floor), system.smallest_cost)
    margin = _TIE * scale * (1 if system.finite else system.period)
    nodes = Rounds(
        max(round(24 / system.units**1.5), _FEWEST_NODES),
        _most_nodes(system),
        system.units + 0.8,
        4,
    )
    points = Rounds(40, _most_points(system), 1.6, 4)
    best = Bracket(floor, None, (np.inf, np.inf))
    for job, other in itertools.cycle([(nodes, points), (points, nodes)]):
        left, started = _SLACK * deadline.left, deadline.elapsed()
        # Each side leaves the other its share of the time.
        share = left / 2 if other.next_size(left / 2) else left
        if (size := job.next_size(share if best.policy else np.inf)) is None:
            if other.next_size(left) is None:
                return
            continue
        if job is nodes:
            controller = build_controller(
                grid, [node_beliefs(own, size, rng) for own in met], margin
            )
            cost = controller_cost(system, controller, deadline if best.policy else Deadline())
            best = best.with_policy(controller, cost)
        else:
            kinds = zip(system.kinds, met, strict=True)
            finer = grid.on_points(
                [UnitPoints(kind, point_beliefs(kind, own, size, rng)) for kind, own in kinds]
            )
            lower = finer.solve(3e-4 * scale, deadline)
            best, grid = best.with_lower(lower), finer if lower > best.lower else grid
        job.record(size, deadline.elapsed() - started)
        yield best
