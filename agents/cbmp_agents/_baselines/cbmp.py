"""The baselines of the joint maintenance and production paper."""

import numpy as np

from cbmp_exact import solve
from cbmp_exact._gamma import solve_block
from cbmp_exact._solver import solve_maintenance
from cbmp_gym import Policy, Problem, States
from cbmp_gym._system import System, decide
from .base import Baseline


def optimal(problem: Problem) -> Baseline:
    return _with_threshold(problem.system, solve(problem, cache=True).policy)


def full_rate_maintenance(problem: Problem) -> Baseline:
    solution = solve_maintenance(
        problem, lambda levels, _: np.full_like(levels, problem.system.rate_steps), "full-rate"
    )
    return _with_threshold(problem.system, solution.policy)


def full_rate_blocks(system: System) -> Baseline:
    return _best_blocks(system, [system.rate_steps])


def free_rate_blocks(system: System) -> Baseline:
    return _best_blocks(system, None)


def _best_blocks(system: System, allowed: list[int] | None) -> Baseline:
    policy = solve_block(system, allowed)[1]
    return Baseline(policy, {"block_length": policy.block_length})


def _with_threshold(system: System, policy: Policy) -> Baseline:
    """Report M, the least wear at which the policy schedules maintenance, at any demand."""
    levels, phases = np.divmod(np.arange((system.levels + 1) * system.phases), system.phases)
    wear, zeros = system.to_wear(levels), np.zeros_like(levels)
    scheduled = wear[decide(system, policy, States(wear[:, None], zeros, zeros, phases)).schedule]
    return Baseline(policy, {"threshold": float(scheduled[0]) if len(scheduled) else None})
