"""Bracket the optimum of a problem whose wear is hidden. docs/hidden-wear.md has the proofs."""

import sys
from collections.abc import Callable

from cbmp_exact import _gauges, _inspections
from cbmp_exact._pomdp import Deadline
from cbmp_exact._utils import WORTH_ANNOUNCING, outwards, place_of, rough_duration, stopwatch
from cbmp_gym import Problem
from cbmp_gym._system import System
from cbmp_gym._utils import NOTICES
from .hidden_policy import HiddenPolicy
from .solution import HiddenSolution, Solution

# The default bracket, as a share of its lower end.
RELATIVE_WIDTH = 2e-3
# A lower end below this share of the smallest cost counts as that much.
_NEGLIGIBLE = 1e-3
_QUIET_SECONDS = 10


def default_seconds(system: System) -> float:
    return 90.0 if system.units == 1 else 240.0


def revealed(problem: Problem) -> Problem:
    """A problem with a noisy gauge, as it is with a perfect one."""
    return problem.replace(reading_sd=0.0) if problem.system.hidden else problem


def bracket_hidden(
    problem: Problem,
    solve_revealed: Callable[[Problem], Solution],
    tolerance: float | None,
    time_limit: float | None,
    most_rounds: int,
    progress: bool,
) -> HiddenSolution:
    """See `solve`. The first round is always finished, so that there is a policy."""
    system = problem.system
    (_inspections if system.inspects else _gauges).require_within_reach(system)
    with stopwatch() as elapsed:
        limit, announced = time_limit or default_seconds(system), False
        deadline = Deadline(limit, elapsed)
        if system.inspects:
            floor, fully_observed = _inspections.informed_cost(system)
            brackets = _inspections.narrow(system, floor, deadline)
        else:
            informed = solve_revealed(revealed(problem))
            fully_observed = informed.cost
            brackets = _gauges.narrow(system, informed.policy, informed.lower, deadline)
        for rounds, best in enumerate(brackets, 1):
            width, size = (
                best.upper - best.lower,
                max(abs(best.lower), _NEGLIGIBLE * system.smallest_cost),
            )
            if progress and elapsed() > 1:
                lower, upper = outwards(
                    best.lower, best.upper, place_of(max(width, 1e-7 * size)) - 3
                )
                report = f"the optimum lies from {lower} to {upper}"
                report += f" ({width / best.lower:.2%})" if best.lower > 0 else ""
                print(f"Round {rounds}, {elapsed():.0f} s: {report}", file=sys.stderr, flush=True)
            if width <= (tolerance or RELATIVE_WIDTH * size) or rounds >= most_rounds:
                break
            # How soon the bracket will close is unknown, so this says only the most.
            if not announced and limit > WORTH_ANNOUNCING and elapsed() > _QUIET_SECONDS:
                announced = True
                NOTICES.warning("Solving %s may take up to %s.", system.name, rough_duration(limit))
        policy = HiddenPolicy(best.policy, best.policy_cost)
        return HiddenSolution(
            problem, best.lower, best.upper, policy, rounds, elapsed(), informed=fully_observed
        )
