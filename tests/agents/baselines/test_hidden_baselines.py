"""The baselines where wear is hidden."""

from itertools import product

import numpy as np
import pytest

from cbmp_agents import baseline, baseline_names
from cbmp_agents._baselines.inspections import _Periodic
from cbmp_exact import TooLargeError, evaluate, solve, to_matrices
from cbmp_exact._evaluation import exact_cost
from cbmp_gym import Decisions, problem, simulate
from cbmp_gym._engine import memory_stepper
from cbmp_gym._system import decide

COARSE = {"levels": 4, "rate_steps": 2, "full_wear": 30, "wear_sd": 20, "reading_sd": 25}
GAUGES = [
    problem("cbmp", **COARSE, revenue=30, planning_time=2, demand=[1, 0.3]),
    problem("load-sharing", **COARSE, target=1, preventive_cost=[4, 6]),
    problem("load-sharing", **COARSE | {"levels": 3}, units=3, crew=1, planning_time=0, target=1.5),
]


@pytest.mark.parametrize(
    ("required", "nothing"), [(1, 258.9071), (2, 683.647), (3, 1275.0609), (4, 2082.5099)]
)
def test_doing_nothing_costs_what_is_published(required, nothing):
    plant = problem("inspected", required=required)
    for policy in (baseline(plant, "do-nothing"), lambda _: Decisions()):
        assert exact_cost(plant.system, policy) == pytest.approx((nothing, nothing), abs=1e-4)


@pytest.mark.parametrize(("units", "interval", "threshold"), [(3, 1, 1), (3, 3, 2), (30, 2, 0)])
def test_the_periodic_rule_costs_what_it_says(units, interval, threshold):
    plant = problem("inspected", units=units, required=units * 2 // 3)
    rule = _Periodic(interval, threshold)
    cost = exact_cost(plant.system, rule)[1]
    estimate = simulate(plant, rule, steps=100_000)
    assert cost == pytest.approx(estimate.cost, abs=np.ptp(estimate.interval))
    if interval == 1:
        assert exact_cost(plant.system, lambda states: rule(states))[1] == pytest.approx(cost)


def test_the_periodic_rule_is_tuned():
    plant = problem("inspected", units=3)
    costs = {
        rule: exact_cost(plant.system, _Periodic(*rule))[1]
        for rule in product(range(1, 9), range(3))
    }
    assert tuple(baseline(plant, "periodic").tuned.values()) == min(costs, key=costs.get)


def test_with_perfect_free_inspections_trusting_them_is_optimal():
    perfect = {
        "reading_matrix": np.eye(3),
        "inspection_cost": 0,
        "setup_cost": 0,
        "repair_success": 1,
    }
    # A unit that has just been replaced shows nothing, and here it is then sure to be worn.
    wear = [[0, 1, 0], [0, 0.7, 0.3], [0, 0, 1]]
    plant = problem("inspected", units=2, required=1, start=[0, 1, 0], wear_matrix=wear, **perfect)
    solution = solve(plant)
    assert solution.cost == pytest.approx(solution.fully_observed, rel=2e-3)
    trusting = evaluate(plant, baseline(plant, "trust-reading"), solution=solution)
    assert trusting.method == "exact"
    assert trusting.cost == pytest.approx(solution.fully_observed)


def test_qmdp_under_inspections_is_optimal_when_nothing_is_uncertain():
    certain = {"wear_matrix": [[0, 1, 0], [0, 0, 1], [0, 0, 1]], "repair_success": 1}
    plant = problem("inspected", units=3, start=[[1, 0, 0], [0, 1, 0], [0, 0, 1]], **certain)
    solution = solve(plant)
    result = evaluate(plant, baseline(plant, "qmdp"), solution=solution, steps=100_000)
    assert result.cost == pytest.approx(solution.fully_observed, rel=1e-3)


@pytest.mark.parametrize("plant", GAUGES)
def test_qmdp_under_a_gauge_takes_the_least_expected_informed_cost(plant):
    system, seen = plant.system, plant.replace(reading_sd=0)
    model = to_matrices(seen)
    values = solve(seen).values(model.states)
    by_action = model.costs + np.column_stack([moves @ values for moves in model.transitions])
    policy, stepper, rng = (
        baseline(plant, "qmdp"),
        memory_stepper(system, 20),
        np.random.default_rng(0),
    )
    stepper.begin(slice(None), rng)
    levels = system.to_levels(model.states.wear)
    for _ in range(12):
        states = stepper.seen()
        chosen = decide(system, policy, states)
        probabilities = states.belief[:, np.arange(system.units), levels].prod(axis=2)
        probabilities *= model.states.countdown == states.countdown[:, None]
        probabilities *= model.states.demand == states.demand[:, None]
        same = np.isclose(chosen.rates[:, None], model.actions.rates).all(axis=2)
        same &= chosen.schedule[:, None] == model.actions.schedule
        same &= (chosen.maintain[:, None] == model.actions.maintain).all(axis=2)
        costs = probabilities @ by_action
        assert costs[same] == pytest.approx(costs.min(axis=1), abs=1e-5)
        stepper.step(chosen, rng)


@pytest.mark.parametrize(
    "plant",
    [
        *GAUGES[:2],
        problem("single-unit", **COARSE, horizon=4, revenue=2),
        problem("inspected", units=2),
    ],
)
def test_no_baseline_beats_the_bound_and_exact_costs_agree_with_simulation(plant):
    solution, names = solve(plant, max_iterations=4, cache=True), baseline_names(plant)
    assert names[:3] == ("optimal", "trust-reading", "qmdp")
    for name in names:
        policy = baseline(plant, name)
        result, plain = evaluate(plant, policy, steps=20_000), simulate(plant, policy, steps=20_000)
        assert result.method == ("simulation" if name == "qmdp" else "exact")
        assert result.interval[1] >= solution.lower
        assert result.cost == pytest.approx(plain.cost, abs=np.ptp(plain.interval))


def test_a_fleet_keeps_the_rules_that_need_no_solution():
    many = problem("inspected", units=50, required=40)
    assert evaluate(many, baseline(many, "periodic")).method == "exact"
    for plant in (many, problem("load-sharing", units=6, reading_sd=5)):
        with pytest.raises(TooLargeError):
            baseline(plant, "qmdp")
