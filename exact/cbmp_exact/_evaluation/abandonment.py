"""Notice a policy that leaves a failed system failed for ever, and say so."""

from typing import NamedTuple

import numpy as np

from cbmp_exact._evaluation.tables import Tabulated
from cbmp_exact._mdp import LongRun
from cbmp_exact._solver import Solution
from cbmp_gym import Problem
from cbmp_gym._engine import settle
from cbmp_gym._system import CheckedDecisions


class Trap(NamedTuple):
    """Attributes:
    finding: A sentence up to the state, such as "The policy ends up abandoning the system".
    countdowns: The values that the countdown takes while every unit stays failed.
    """

    finding: str
    countdowns: list[int]


def trap_in_chain(table: Tabulated, long_run: LongRun) -> Trap | None:
    size = table.space.size
    # With every unit failed nothing wears, so the decisions alone say which state comes next.
    trapped = set((np.flatnonzero(long_run.closed[::size]) * size).tolist())
    for _ in table.after_failure:
        trapped = {state for state in trapped if trapped >= set(table.after_failure[state // size])}
    if not trapped:
        return None
    verb = "ends up" if long_run.one_class else "can end up"
    return Trap(f"The policy {verb} abandoning the system", sorted(s // size for s in trapped))


def failed_cost(problem: Problem) -> float:
    """The cost per time unit of a system that is left failed."""
    levels, nothing = np.full((1, problem.units), problem.levels), np.zeros((1, problem.units))
    idle = CheckedDecisions(nothing, np.zeros(1, np.bool_), nothing > 0)
    return float(settle(problem, levels, np.zeros(1, np.int64), idle).costs.sum()) / problem.period


def describe(problem: Problem, trap: Trap, solution: Solution | None) -> str:
    state = f"wear {problem.failure_level:g}"
    state = f"the unit failed ({state})" if problem.units == 1 else f"every unit failed ({state})"
    if problem._planning_periods:
        state += f" and countdown {' or '.join(map(str, trap.countdowns))}"
    cost = failed_cost(problem)
    verdict = f"A failed system costs {cost:.6g} per time unit."
    if solution and cost <= solution.upper:
        verdict = "Leaving it failed is optimal for this problem."
    return f"{trap.finding}: with {state}, it does not repair. {verdict}"
