"""Rounding that keeps the mean, in all that reads the wear law, and the warning about the grid."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cbmp_agents import baseline, train
from cbmp_exact import evaluate, lower_bound, solve
from cbmp_gym import Decisions, GridWarning, InputError, problem, simulate

PART_LOAD = {"wear_exponent": 3, "idle_wear": 0}
COARSE = problem("load-sharing", levels=25, rate_steps=5, rounding="mean")


@pytest.mark.parametrize(
    ("changes", "optimum", "margin"),
    [
        ({"levels": 25, "rate_steps": 5}, 0.58438268, 1e-6),
        ({}, 0.5663, 5e-5),
        ({"target": 0.8, **PART_LOAD}, 0.0436, 5e-5),
        ({"target": 0.5, **PART_LOAD}, 0.0105, 5e-5),
    ],
)
def test_optima_from_an_independent_solver(changes, optimum, margin):
    cost = solve(problem("load-sharing", rounding="mean", **changes)).cost
    assert cost == pytest.approx(optimum, abs=margin)


@pytest.mark.parametrize("sd", [0, 1e-4, 0.5, 6])
def test_the_table_keeps_the_mean(sd):
    law = problem("cbmp", levels=3000, wear_sd=sd / 10, rounding="mean", **PART_LOAD).system.gamma
    rates = np.array([0, 0.01, 0.1, 0.37, 1])
    exactly, _ = law.table(rates)
    assert_allclose(exactly.sum(axis=1), 1, rtol=1e-15)
    assert_allclose(exactly @ np.arange(3001), 45 * rates**3, rtol=1e-11)


@pytest.mark.parametrize("sd", [0, 6])
@pytest.mark.parametrize("changes", [{}, {"wear_curve": [2, 1]}, {"actions": "continuous"}])
def test_environments_draw_from_the_table(sd, changes):
    keywords = {"levels": 20, "wear_sd": sd, "rounding": "mean", "rewards": "expected"} | changes
    env = gym.make_vec("cbmp/CBMP-v0", 20_000, **keywords)
    env.reset(seed=0, options={"wear": 90})
    *_, infos = env.step(env.action_for(lambda _: Decisions(0.6)))
    tails = env.problem.system.gamma.table(np.array([0.6]), 18).at_least[0]
    assert set(env.state.wear[:, 0]) <= {90, 95, 100}
    assert_allclose((env.state.wear >= [95, 100]).mean(axis=0), tails[1:3], atol=0.01)
    assert_allclose(infos["corrective"], 100 * tails[2], atol=1e-6)


def test_simulation_bounds_and_agents_follow_it():
    solution = solve(COARSE)
    low, high = simulate(COARSE, solution.policy, seed=0).interval
    # Twice the 95% margin, which a correct simulation exceeds once in 10,000.
    assert abs((low + high) / 2 - solution.cost) < high - low
    assert solve(COARSE.replace(rounding="nearest")).upper < solution.cost - 3 * (high - low)
    plant = COARSE.replace(crew=1, target=0.5, **PART_LOAD)
    assert 0.7 * solve(plant).cost < lower_bound(plant) <= solve(plant).upper
    assert evaluate(COARSE, train(COARSE, "fleet", steps=32768)).gap < 0.02
    assert evaluate(COARSE, baseline(COARSE, "equal-load")).gap > 0


def test_hidden_wear_follows_it():
    hidden = problem("cbmp", levels=20, rate_steps=4, reading_sd=5, rounding="mean")
    solution = solve(hidden, tolerance=0.05)
    low, high = simulate(hidden, solution.policy, seed=0, steps=300_000).interval
    assert solution.fully_observed == pytest.approx(solve(hidden.replace(reading_sd=0)).cost)
    assert solution.lower < high
    assert low < solution.upper


def test_it_passes_through_a_scenario_and_is_checked(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text('problem = "cbmp"\n[parameters]\nrounding = "mean"\n')
    assert problem(path).parameters == problem("cbmp").parameters | {"rounding": "mean"}
    with pytest.raises(InputError, match="'nearest' or 'mean'"):
        problem("cbmp", rounding="up")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"levels": 10}, "levels=10.*rounding='mean'"),
        ({"target": 0.8, **PART_LOAD}, "meet the target by -27%.*rounding='mean'"),
        ({"target": 0.5, **PART_LOAD}, "meet the target by -93%"),
        ({"demand": [0.3, 0.5], **PART_LOAD}, "meet the target"),
        ({"levels": 25, "wear_sd": 0, "rounding": "mean"}, "from 0% to 8% of its mean"),
    ],
)
def test_building_warns(changes, message):
    with pytest.warns(GridWarning, match=message):
        problem("load-sharing", **changes)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("load-sharing", {"shortage_penalty": 0, "shortage_cost": 0.1}),
        ("cbmp", {"revenue": 0.05, "levels": 400}),
        ("single-unit", {"full_wear": 20, "wear_sd": 20, "levels": 50}),
    ],
)
def test_solving_warns_of_the_policys_own_rates(name, changes):
    with warnings.catch_warnings(action="error"):
        slow = problem(name, **PART_LOAD, **changes)
    with pytest.warns(GridWarning, match="optimal policy's rates.*rounding='mean'"):
        solve(slow)


@pytest.mark.parametrize("rounding", ["nearest", "mean"])
@pytest.mark.parametrize("name", ["single-unit", "cbmp", "load-sharing", "load-sharing-redundant"])
def test_the_papers_settings_are_quiet(name, rounding):
    with warnings.catch_warnings(action="error"):
        assert solve(problem(name, rounding=rounding)).cost > 0
