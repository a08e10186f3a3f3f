"""Notice a policy that leaves a failed system failed for ever, and say so."""

from typing import NamedTuple

import numpy as np

from cbmp_exact._solver import Solution
from cbmp_exact._states import ProductSpace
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


def trap_in_chain(system: System, table: Tabulated) -> Trap | None:
    if isinstance(table.space, ProductSpace):
        return None
    size, stages, long_run = table.space.size, system.stages, table.long_run
    # With every unit failed nothing wears, so the decisions and the demand say what comes next.
    following = [
        {
            int(state % (stages * size) + phase * stages * size)
            for state in targets
            for phase in system.demand.matrix[layer // stages].nonzero()[0]
        }
        for layer, targets in enumerate(table.after_failure)
    ]
    trapped = set((np.flatnonzero(long_run.closed[::size]) * size).tolist())
    while escaping := {state for state in trapped if not trapped >= following[state // size]}:
        trapped -= escaping
    if not trapped:
        return None
    verb = "ends up" if long_run.one_class else "can end up"
    countdowns = sorted({state // size % stages for state in trapped})
    return Trap(f"The policy {verb} abandoning the system", countdowns)


def trap_note(system: System, trap: Trap, solution: Solution | None) -> str:
    state = "the unit failed" if system.units == 1 else "every unit failed"
    state += f" (wear {system.failure_levels[0]:g})" * (len(system.failure_levels) == 1)
    if system.planning_periods:
        state += f" and countdown {' or '.join(map(str, trap.countdowns))}"
    cost = failed_cost(system)
    verdict = f"A failed system costs {cost:.6g} per time unit."
    if solution and not system.discounted and cost <= solution.upper:
        verdict = "Leaving it failed is optimal for this problem."
    return f"{trap.finding}: with {state}, it does not repair. {verdict}"
