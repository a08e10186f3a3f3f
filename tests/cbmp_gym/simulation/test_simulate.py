"""Simulated costs and their intervals against closed forms."""

import numpy as np
import pytest
from scipy import stats

from cbmp_gym import Decisions, InputError, problem, simulate
from cbmp_gym._simulation.runs import sample_path

CLOCKWORK = {"wear_sd": 0, "idle_wear": 0, "full_wear": 10, "wear_exponent": 1}


def threshold(level, rate=1.0):
    def policy(states):
        worn = states.wear >= level
        return Decisions(rate, worn.any(axis=1) & (states.countdown == 0), worn)

    return policy


def blocks(length):
    policy = threshold(np.inf)
    policy.block_length = length
    return policy


def contains(estimate, cost):
    return estimate.interval[0] <= cost <= estimate.interval[1]


def failure_chance(periods):
    """Of a new `cbmp` unit at full rate, on the continuous process."""
    return stats.gamma(periods / 4, scale=6).sf(100)


CLOSED_FORMS = {
    # Each level lasts 2 periods on average, and a failed unit is replaced at once.
    "renewal": (
        problem("parallel", units=1, failure_level=3, trials=1, wear_rate=0.5),
        threshold(3),
        "grid",
        (300 + 4 + 11) / 6,
    ),
    "periodic": (problem("cbmp", **CLOCKWORK), threshold(30), "grid", 20 / 7),
    "fixed date": (
        problem("single-unit", horizon=4, failure_level=3),
        threshold(np.inf),
        "continuous",
        2
        + 4 * stats.gamma(4 * 0.128, scale=6.25).sf(3)
        + 0.1 * sum(stats.gamma(time * 0.128, scale=6.25).sf(3) for time in (1, 2, 3)),
    ),
}


@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_intervals_cover_the_cost_95_times_in_100(case):
    system, policy, wear, cost = CLOSED_FORMS[case]
    runs = [simulate(system, policy, seed=seed, steps=3000, wear=wear) for seed in range(200)]
    # A true 95% interval leaves this range less than once in 500.
    assert 179 <= sum(contains(run, cost) for run in runs) <= 199
    errors = np.array([run.cost for run in runs]) - cost
    assert abs(errors.mean()) < 3.5 * stats.sem(errors)
    assert all(run.reliable for run in runs)


@pytest.mark.parametrize("length", [2, 45])
def test_block_policies_keep_their_dates_whatever_the_planning_time(length):
    run = simulate(problem("cbmp", revenue=0), blocks(length), steps=300_000, wear="continuous")
    width = run.interval[1] - run.interval[0]
    assert run.cost == pytest.approx((20 + 80 * failure_chance(length)) / length, abs=width)
    assert width < 0.05 * run.cost


def test_costs_are_per_time_unit_and_terms_add_up():
    unit = problem("cbmp", **CLOCKWORK, period=0.5, planning_time=0)
    run = simulate(unit, threshold(50, rate=0.5), steps=32 * 200)
    assert run.terms == pytest.approx({"preventive": 2, "corrective": 0, "lost_revenue": 0.5})
    assert run.cost == pytest.approx(2.5)
    assert contains(run, 2.5)
    assert run.steps == 32 * 200


def test_the_warm_up_grows_until_a_slow_unit_has_failed():
    run = simulate(problem("cbmp", **CLOCKWORK), threshold(np.inf, rate=0.04), steps=1000)
    assert run.reliable
    assert run.cost == pytest.approx(1)


def test_a_run_that_never_settles_says_so():
    unit = problem("cbmp", **CLOCKWORK)
    run = simulate(unit, threshold(np.inf, rate=1e-4), steps=1000, wear="continuous")
    assert not run.reliable
    assert "not settled" in run.note


def test_an_unseen_ruinous_shortage_widens_the_interval():
    run = simulate(problem("load-sharing-redundant"), threshold(40, 1.0), steps=100_000)
    assert not run.reliable
    assert "shortage occurred in 0" in run.note
    # With no sighting in n periods, the chance may be as high as 3.69 / n.
    assert run.interval[1] > run.cost + 3.68 * 1e6 / run.steps


def test_intervals_cover_a_penalty_that_most_runs_miss():
    # At most one failure in each block, and no other cost that varies.
    unit = problem("cbmp", failure_level=30, revenue=0, corrective_cost=1e6, planning_time=0)
    chance = stats.gamma(1 / 4, scale=6).sf(30)
    runs = [simulate(unit, blocks(1), seed=s, steps=3000, wear="continuous") for s in range(100)]
    assert sum(contains(run, 20 + (1e6 - 20) * chance) for run in runs) >= 90
    assert not any(run.reliable for run in runs)


@pytest.mark.parametrize(
    ("name", "level", "rate"),
    [("single-unit", 0, 0.3), ("cbmp", 40, 1), ("load-sharing", 40, 0.8), ("parallel", 1, 1)],
)
def test_ordinary_runs_are_reliable_even_when_failures_are_rare(name, level, rate):
    run = simulate(problem(name), threshold(level, rate), steps=200_000)
    assert run.reliable
    assert run.interval[1] - run.interval[0] < 0.03 * run.cost


def test_a_seed_fixes_the_noise_whatever_the_policy():
    fleet = problem("load-sharing", idle_wear=0, wear_exponent=1)
    fast, slow = (
        sample_path(fleet.system, threshold(np.inf, rate), periods=5, seed=2, wear="continuous")
        for rate in (0.8, 0.4)
    )
    assert fast.states.wear == pytest.approx(2 * slow.states.wear)
    first, second, third = (simulate(fleet, threshold(60), seed=s, steps=1) for s in (1, 2, 1))
    assert first == third != second


def test_a_sample_path_records_each_period():
    path = sample_path(
        problem("cbmp", **CLOCKWORK, planning_time=2).system, threshold(90), periods=12
    )
    assert path.states.wear[8:, 0].tolist() == [80, 90, 100, 100, 10]
    assert path.rates[9:, 0].tolist() == [1, 0, 1]
    assert np.flatnonzero(path.visited).tolist() == np.flatnonzero(path.maintained).tolist() == [11]
    assert path.costs["corrective"][10:].tolist() == [0, 100]
    assert len(sample_path(problem("single-unit").system, threshold(0)).rates) == 99


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem": "parallel"}, "Expected a problem"),
        ({"policy": "optimal"}, "Expected a policy"),
        ({"policy": lambda _: 1}, "returned int"),
        ({"policy": lambda _: Decisions(np.nan)}, "NaN"),
        ({"policy": lambda _: Decisions(maintain=[1, 0])}, "maintain has shape"),
        ({"policy": blocks(3)}, "cbmp only"),
        ({"steps": 0}, "steps cannot be 0"),
        ({"seed": 0.5}, "seed cannot be 0.5"),
        ({"wear": "gamma"}, "Unknown wear"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(**{"problem": problem("parallel"), "policy": threshold(3), **changes})


def test_an_interval_allows_for_a_rare_escape_from_failure():
    # One run in 5,000 ends unfailed, and these 1,000 runs meet none.
    matrix = [[2e-4, 1 - 2e-4], [0, 1]]
    unit = problem("single-unit", levels=1, rate_steps=1, horizon=1, wear_matrix=[matrix] * 2)
    estimate = simulate(unit, lambda _: Decisions(), steps=1000)
    assert estimate.interval[0] < 6 - 4 * 2e-4 < estimate.cost == 6
