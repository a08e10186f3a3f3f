"""The real solver and evaluator against the oracle, on instances full of edge cases."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brute_force
import cbmp_gym
import strategies
from cbmp_agents import baseline
from cbmp_agents._baselines import common_rate_steps
from cbmp_exact import evaluate, solve
from cbmp_exact._evaluation import tables
from cbmp_exact._evaluation.costs import exact_cost
from cbmp_exact._gamma import chain as chain_module
from cbmp_exact._gamma import coarse_start
from cbmp_exact._mdp import long_run
from cbmp_exact._mdp.long_run import LongRun
from cbmp_exact._solver.optimum import solve_system
from cbmp_exact._utils import resources

SEEDS = st.integers(0, 2**32 - 1)
AVERAGE_COST = strategies.average_cost_problems() | strategies.average_cost_plants()
POLICY_KINDS = st.fixed_dictionaries(
    {
        "symmetric": st.booleans(),
        "off_grid": st.booleans(),
        "maintenance": st.sampled_from([0.5, 0.1, 0.0, 1.0]),
        "idling": st.sampled_from([0.1, 0.0, 0.5]),
    }
)


def assert_brackets(interval, truth, width=1e-6, share=3e-11):
    lower, upper = interval
    oracle_error = 1e-8 + 1e-13 * abs(truth)
    assert lower - oracle_error <= truth <= upper + oracle_error
    assert upper - lower <= max(width, share * abs(truth))


def assert_solves(problem):
    optimum = brute_force.optimal_cost(problem)
    for solution, share in ((solve(problem, tolerance=1e-6), 3e-11), (solve(problem), 1.001e-7)):
        for truth in (optimum, brute_force.policy_cost(problem, solution.policy)):
            assert_brackets((solution.lower, solution.upper), truth, share=share)


@pytest.mark.parametrize(
    "problems",
    [
        strategies.single_unit_problems(),
        strategies.cbmp_problems(),
        strategies.load_sharing_problems(),
        strategies.parallel_problems(),
        strategies.load_sharing_problems(planning_time=0),
        strategies.load_sharing_problems(surplus_bonus=2),
        strategies.load_sharing_problems(units=2, target=1.37),
        strategies.load_sharing_problems(idle_wear=0),
        strategies.load_sharing_problems(wear_sd=0),
        strategies.cbmp_problems(wear_sd=0),
        strategies.load_sharing_problems(period=0.25),
        strategies.load_sharing_problems(rounding="mean"),
        strategies.single_unit_problems(rounding="mean"),
        strategies.cbmp_plants(features={"wear_curve", "demand"}, rounding="mean"),
    ],
    ids=[
        *["single-unit", "cbmp", "load-sharing", "parallel", "no-planning", "bonus"],
        *["off-grid-target", "no-idle-wear", "no-volatility", "cbmp-no-volatility", "period"],
        *["mean-rounding", "mean-rounding-fixed-date", "mean-rounding-curve"],
    ],
)
def test_the_optimum_and_its_policy(problems):
    settings(max_examples=25)(given(problems)(assert_solves))()


@pytest.mark.parametrize(
    "plants",
    [
        strategies.single_unit_plants(),
        strategies.cbmp_plants(),
        strategies.load_sharing_plants(),
        strategies.parallel_plants(),
        strategies.load_sharing_plants(units=3),
        strategies.load_sharing_plants(planning_time=0),
    ],
    ids=["single-unit", "cbmp", "load-sharing", "parallel", "three-units", "no-planning"],
)
def test_the_optimum_of_a_plant_and_its_policy(plants):
    settings(max_examples=40)(given(plants)(assert_solves))()


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("load-sharing", {"levels": 4, "rate_steps": 26, "full_wear": 20, "wear_sd": 15}),
        (
            "load-sharing",
            {"units": 3, "levels": 2, "rate_steps": 9, "full_wear": 20, "wear_sd": 15},
        ),
        ("parallel", {"units": 8, "required": 6, "failure_level": 1, "wear_rate": 0.2}),
        ("parallel", {"units": 9, "failure_level": 1, "crew": 1, "wear_rate": [0.1, 0.3, 0.1] * 3}),
        (
            "load-sharing",
            {"units": 3, "levels": 2, "rate_steps": 9, "full_wear": [20, 30, 20], "wear_sd": 15}
            | {"capacity": [1, 0.7, 1], "wear_curve": [2, 0.5, 1]},
        ),
    ],
)
def test_more_rates_or_units_than_one_vector_holds(name, changes):
    assert_solves(cbmp_gym.problem(name, **changes))


@settings(max_examples=40)
@given(
    strategies.load_sharing_problems(units=3)
    | strategies.parallel_problems(units=4)
    | strategies.average_cost_plants()
)
def test_the_optimum_on_threads(problem):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(resources, "WORTH_A_THREAD", 0)
        patch.setattr(resources, "thread_count", lambda: 3)
        assert_solves(problem)


@settings(max_examples=40)
@given(
    strategies.load_sharing_problems(units=2)
    | strategies.load_sharing_problems(units=3)
    | strategies.load_sharing_plants()
)
def test_the_optimum_from_a_coarser_grid(problem):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(coarse_start, "FEWEST_LEVELS", 1)
        patch.setattr(coarse_start, "LEAST_WEAR", 0)
        assert_solves(problem)


@settings(max_examples=120)
@given(strategies.load_sharing_problems() | strategies.load_sharing_plants())
def test_maintenance_under_equal_load(problem):
    rule, production = brute_force.equal_load(problem), partial(common_rate_steps, problem.system)
    solution = solve_system(problem.system, production=production)
    for truth in (
        brute_force.optimal_cost(problem, rule),
        brute_force.policy_cost(problem, solution.policy),
    ):
        assert_brackets((solution.lower, solution.upper), truth, share=1.001e-7)


@pytest.mark.parametrize("planning_time", [0, 1, 2])
@pytest.mark.parametrize(("wear_sd", "cost"), [(1.0, -0.25), (0.3, -0.25), (0.0, 0.0)])
def test_equal_load_waits_for_a_rare_failure_that_pays(wear_sd, cost, planning_time):
    # Three units meet the target at half rate. Two must run at full rate, with 0.5 to spare, and
    # then hardly wear either. Without volatility nothing ever wears, so the bonus is out of reach.
    grid = {"units": 3, "levels": 2, "rate_steps": 2, "target": 1.5, "full_wear": 15}
    grid |= {"idle_wear": 13, "wear_sd": wear_sd, "planning_time": planning_time}
    problem = cbmp_gym.problem("load-sharing", surplus_bonus=0.5, **grid)
    lower, upper = exact_cost(problem.system, baseline(problem, "equal-load"))
    assert (lower, upper) == pytest.approx((cost, cost), abs=1e-7)


@settings(max_examples=400)
@given(strategies.problems() | strategies.plants(), SEEDS, POLICY_KINDS)
def test_the_cost_of_any_policy(problem, seed, kind):
    policy = strategies.random_policy(problem, seed, **kind)
    result = evaluate(problem, policy)
    assert result.method == "exact"
    assert_brackets(result.interval, brute_force.policy_cost(problem, policy), 1e-7, 1e-8)
    assert kind["off_grid"] or result.interval[1] >= result.bound


@settings(max_examples=80)
@given(strategies.load_sharing_problems() | strategies.load_sharing_plants(), SEEDS, POLICY_KINDS)
def test_the_cost_by_direct_sums(problem, seed, kind):
    policy = strategies.random_policy(problem, seed, **kind)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chain_module, "MOST_SHARED_RATES", 0)
        truth = brute_force.policy_cost(problem, policy)
        assert_brackets(exact_cost(problem.system, policy), truth, share=1e-8)


@settings(max_examples=250)
@given(AVERAGE_COST, SEEDS, POLICY_KINDS, st.booleans())
def test_the_occupancy_of_any_policy(problem, seed, kind, by_elimination):
    policy = strategies.random_policy(problem, seed, **kind)
    table = tables.tabulate(problem.system, policy)
    expected = np.zeros(len(table.chain.cost))
    for (countdown, levels, *phase), share in brute_force.policy_occupancy(problem, policy).items():
        layer = sum(phase) * problem.system.stages + countdown
        expected[layer * table.space.size + table.space.rank(np.array([levels]))[0]] += share
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(long_run, "_MOST_RESTARTS" if by_elimination else "_FEW_STATES", 0)
        occupancy = LongRun(table.chain).occupancy
    np.testing.assert_allclose(occupancy, expected, atol=1e-9)


@settings(max_examples=120)
@given(AVERAGE_COST, SEEDS, POLICY_KINDS)
def test_pushing_signed_mass_is_the_transpose_of_sweeping(problem, seed, kind):
    chain = tables.tabulate(problem.system, strategies.random_policy(problem, seed, **kind)).chain
    mass, values, cost = np.random.default_rng(seed).normal(size=(3, len(chain.cost)))
    periods, arrived = chain.push(mass)
    assert periods @ cost + arrived @ values == pytest.approx(mass @ chain.sweep(values, cost))
