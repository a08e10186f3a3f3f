"""The allowance for rounding against wider floats, and optima that are as good as zero."""

import numpy as np
import pytest
from scipy import optimize

from cbmp_agents import baseline
from cbmp_exact import ConvergenceError, evaluate, lower_bound, solve
from cbmp_exact._mdp import SHORT_SUM, rounding_error
from cbmp_exact._solver import method_for, solve_system
from cbmp_gym import InputError, problem

# With constant values the expectation is known, and the errors of its terms share one sign.
CONSTANT = 1 / 3


@pytest.mark.parametrize("careful", [False, True])
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("parallel", {"units": 64, "failure_level": 3}),
        ("parallel", {"units": 200, "failure_level": 2, "trials": 2}),
        ("parallel", {"units": 24, "failure_level": 2, "wear_rate": [0.3, 0.9] * 12}),
        ("cbmp", {}),
        ("load-sharing", {"full_wear": 40, "wear_sd": 20}),
        ("load-sharing", {"levels": 30, "wear_curve": [1, 4], "demand": [1, 0.5]}),
    ],
)
def test_a_step_errs_by_less_than_its_allowance(name, changes, careful):
    model = method_for(problem(name, **changes).system).model(careful=careful)
    values = np.full(model.states, 1e9 * CONSTANT)
    step = model.improve(values.copy())
    chain = step.chain()
    assert np.abs(step.values - chain.cost - values).max() <= rounding_error(
        values, model.roundings
    )
    assert np.abs(chain.step(values) - values).max() <= rounding_error(values, chain.roundings)


def test_a_fixed_allowance_would_not_hold():
    system = problem("parallel", units=200, failure_level=2, trials=2).system
    model = method_for(system).model()
    values = np.full(model.states, CONSTANT)
    error = np.abs(model.improve(values.copy()).produce - values).max()
    assert error > rounding_error(values, SHORT_SUM)


@pytest.mark.parametrize(
    ("name", "changes", "tolerance"),
    [
        ("cbmp", {"levels": 500}, 1e-11),
        ("single-unit", {"levels": 500}, 1e-10),
        ("parallel", {"units": 20, "required": 15, "failure_level": 3}, 2e-10),
    ],
)
def test_slower_sums_meet_a_tolerance_that_the_quick_ones_cannot(name, changes, tolerance):
    instance = problem(name, **changes)
    tight, usual = solve(instance, tolerance=tolerance), solve(instance)
    assert usual.lower <= tight.cost <= usual.upper
    assert tight.upper - tight.lower <= tolerance


STILL = {"full_wear": 1, "idle_wear": 0.1, "wear_sd": 0.1, "planning_time": 0, "rate_steps": 5}
STILL |= {"levels": 40, "crew": 1, "surplus_bonus": 0.1}


def test_a_rule_whose_best_cost_is_zero():
    still = problem("load-sharing", **STILL)
    assert evaluate(still, baseline(still, "equal-load")).cost == pytest.approx(0, abs=1e-9)


def test_a_rules_best_cost_is_not_called_the_optimum():
    system = problem("load-sharing", levels=20).system
    with pytest.raises(ConvergenceError, match="best cost under this rule") as caught:
        solve_system(system, max_iterations=1, production=lambda levels, _: 0 * levels + 16)
    assert "optimum" not in str(caught.value)


def test_an_optimum_that_rounding_creates_is_not_chased():
    slow = problem(
        "load-sharing",
        **{"full_wear": [1, 1.5], "idle_wear": 0.1, "wear_sd": 0.3, "wear_exponent": 3, "crew": 1},
        **{"planning_time": 2, "rate_steps": 10, "levels": 40, "wear_curve": [3, 1], "target": 1.2},
        demand=[1, 1, 1, 1, 1, 0, 0],
    )
    solution = solve(slow, max_iterations=30)
    assert 0 <= solution.lower <= solution.upper < 1e-6


def test_a_failure_of_highs_is_reported(monkeypatch):
    failure = optimize.OptimizeResult(success=False, message="Numerical difficulties.")
    monkeypatch.setattr(optimize, "linprog", lambda *_, **__: failure)
    plant = problem("load-sharing", levels=11, rate_steps=3, capacity=[1, 2])
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="HiGHS failed.*still holds"):
            assert lower_bound(plant) <= solve(plant).upper


@pytest.mark.parametrize("name", ["optimal", "threshold"])
def test_a_policy_that_is_given_an_observation_says_what_to_do(name):
    parallel = problem("parallel")
    for policy in (solve(parallel).policy, baseline(parallel, name)):
        with pytest.raises(InputError, match="action_for"):
            policy(np.zeros(4, dtype=np.float32))
