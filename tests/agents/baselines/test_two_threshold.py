from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import cbmp_gym
from cbmp_agents import baseline
from cbmp_agents._baselines import trial, two_threshold
from cbmp_agents._baselines.tuning import descend
from cbmp_agents._baselines.two_threshold import TwoThreshold
from cbmp_agents._fleet import shortage_probability
from cbmp_exact._evaluation.costs import exact_cost
from cbmp_gym import States

COARSE = {"levels": 10, "rate_steps": 5, "period": 2, "planning_time": 2}


def cost_of(problem, policy):
    return sum(exact_cost(problem.system, policy)) / 2


def test_a_visit_is_called_by_the_trigger_and_renews_from_the_opportunity():
    rule = TwoThreshold(cbmp_gym.problem("load-sharing", units=3, target=1.5).system, 80, 50)
    wear = np.array([[79.0, 60, 0], [80, 60, 0], [100, 50, 49], [100, 0, 0]])
    rates, schedule, maintain = rule(States(wear, np.array([0, 0, 1, 0]), np.zeros(4, int)))
    assert schedule.tolist() == [False, True, False, True]
    assert np.argwhere(maintain).tolist() == [[2, 0], [2, 1]]
    assert rates.tolist() == [[0.5] * 3] * 3 + [[0, 0.75, 0.75]]


def test_a_parallel_system_waits_for_enough_worn_units():
    rule = TwoThreshold(cbmp_gym.problem("parallel", units=4).system, 5, 3, count=2)
    wear, zeros = np.array([[5.0, 4, 3, 2], [5, 5, 3, 2]]), np.zeros(2, int)
    assert rule(States(wear, zeros, zeros)).maintain.tolist() == [[0, 0, 0, 0], [1, 1, 1, 0]]


@pytest.mark.parametrize("tilt", [0, 4, 10])
def test_rates_meet_the_target_on_the_grid_whatever_the_order_of_the_units(tilt):
    problem = cbmp_gym.problem("load-sharing", units=40, target=30.02)
    rng, zeros = np.random.default_rng(0), np.zeros(200, int)
    wear = np.minimum(rng.uniform(0, 125, (200, 40)), 100)
    rule, order = TwoThreshold(problem.system, 90, 60, tilt_steps=tilt), rng.permutation(40)
    steps = 20 * rule(States(wear, zeros, zeros)).rates
    assert steps == pytest.approx(np.rint(steps), abs=1e-12)
    assert steps.sum(axis=1) == pytest.approx(np.minimum(601, 20 * (wear < 100).sum(axis=1)))
    assert (20 * rule(States(wear[:, order], zeros, zeros)).rates == steps[:, order]).all()
    worn, fresh = steps[(wear > 80) & (wear < 100)].mean(), steps[wear < 20].mean()
    assert fresh - worn > 1 if tilt else abs(fresh - worn) < 0.2


@pytest.mark.parametrize("name", ["two-threshold", "two-threshold-tilted"])
def test_the_default_environment_runs_the_rule_unchanged(name):
    problem = cbmp_gym.problem("load-sharing", **COARSE)
    policy = baseline(problem, name)
    envs = gym.make_vec("cbmp/LoadSharing-v0", 500, **COARSE)
    envs.reset(seed=0)
    rewards = [envs.step(envs.unwrapped.action_for(policy))[1] for _ in range(400)]
    costs = -np.mean(rewards[100:], axis=0) / problem.period
    assert costs.mean() == pytest.approx(cost_of(problem, policy), abs=4 * stats.sem(costs))


def test_tuning_equals_exhaustive_search_and_tilting_helps():
    problem = cbmp_gym.problem("load-sharing", **COARSE)
    pairs = product(range(1, 11), repeat=2)
    least = min(cost_of(problem, TwoThreshold(problem.system, *pair)) for pair in pairs)
    assert cost_of(problem, baseline(problem, "two-threshold")) == pytest.approx(least)
    assert cost_of(problem, baseline(problem, "two-threshold-tilted")) < least


def test_parallel_tuning_equals_exhaustive_search():
    problem = cbmp_gym.problem("parallel", units=4, required=2, setup_cost=20)
    settings = product(range(1, 6), range(1, 6), range(1, 5))
    least = min(cost_of(problem, TwoThreshold(problem.system, *setting)) for setting in settings)
    assert cost_of(problem, baseline(problem, "two-threshold")) == pytest.approx(least)


def test_nothing_is_maintained_where_that_never_pays():
    problem = cbmp_gym.problem("parallel", downtime_penalty=0.5)
    policy = baseline(problem, "two-threshold")
    assert policy.tuned == {"trigger": None, "opportunity": None, "count": None}
    assert cost_of(problem, policy) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("problem", "settings"),
    [
        (("load-sharing-redundant", COARSE | {"units": 3, "shortage_penalty": 1e9}), (6, 4)),
        (("load-sharing", COARSE | {"planning_time": 0}), (8, 6)),
        (("load-sharing", COARSE | {"planning_time": 6}), (8, 6)),
        (("parallel", {"units": 5, "required": 2, "downtime_penalty": 1e7}), (3, 2)),
    ],
)
def test_a_trial_prices_even_a_penalty_too_rare_to_meet(problem, settings):
    problem = cbmp_gym.problem(problem[0], **problem[1])
    rule = TwoThreshold(problem.system, *settings)
    assert trial.Trial(problem.system, 0).cost(rule) == pytest.approx(
        cost_of(problem, rule), rel=0.05
    )


def test_the_chance_of_too_many_failures_is_accurate_far_into_the_tail():
    probabilities = np.array([[0.3], [1e-5]]).repeat(12, axis=1)
    expected = stats.binom.sf(3, 12, probabilities[:, 0])
    short, phases, shares = np.array([[0, 0, 0, 0, 1.0]]), np.zeros(2, int), np.ones(12, int)
    assert shortage_probability(short, phases, shares, probabilities) == pytest.approx(
        expected, rel=1e-10, abs=0
    )


def test_tuning_by_simulation_is_safe_where_a_shortage_is_ruinous(monkeypatch):
    problem = cbmp_gym.problem("load-sharing-redundant", **COARSE)
    exactly = cost_of(problem, baseline(problem, "two-threshold"))
    monkeypatch.setattr(trial, "_EXACT_SECONDS", 0)
    monkeypatch.setattr(trial, "_UNIT_STEPS", 20_000)
    rule, _ = two_threshold._best_with_equal_load.__wrapped__(problem.system)
    assert cost_of(problem, rule) <= 1.05 * exactly


def test_the_search_follows_a_diagonal_valley():
    def cost(point):
        return 10 * abs(point[0] - point[1]) + abs(point[0] - 37)

    assert descend([(90, 90), (0, 99)], [range(100)] * 2, cost) == (37, 37)


def test_the_search_is_not_drawn_onto_a_plateau_by_a_small_gain():
    costs = {(50, 50): 2.0, (60, 50): 1.9, (50, 40): 1.0}
    assert descend([(50, 50)], [range(100)] * 2, lambda point: costs.get(point, 3.0)) == (50, 40)
