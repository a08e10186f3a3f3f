"""The baselines of the joint maintenance and production paper."""

import numpy as np

from cbmp_agents._baselines.base import Baseline
from cbmp_exact import solve
from cbmp_exact._gamma import solve_block
from cbmp_exact._solver import solve_maintenance
from cbmp_gym import Policy, States
from cbmp_gym._models import CBMP
from cbmp_gym._system import decide


def optimal(problem: CBMP) -> Baseline:
    return _with_threshold(problem, solve(problem, cache=True).policy)


def full_rate_blocks(problem: CBMP) -> Baseline:
    return _best_blocks(problem, [problem.rate_steps])


def free_rate_blocks(problem: CBMP) -> Baseline:
    return _best_blocks(problem, None)


def full_rate_maintenance(problem: CBMP) -> Baseline:
    solution = solve_maintenance(
        problem, lambda levels: np.full_like(levels, problem.rate_steps), cache_as="full-rate"
    )
    return _with_threshold(problem, solution.policy)


def _best_blocks(problem: CBMP, allowed: list[int] | None) -> Baseline:
    policy = solve_block(problem, allowed)[1]
    return Baseline(policy, {"block_length": policy.block_length})


def _with_threshold(problem: CBMP, policy: Policy) -> Baseline:
    """Report M, the least wear at which the policy schedules maintenance."""
    wear = problem._to_wear(np.arange(problem.levels + 1))
    zeros = np.zeros(len(wear), dtype=np.int64)
    scheduled = wear[decide(problem, policy, States(wear[:, None], zeros, zeros)).schedule]
    return Baseline(policy, {"threshold": float(scheduled[0]) if len(scheduled) else None})
