"""Run to failure, the calendar, and the other baselines under repair times and spares."""

import numpy as np
import pytest

from brute_force_tables import station
from cbmp_agents import baseline, baseline_names
from cbmp_agents._baselines.plant_rules import _Calendar, _Dates
from cbmp_exact import evaluate, solve, statistics
from cbmp_gym import InputError, States, problem, simulate
from cbmp_gym._simulation import sample_path

GRID = {"levels": 10, "rate_steps": 2, "full_wear": 15, "wear_sd": 10, "rounding": "mean"}
REAL = {"shock_rate": 0.02, "overhaul_cost": 1, "spares": 1, "lead_time": 3, "running_cost": 0.1}
CERTAIN = {"wear_sd": 0, "full_wear": 10, "idle_wear": 0, "levels": 10, "rate_steps": 1}


@pytest.mark.parametrize(
    "plant",
    [
        problem("load-sharing", **GRID | REAL, target=1, corrective_time=2, preventive_time=1),
        problem("parallel", **REAL, units=3, crew=1),
        problem("cbmp", **GRID, revenue=5, shock_rate=0.02, running_cost=0.5),
        problem("single-unit", **GRID, revenue=5, horizon=8, shock_rate=0.02, running_cost=0.5),
    ],
    ids=lambda plant: plant.name,
)
def test_every_baseline_serves_the_options(plant):
    assert "relaxation" not in baseline_names(plant)
    for name in baseline_names(plant) + ("run-to-failure",) * (plant.name != "single-unit"):
        policy = baseline(plant, name)
        result, estimate = evaluate(plant, policy), simulate(plant, policy, steps=50_000)
        assert result.method == "exact"
        assert -1e-6 < result.gap < 3, name
        assert abs(estimate.cost - result.cost) <= np.ptp(estimate.interval) + 1e-9, name


def test_equal_load_by_the_general_method():
    plant = problem("load-sharing", **GRID, units=3, target=1.4, shock_rate=0.01, demand=[1, 0.5])
    # An overhaul this dear is never done, but it takes the problem from the quicker method.
    costs = [
        evaluate(x, baseline(x, "equal-load")) for x in (plant, plant.replace(overhaul_cost=99))
    ]
    assert costs[0].gap > 0.01
    assert costs[1].cost == pytest.approx(costs[0].cost)


def test_run_to_failure_under_certain_wear():
    plant = problem("load-sharing", **CERTAIN, units=1, target=1, corrective_time=3)
    found = statistics(plant, baseline(plant, "run-to-failure"))
    # Ten periods of work, one until the visit, and three of repair.
    assert (found.availability, found.failure_probability) == pytest.approx((10 / 14, 1))


def test_the_least_worn_take_the_extra_step():
    plant = problem("load-sharing", **GRID, units=3, target=2)
    wear = np.array([[50.0, 10, 30], [0, 100, 0], [100, 100, 0]])
    rates = baseline(plant, "run-to-failure")(States(wear, 0, 0)).rates
    assert (rates * (wear < 100)).tolist() == [[0.5, 1, 0.5], [1, 0, 1], [0, 0, 1]]


def test_dates_are_kept_whatever_fails_between():
    plant = problem("load-sharing", **CERTAIN, target=2, shock_rate=0.05, planning_time=0)
    path = sample_path(plant.system, _Calendar(_Dates(plant.system, 6, True, 1)), periods=100)
    dates = np.arange(100)[:, None] % 6 == [3, 0]
    dates[0], failed = False, path.states.wear[:-1] == 100
    assert (failed & ~dates).any()
    assert (path.maintained == dates | failed).all()


def test_the_best_calendar_under_certain_wear():
    plant = problem("load-sharing", **CERTAIN, target=2)
    rule = baseline(plant, "calendar")
    assert rule.tuned == {"interval": 9, "staggered": False}
    assert evaluate(plant, rule).cost == pytest.approx(solve(plant).cost, rel=0.01)


def test_a_date_does_not_wait_until_its_repair_is_allowed():
    moves = np.eye(5) * [0.9, 0.9, 0.9, 0.9, 1] + np.eye(5, k=1) * 0.1
    repairs = [{"cost": 1, "allowed": [3]}, {"cost": 20, "allowed": [4]}]
    system = problem("custom", kinds=[{"transitions": moves, "repairs": repairs}]).system
    path = sample_path(system, _Calendar(_Dates(system, 7, False, 1)), periods=500)
    on_a_date = (np.arange(500) % 7 == 0) & (path.states.wear[:-1, 0] == 3)
    assert on_a_date.any()
    assert ((path.maintained[:, 0] == 1) == on_a_date).all()


def test_tables_need_a_failure_that_can_be_repaired():
    plant = problem("custom", **station())
    assert statistics(plant, baseline(plant, "run-to-failure")).terms["service"] == 0
    assert baseline(plant, "calendar").tuned["repair"] in (1, 2)
    with pytest.raises(InputError, match="a repair that ends it"):
        baseline(problem("custom", kinds=station()["kinds"][1:]), "calendar")
