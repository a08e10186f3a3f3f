"""A policy that was made for one problem runs on another only if its decisions mean the same."""

import gymnasium as gym
import pytest

from cbmp_agents import as_policy, baseline
from cbmp_exact import evaluate, explain, solve, statistics
from cbmp_gym import InputError, problem, simulate

COARSE = {"levels": 6, "rate_steps": 5, "full_wear": 15, "wear_sd": 10}
SMALL = problem("load-sharing", **COARSE)


def idle_agent():
    env = gym.make("cbmp/LoadSharing-v0", **COARSE)
    return as_policy(lambda _: [0] * 5, env)


@pytest.mark.parametrize("use", [evaluate, explain, statistics, simulate])
@pytest.mark.parametrize(
    "policy", [lambda: solve(SMALL).policy, lambda: baseline(SMALL, "equal-load"), idle_agent]
)
def test_another_planning_time_is_refused(use, policy):
    with pytest.raises(InputError, match="planning_time=1, not planning_time=0"):
        use(SMALL.replace(planning_time=0), policy())


def test_a_fixed_date_plan_is_not_taken_for_a_stationary_policy():
    policy = solve(problem("single-unit", **COARSE)).policy
    with pytest.raises(InputError, match="single-unit, not cbmp"):
        evaluate(problem("cbmp", **COARSE), policy)


def test_other_costs_carry_over():
    dearer = SMALL.replace(setup_cost=30)
    assert evaluate(dearer, solve(SMALL).policy, method="exact").gap > 1e-3
