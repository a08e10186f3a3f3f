"""The baselines of the parallel-system paper."""

from dataclasses import dataclass

import numpy as np

from cbmp_agents._baselines.base import Baseline
from cbmp_agents._baselines.tuning import best_of
from cbmp_exact import solve
from cbmp_exact._evaluation import exact_cost
from cbmp_exact._solver import seconds_estimate
from cbmp_gym import Decisions, States, simulate
from cbmp_gym._models import Parallel

# Tuning turns to simulation where exact evaluation of every threshold would take longer.
_EXACT_SECONDS = 10.0


@dataclass(frozen=True)
class _Threshold:
    level: int
    symmetric = True

    def __call__(self, states: States, /) -> Decisions:
        return Decisions(maintain=np.asarray(states.wear) >= self.level)


def threshold(problem: Parallel) -> Baseline:
    """Replace each unit at or above the best common level, T_R."""
    exact = problem.levels * seconds_estimate(problem) <= _EXACT_SECONDS

    def cost(level: int) -> float:
        if exact:
            return sum(exact_cost(problem, _Threshold(level))) / 2
        # One seed gives every threshold the same noise, so differences show early.
        return simulate(problem, _Threshold(level), seed=0, steps=2_000_000 // problem.units).cost

    level = best_of(range(problem.levels, 0, -1), cost, lambda level: _least_cost(problem, level))
    return Baseline(_Threshold(level), {"threshold": level})


def ignore_load_sharing(problem: Parallel) -> Baseline:
    return Baseline(solve(problem.replace(load_sharing=0), cache=True).policy)


def _least_cost(problem: Parallel, level: int) -> float:
    """A floor on the cost of this threshold or any lower one."""
    slowest = problem.wear_rate * problem.units**-problem.load_sharing
    # By Lorden's inequality, the mean overshoot of a level is at most the mean increment plus 1.
    replacements = slowest / (level + slowest + 1)
    each = min(problem.preventive_cost, problem.corrective_cost)
    return replacements * (problem.setup_cost + problem.units * each)
