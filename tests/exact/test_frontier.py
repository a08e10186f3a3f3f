"""The frontier against the linear program over all randomised policies."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

from brute_force_tables import Tables, station
from cbmp_exact import FrontierPoint, Solution, frontier, solve, statistics
from cbmp_exact._evaluation import exact_cost
from cbmp_exact._frontier.pricing import priced
from cbmp_gym import InputError, problem

GRID = {"levels": 10, "rate_steps": 2, "full_wear": 15, "wear_sd": 10, "rounding": "mean"}
SMALL = problem("parallel", units=3, required=2, downtime_penalty=5)


def least_cost(plant, most_unavailable):
    """A variable for the long-run share of each pair of a state and an action."""
    state, cost, moves = Tables(plant).pairs()
    short = [*Tables(plant.replace(shortage_penalty=plant.shortage_penalty + 1)).pairs()][1] - cost
    balance = np.vstack([(np.eye(moves.shape[1])[state] - moves).T, np.ones(len(cost))])
    return optimize.linprog(
        cost, [short], [most_unavailable], balance, np.eye(len(balance))[-1]
    ).fun


@pytest.mark.parametrize("limit", [0.1, 0.6, 0.8, 0.9, 0.95])
def test_the_bound_is_the_best_randomised_policys_cost(limit):
    plant = problem("custom", **station() | {"shortage_cost": 1.5})
    found, best = frontier(plant, availability=limit), least_cost(plant, 1 - limit)
    assert found.met
    assert found.availability >= limit
    assert found.lower - 1e-9 <= best <= found.cost + 1e-9
    assert found.lower == pytest.approx(best, rel=2e-5)
    assert Tables(plant).cost_of(found.policy) == pytest.approx(found.cost)
    for point in frontier(plant).points:
        assert point.cost == pytest.approx(least_cost(plant, 1 - point.availability), rel=1e-5)


@pytest.mark.parametrize(
    "plant",
    [
        problem("custom", **station()),
        problem("custom", kinds=[station()["kinds"][0] | {"count": 1}], shortage_cost=1),
        problem("cbmp", **GRID, revenue=5, period=0.5, running_cost=0.1),
        problem("cbmp", **GRID, revenue=5),
        problem("load-sharing", **GRID, period=0.5, spares=1, holding_cost=1, corrective_time=1),
        problem("load-sharing", **GRID, surplus_bonus=0.1, demand=[1, 0.5]),
        SMALL,
    ],
    ids=lambda plant: plant.name,
)
def test_prices_add_to_any_policys_cost(plant):
    policy = solve(plant).policy
    found, system = statistics(plant, policy), priced(plant.system, 0.5, 30, 7)
    expected = 0.5 * found.cost + 30 * (1 - found.availability) + 7 * found.failure_rate
    assert exact_cost(system, lambda states: policy(states)) == pytest.approx([expected] * 2)
    points = frontier(plant, against="failure_rate", points=4).points
    assert points[0].cost == pytest.approx(found.cost)
    assert (np.diff([[x.cost, -x.failure_rate] for x in points], axis=0) > 0).all()


def test_a_limit_on_failures_in_any_units():
    found = frontier(SMALL, max_failure_rate=0.02)
    assert found.lower <= found.cost
    assert found.failure_rate <= 0.02 < found.points[0].failure_rate
    costs = "preventive_cost", "corrective_cost", "setup_cost", "downtime_penalty"
    dear = SMALL.replace(**{name: 1e6 * getattr(SMALL, name) for name in costs})
    assert frontier(dear, max_failure_rate=0.02).cost == pytest.approx(1e6 * found.cost)


def test_a_limit_out_of_reach_gets_the_best_that_is_not():
    # With one life in ten ended by a shock, and a period to repair it, at most 10 of 11 work.
    moves = [[0.8, 0.1, 0.1, 0], [0, 0.5, 0.5, 0], [0, 0, 1, 0], [1, 0, 0, 0]]
    repairs = [{"cost": 9, "allowed": [1]}, {"cost": 1, "leads_to": 3}]
    kind = {"transitions": moves, "output": [1, 1, 0, 0], "busy": [3], "repairs": repairs}
    found = frontier(problem("custom", kinds=[kind]), availability=0.99)
    assert (found.met, found.lower) == (False, None)
    assert (found.availability, found.cost) == pytest.approx((10 / 11, 10 / 11))


@pytest.mark.parametrize(
    ("plant", "limit"),
    [
        (
            problem("load-sharing-redundant", levels=25, rate_steps=4, rounding="mean"),
            {"availability": 1 - 1e-9},
        ),
        (problem("cbmp", levels=50, rate_steps=5, rounding="mean"), {"availability": 1 - 1e-9}),
        (problem("parallel", units=3, failure_level=10), {"max_failure_rate": 1e-9}),
    ],
)
def test_a_tiny_risk_is_met_at_about_the_least_cost(plant, limit):
    found = frontier(plant, **limit)
    assert found.lower <= found.cost < 1.1 * found.lower
    assert len(frontier(plant).points) > 5


def test_a_saved_point(tmp_path):
    found = frontier(SMALL, availability=0.999)
    found.save(tmp_path / "policy.npz")
    for path in (tmp_path / "policy.npz", Path(__file__).parent / "frontier-point-v1.npz"):
        point = FrontierPoint.load(path)
        assert point.summary() == pytest.approx(found.summary())
        assert statistics(point.problem, point.policy).cost == pytest.approx(found.cost)
        with pytest.raises(InputError, match="not a solution"):
            Solution.load(path)


@pytest.mark.parametrize(
    ("plant", "limits", "message"),
    [
        (SMALL, {"availability": 99}, "availability"),
        (SMALL, {"availability": 0.9, "max_failure_rate": 1}, "only one"),
        (SMALL.replace(discount=0.9), {}, "long-run"),
        (problem("single-unit"), {}, "long-run"),
        (problem("load-sharing", reading_sd=5), {}, "hidden"),
        (problem("load-sharing", target=0), {}, "Set target"),
        (problem("load-sharing", shortage_before_repair=True), {}, "corrective_time"),
    ],
)
def test_what_has_no_frontier(plant, limits, message):
    with pytest.raises(InputError, match=message):
        frontier(plant, **limits)
