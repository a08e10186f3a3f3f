"""Where a policy's excess cost comes from: which decisions, in which states."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cbmp_exact._evaluation.advantage import PARTS, Advantages
from cbmp_exact._evaluation.behaviour import Distribution
from cbmp_exact._evaluation.costs import require_own_solution
from cbmp_exact._evaluation.fixed_dates import cycle
from cbmp_exact._evaluation.probe import ask, block_length, require_tabular
from cbmp_exact._evaluation.tables import Tabulated, batches, tabulate
from cbmp_exact._mdp import LongRun, smallest_cost
from cbmp_exact._solver import Solution, solve
from cbmp_gym import Policy, Problem, States
from cbmp_gym._models import GammaProblem, Parallel, SingleUnit, require_problem
from cbmp_gym._system import keeping_dates, select
from cbmp_gym._utils import Floats, require_whole

# States, each one's share of the periods (batch,), and its advantage by part (batch, len(PARTS)).
_Visited = tuple[States, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Explanation:
    """A policy's cost above the optimum, taken apart exactly.

    Attributes:
        parts: The excess cost that comes from `scheduling` (when to have a visit), `units` (which
            to maintain at it) and `production` (the rates).
        costliest: The states that add most, worst first. Each has its `wear`, `countdown` and
            `age`, its `share` of the periods, its `excess` cost, and the `action` beside the
            `optimal_action` as their `schedule`, `maintain` and `rates`.
        distribution: The states that the policy visits.
        excess: (states, 3) what each of those adds to each part.
    """

    optimum: float
    parts: dict[str, float]
    costliest: list[dict[str, Any]] = field(repr=False)
    distribution: Distribution = field(repr=False)
    excess: Floats = field(repr=False)

    @property
    def difference(self) -> float:
        """The policy's cost minus the optimum."""
        return sum(self.parts.values())


def explain(
    problem: Problem, policy: Policy, *, solution: Solution | None = None, top: int = 10
) -> Explanation:
    """Split the gap of any policy that `evaluate` can treat exactly.

    Args:
        solution: The problem's solution, if you have it; otherwise it is solved, through the cache.
        top: How many of the costliest states to list.
    """
    require_problem(problem)
    require_own_solution(problem, solution)
    top = require_whole("top", top, 0)
    require_tabular(problem, policy)
    length, acting = block_length(problem, policy), keeping_dates(problem, policy)
    table = None if length else tabulate(problem, policy)
    solution = solution or solve(problem, cache=True)
    advantages = Advantages(solution)
    if table:
        visited = list(_over_chain(problem, policy, table, advantages))
    else:
        assert isinstance(problem, GammaProblem)
        assert length
        visited = list(_over_cycle(problem, policy, acting, length, advantages))

    met, shares, parts = zip(*visited, strict=True)
    states, share = States(*map(np.concatenate, zip(*met, strict=True))), np.concatenate(shares)
    scale = length if isinstance(problem, SingleUnit) else 1 / problem.period
    excess = np.concatenate(parts) * share[:, None] * scale
    total = excess.sum(axis=1)
    worst = np.argsort(-total, kind="stable")[:top]
    costliest = []
    rounding = 1e-12 * max(abs(solution.cost), smallest_cost(problem))
    for row in worst[total[worst] > rounding]:
        state = select(states, [row])
        costliest.append(
            {name: part[0].tolist() for name, part in state._asdict().items()}
            | {"share": float(share[row]), "excess": float(total[row])}
            | {"action": _action(problem, acting, state)}
            | {"optimal_action": _action(problem, solution.policy, state)}
        )
    distribution = Distribution(states, share, table is not None and table.space.reduced)
    summed = dict(zip(PARTS, excess.sum(axis=0).tolist(), strict=True))
    return Explanation(solution.cost, summed, costliest, distribution, excess)


def _over_chain(
    problem: Problem, policy: Policy, table: Tabulated, advantages: Advantages
) -> Iterator[_Visited]:
    shares = LongRun(table.chain).occupancy
    expected = table.chain.step(advantages.next_values(table.space).ravel())
    for numbers, states, settled in batches(problem, policy, table.space, np.flatnonzero(shares)):
        yield states, shares[numbers], advantages.parts(states, settled, expected[numbers])


def _over_cycle(
    problem: GammaProblem, policy: Policy, acting: Policy, length: int, advantages: Advantages
) -> Iterator[_Visited]:
    for age, period in enumerate(cycle(problem, policy, length)):
        mass, countdown = period.mass, 0
        if not isinstance(problem, SingleUnit):
            # A block's periods start at ages 1 ... length, the last being that of the visit.
            mass, age = period.mass_after, age + 1
            countdown = length - age + 1 if length - age < problem._planning_periods else 0
        remaining = np.flatnonzero(mass)
        clocks = np.full(len(remaining), countdown), np.full(len(remaining), age)
        states, settled = ask(problem, acting, problem.levels - remaining[:, None], *clocks)
        yield states, mass[remaining] / length, advantages.parts(states, settled)


def _action(problem: Problem, policy: Policy, state: States) -> dict[str, Any]:
    """What a policy's decisions come to in one state."""
    levels = problem._to_levels(state.wear)
    done = ask(problem, policy, levels, state.countdown, state.age)[1]
    # Scheduling is what brings a visit, or a countdown, that was not coming anyway.
    due = state.countdown[0] == 1
    schedule = done.countdown[0] > max(state.countdown[0] - 1, 0) or (done.visited[0] and not due)
    return {
        "schedule": bool(schedule),
        "maintain": done.maintained[0].tolist(),
        "rates": None if isinstance(problem, Parallel) else done.rates[0].tolist(),
    }
