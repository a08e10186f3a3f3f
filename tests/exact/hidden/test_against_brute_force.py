"""The brackets and exact costs where wear is hidden, against the oracle.

A bracket must hold however early the solver is stopped, so no verdict rests on a time limit.
"""

import pytest
from hypothesis import given, settings

import brute_force_hidden as oracle
import strategies_hidden
from cbmp_exact import evaluate, solve
from cbmp_gym import problem, simulate
from strategies_hidden import SEEDS, assert_estimates, gauged_problems, inspected_problems

FAMILIES = {
    "inspected": inspected_problems(),
    "single-unit": gauged_problems("single-unit"),
    "cbmp": gauged_problems("cbmp"),
    "load-sharing": gauged_problems("load-sharing"),
    "unlike-with-crew": gauged_problems("load-sharing", {"unlike", "crew"}, units=2, levels=2),
}
EACH_FAMILY = pytest.mark.parametrize("problems", FAMILIES.values(), ids=FAMILIES)


def rounding(cost):
    return 1e-6 * (1 + abs(cost))


def assert_sound(hidden, solution, interval):
    lower, upper = interval
    slack = rounding(upper)
    assert solution.lower <= solution.upper == solution.cost
    assert solution.lower <= upper + slack
    assert solution.upper >= lower - slack
    assert solution.fully_observed == pytest.approx(oracle.fully_observed_cost(hidden), abs=slack)
    assert solution.lower >= solution.fully_observed - slack


@EACH_FAMILY
def test_the_bracket_and_its_policy(problems):
    @settings(max_examples=8)
    @given(problems)
    def check(hidden):
        interval = oracle.optimal_interval(hidden)
        solution = solve(hidden, tolerance=1e-3 * (1 + abs(interval[1])), time_limit=0.3)
        assert_sound(hidden, solution, interval)
        assert_estimates(simulate(hidden, solution.policy, steps=60_000), solution.cost)

    check()


COARSE = {"levels": 4, "rate_steps": 2, "idle_wear": 6, "full_wear": 25, "wear_sd": 14}
COARSE |= {"reading_sd": 20, "preventive_cost": 2, "corrective_cost": 20}


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("inspected", {"units": 1, "required": 1, "downtime_penalty": 200}),
        ("inspected", {"units": 2, "discount": 0.6}),
        ("single-unit", COARSE | {"horizon": 4, "revenue": 3}),
        ("cbmp", COARSE | {"planning_time": 1, "revenue": 6}),
        ("load-sharing", COARSE | {"levels": 3, "rate_steps": 1, "target": 1, "setup_cost": 1}),
    ],
)
def test_the_bracket_closes_where_hiding_the_wear_costs_something(name, parameters):
    hidden = problem(name, **parameters)
    interval = oracle.optimal_interval(hidden)
    tolerance = 0.012 * interval[1]
    solution = solve(hidden, tolerance=tolerance, max_iterations=10, time_limit=3600)
    assert_sound(hidden, solution, interval)
    assert solution.upper - solution.lower <= tolerance
    assert solution.lower > solution.fully_observed + tolerance
    assert_estimates(simulate(hidden, solution.policy, steps=300_000), solution.cost)


@EACH_FAMILY
def test_a_policy_on_the_latest_readings_is_evaluated_exactly(problems):
    @settings(max_examples=8)
    @given(problems, SEEDS)
    def check(hidden, seed):
        solution = solve(hidden, tolerance=1e9)
        for off_grid in (False, True):
            policy = strategies_hidden.random_policy(hidden, seed + off_grid, off_grid=off_grid)
            result = evaluate(hidden, policy, solution=solution, steps=5000)
            exact = oracle.policy_cost(hidden, policy)
            # The bracket is on the rate grid's optimum, which rates between its steps can beat.
            assert off_grid or solution.lower <= exact + rounding(exact)
            if result.method == "exact":
                assert result.cost == pytest.approx(exact, abs=rounding(exact))
            else:
                assert oracle.has_several_long_runs(hidden, policy)

    check()
