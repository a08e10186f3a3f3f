"""The baselines of the parallel-system paper."""

from cbmp_exact import solve
from cbmp_exact._evaluation import exact_cost
from cbmp_exact._solver import method_for
from cbmp_gym import Problem
from cbmp_gym._simulation import simulate_runs
from cbmp_gym._system import System
from .base import Baseline
from .tuning import best_of
from .two_threshold import TwoThreshold

# Tuning turns to simulation where exact evaluation of every threshold would take longer.
_EXACT_SECONDS = 10.0


def threshold(system: System) -> Baseline:
    """Replace each unit at or above the best common level, T_R."""
    exact = system.levels * method_for(system).seconds() <= _EXACT_SECONDS

    def cost(level: int) -> float:
        rule = TwoThreshold(system, level, level)
        if exact:
            return sum(exact_cost(system, rule)) / 2
        # One seed gives every threshold the same noise, so differences show early.
        return simulate_runs(system, rule, None, 0, 2_000_000 // system.units, "grid").estimate.cost

    level = best_of(range(system.levels, 0, -1), cost, lambda level: _least_cost(system, level))
    return Baseline(TwoThreshold(system, level, level), {"threshold": level})


def ignore_load_sharing(problem: Problem) -> Baseline:
    return Baseline(solve(problem.replace(load_sharing=0), cache=True).policy)


def _least_cost(system: System, level: int) -> float:
    """A floor on the cost of this threshold or any lower one."""
    if system.is_plant or system.discounted or "shocks" in system.structure:
        return 0.0
    slowest = system.unit.wear.usual_increment(system.units, 1.0)
    # By Lorden's inequality, the mean overshoot of a level is at most the mean increment plus 1.
    replacements = slowest / (level + slowest + 1)
    each = min(system.unit.preventive_cost, system.unit.corrective_cost)
    return replacements * (system.visits.setup_cost + system.units * each)
