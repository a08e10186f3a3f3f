"""Notice a policy that leaves a failed system failed for ever, and say so."""

from typing import NamedTuple

import numpy as np

from cbmp_exact._mdp import LongRun
from cbmp_exact._solver import Solution
from cbmp_gym._engine import failed_cost
from cbmp_gym._system import System
from .tables import Tabulated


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


def trap_note(system: System, trap: Trap, solution: Solution | None) -> str:
    state = f"wear {system.failure_level:g}"
    state = f"the unit failed ({state})" if system.units == 1 else f"every unit failed ({state})"
    if system.planning_periods:
        state += f" and countdown {' or '.join(map(str, trap.countdowns))}"
    cost = failed_cost(system)
    verdict = f"A failed system costs {cost:.6g} per time unit."
    if solution and cost <= solution.upper:
        verdict = "Leaving it failed is optimal for this problem."
    return f"{trap.finding}: with {state}, it does not repair. {verdict}"
