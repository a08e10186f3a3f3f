import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

import brute_force
import cbmp_gym
import strategies
from cbmp_agents import baseline, baseline_names
from cbmp_agents._baselines import parallel, single_unit
from cbmp_agents._baselines.tuning import best_near_scan
from cbmp_agents._baselines.two_threshold import TwoThreshold
from cbmp_exact import evaluate
from cbmp_gym import Decisions, InputError

SMALL = {
    "single-unit": {"levels": 25, "rate_steps": 8, "period": 10, "horizon": 120, "revenue": 0.03},
    "cbmp": {"levels": 20, "rate_steps": 4, "period": 4},
    "load-sharing": {"levels": 8, "rate_steps": 5, "period": 2, "planning_time": 2},
    "parallel": {"units": 3},
}
IDS = dict(zip(SMALL, ["SingleUnit", "CBMP", "LoadSharing", "Parallel"], strict=True))


def small(name, **changes):
    return cbmp_gym.problem(name, **SMALL[name] | changes)


EVERY = [(name, policy) for name in SMALL for policy in baseline_names(cbmp_gym.problem(name))]


def cost_of(problem, policy):
    return evaluate(problem, policy, method="exact").cost


@pytest.mark.parametrize(("name", "policy_name"), EVERY)
def test_exact_and_simulated_costs_match_the_oracle(name, policy_name):
    problem = small(name)
    policy = pickle.loads(pickle.dumps(baseline(problem, policy_name)))
    expected = brute_force.policy_cost(problem, policy)
    assert cost_of(problem, policy) == pytest.approx(expected, abs=1e-6)
    lower, upper = cbmp_gym.simulate(problem, policy, steps=100_000).interval
    # Twice the 95% margin, since there are many cases.
    assert abs((lower + upper) / 2 - expected) < upper - lower


@pytest.mark.parametrize(("name", "policy_name"), EVERY)
def test_every_baseline_drives_its_environment_at_its_cost(name, policy_name):
    problem = small(name)
    policy, copies = baseline(problem, policy_name), 400
    # Only free rates can express an optimum that gives up on the target in some states.
    encoding = {"production": "free"} if name == "load-sharing" else {}
    envs = gym.make_vec(f"cbmp/{IDS[name]}-v0", copies, **SMALL[name], **encoding)
    envs.reset(seed=0)
    warm_up, periods = (0, 12) if name == "single-unit" else (100, 420)
    rewards = [envs.step(envs.unwrapped.action_for(policy))[1] for _ in range(warm_up + periods)]
    costs = -np.sum(rewards[warm_up:], axis=0) / (periods * problem.period if warm_up else 1)
    # The window may hold part of a block, the same in every copy.
    edge = (policy.block_length or 0) / periods
    margin = 4 * costs.std() / copies**0.5 + edge * costs.mean()
    assert costs.mean() == pytest.approx(cost_of(problem, policy), abs=margin)


@settings(max_examples=40)
@given(strategies.problems())
def test_every_baseline_copes_with_odd_problems_and_none_beats_the_optimum(problem):
    optimum = brute_force.optimal_cost(problem)
    for name in baseline_names(problem):
        policy = baseline(problem, name)
        cost = cost_of(problem, policy)
        assert cost == pytest.approx(brute_force.policy_cost(problem, policy), rel=1e-8, abs=1e-6)
        # Blocks need no planning time, so they can beat the optimum that does.
        assert policy.block_length or cost >= optimum - 1e-6 * (1 + abs(optimum))


def test_a_name_that_does_not_fit_gets_those_that_do():
    with pytest.raises(
        InputError, match=r"Choose from: optimal, fmp, cbp, cbm, run-to-failure, calendar\."
    ):
        baseline(small("cbmp"), "equal-load")
    with pytest.raises(InputError, match="Expected a problem"):
        baseline_names("cbmp")


@pytest.mark.parametrize("revenue", [0, 0.01, 0.03, 1])
def test_single_unit_tuning_equals_exhaustive_search(revenue):
    problem = small("single-unit", revenue=revenue)
    steps = range(problem.rate_steps + 1)
    candidates = {
        "fixed-rate": [lambda _, step=step: Decisions(step / 8) for step in steps],
        "rate-margin": [single_unit._Margins(problem.system, fewer_steps=step) for step in steps],
        "wear-margin": [single_unit.with_wear_margin(problem.system, level) for level in range(25)],
    }
    for name, policies in candidates.items():
        least = min(cost_of(problem, policy) for policy in policies)
        assert cost_of(problem, baseline(problem, name)) == pytest.approx(least)


def test_on_off_with_one_rate_step_is_optimal_and_else_lies_between():
    coarse, fine = small("single-unit", rate_steps=1), small("single-unit")
    assert cost_of(coarse, baseline(coarse, "on-off")) == pytest.approx(
        brute_force.optimal_cost(coarse)
    )
    costs = [cost_of(fine, baseline(fine, name)) for name in ("optimal", "on-off", "fixed-rate")]
    assert costs[0] < costs[1] < costs[2]


@pytest.mark.parametrize("highest", [0, 1, 5, 999])
def test_the_scan_finds_the_bottom_of_any_single_valley(highest):
    for bottom in range(0, highest + 1, 1 + highest // 100):
        assert best_near_scan(highest, lambda x, bottom=bottom: abs(x - bottom)) == bottom


@pytest.mark.parametrize(
    "changes", [{}, {"failure_level": 12, "units": 2, "corrective_cost": 200}, {"required": 3}]
)
def test_the_threshold_equals_exhaustive_search_and_its_bound_holds(changes):
    problem = small("parallel", **changes)
    levels = range(1, problem.levels + 1)
    costs = [cost_of(problem, TwoThreshold(problem.system, level, level)) for level in levels]
    assert baseline(problem, "threshold").tuned == {"threshold": 1 + np.argmin(costs)}
    assert all(parallel._least_cost(problem.system, level) <= costs[level - 1] for level in levels)


def test_a_fleet_too_large_to_solve_gets_the_threshold_of_its_independent_units():
    alone = {"load_sharing": 0, "setup_cost": 0, "downtime_penalty": 0, "corrective_cost": 30}
    one, fleet = (cbmp_gym.problem("parallel", units=units, **alone) for units in (1, 300))
    assert baseline(fleet, "threshold").tuned == baseline(one, "threshold").tuned


def test_restricted_optima_match_the_oracle():
    joint, shared = small("cbmp"), small("load-sharing", target=1.3)
    for problem, name, production in [
        (joint, "cbm", brute_force.full_rate),
        (shared, "equal-load", brute_force.equal_load(shared)),
    ]:
        expected = brute_force.optimal_cost(problem, production)
        assert cost_of(problem, baseline(problem, name)) == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize(("name", "tuned"), [("fmp", "block_length"), ("cbm", "threshold")])
def test_nothing_is_tuned_where_maintenance_never_pays(name, tuned):
    problem = small("cbmp", preventive_cost=1000, corrective_cost=1000)
    policy = baseline(problem, name)
    assert policy.tuned == {tuned: None}
    assert cost_of(problem, policy) == pytest.approx(problem.revenue)


@pytest.mark.parametrize("name", baseline_names(cbmp_gym.problem("cbmp")))
def test_a_policy_made_for_a_wrong_estimate_costs_more(name):
    problem = small("cbmp")
    misled = baseline(problem.replace(full_wear=0.9, wear_sd=1.8), name)
    expected = brute_force.policy_cost(problem, misled)
    assert cost_of(problem, misled) == pytest.approx(expected, abs=1e-6)
    assert expected > 1.01 * cost_of(problem, baseline(problem, name))
