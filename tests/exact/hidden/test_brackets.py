"""Brackets on hidden wear: published figures, stopping, files and the cache."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from cbmp_exact import (
    Solution,
    TooLargeError,
    evaluate,
    explain,
    lower_bound,
    solve,
    statistics,
    to_matrices,
)
from cbmp_exact._gauges.points import signals_of
from cbmp_exact._pomdp import BeliefPoints, Rounds
from cbmp_gym import Decisions, InputError, States, problem, simulate

FILES = Path(__file__).parent / "files"
COARSE = {"levels": 8, "rate_steps": 2, "full_wear": 20, "wear_sd": 12, "reading_sd": 20}
CASES = {
    "inspected": problem("inspected", units=2, required=1),
    "single-unit": problem("single-unit", **COARSE, horizon=5, revenue=1),
    "cbmp": problem("cbmp", **COARSE, revenue=20, planning_time=1),
    "load-sharing": problem("load-sharing", **COARSE, target=1),
}
each_case = pytest.mark.parametrize("name", CASES)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CBMP_CACHE_DIR", str(tmp_path / "cache"))


@pytest.mark.parametrize(
    ("required", "sarsop", "seen"),
    [(1, (53.3987, 53.7203), 28.4323), (2, (193.398, 193.466), 115.0381)],
)
def test_two_units_agree_with_sarsop(required, sarsop, seen):
    plant = problem("inspected", units=2, required=required, setup_cost=0, downtime_penalty=240)
    solution = solve(plant)
    assert solution.lower <= sarsop[1]
    assert sarsop[0] <= solution.upper == solution.cost <= 1.002 * solution.lower
    assert solution.fully_observed == pytest.approx(seen, abs=1e-4)
    assert lower_bound(plant) == pytest.approx(seen, abs=1e-4)


@given(st.integers(0, 2**32 - 1), st.integers(2, 150), st.integers(0, 40))
def test_a_mixture_is_always_the_belief_itself(seed, outcomes, count):
    rng, levels = np.random.default_rng(seed), np.arange(outcomes)

    def bumps(count):
        centres, widths = rng.uniform(0, outcomes, (count, 1)), rng.uniform(0.3, 20, (count, 1))
        shapes = np.exp(-(((levels - centres) / widths) ** 2)) * (rng.random(outcomes) < 0.95)
        shapes[np.arange(count), centres[:, 0].astype(int)] += 0.1
        return shapes / shapes.sum(axis=1, keepdims=True)

    points, beliefs = BeliefPoints(bumps(count), rng.random(count)), bumps(20) * rng.random((20, 1))
    weights = points.mix(beliefs)
    assert weights.min() >= 0
    assert np.abs(weights @ points.beliefs - beliefs).max() < 1e-14


def test_a_mixture_hides_as_much_as_it_can():
    points = BeliefPoints(np.array([[0.5, 0.5, 0], [0.2, 0.2, 0.6]]), np.array([1.0, 3.0]))
    assert points.mix(np.array([[0.4, 0.3, 0.3]]))[0] == pytest.approx([0.4, 0.5, 0.1, 0, 0])


@pytest.mark.parametrize("reading_sd", [3, 8, 30, 300])
def test_the_real_readings_can_be_drawn_from_the_signals(reading_sd):
    (kind,) = problem("cbmp", levels=60, reading_sd=reading_sd).system.kinds
    signals = signals_of(kind)
    revealed = 1 - signals.sum(axis=0)
    assert -1e-12 < revealed[:-1].min() <= revealed[:-1].max() < 0.02
    # Each reading is made of the signals, and of no more than is revealed.
    basis = np.vstack([signals, np.diag(revealed.clip(0))]).T
    for probabilities in kind.reading_probabilities.T[::7]:
        assert nnls(basis, probabilities, maxiter=10_000)[1] < 1e-7


def test_rounds_grow_and_then_fit_the_time_left():
    rounds = Rounds(10, 100, 2, 4)
    assert rounds.next_size(1.0) == 10
    rounds.record(10, 1.0)
    assert [rounds.next_size(seconds) for seconds in (60, 2.25, 1.2)] == [20, 15, None]
    rounds.record(100, 1.0)
    assert rounds.next_size(60) is None


@each_case
def test_rounds_only_narrow_and_the_tolerance_stops_them(name):
    first, later = (solve(CASES[name], max_iterations=rounds) for rounds in (1, 3))
    assert (
        first.fully_observed * (1 - 1e-6) <= first.lower < later.lower <= later.upper <= first.upper
    )
    assert solve(CASES[name], tolerance=1.001 * (first.upper - first.lower)).iterations == 1
    hurried = solve(CASES[name], time_limit=1e-9)
    assert hurried.iterations == 1
    assert hurried.lower <= later.upper
    assert later.lower <= hurried.upper < np.inf


@each_case
def test_no_bracket_depends_on_the_units(name):
    plant, money = CASES[name], ("_cost", "_penalty", "revenue", "_bonus")
    wear = ("idle_wear", "full_wear", "wear_sd", "failure_level", "reading_sd")
    changes = {
        key: (np.array(value) * (1e-7 if key.endswith(money) else 3e5)).tolist()
        for key, value in plant.parameters.items()
        if key.endswith(money) or key in wear
    }
    ours, theirs = (solve(one, max_iterations=2) for one in (plant, plant.replace(**changes)))
    assert (theirs.lower, theirs.upper) == pytest.approx(
        (1e-7 * ours.lower, 1e-7 * ours.upper), rel=1e-6
    )


@each_case
def test_solutions_of_version_1_and_of_today_open_whole(name, tmp_path):
    fresh = solve(CASES[name], max_iterations=2)
    fresh.save(tmp_path / "today.npz")
    today, stored = Solution.load(tmp_path / "today.npz"), Solution.load(FILES / f"{name}-v1.npz")
    kept = ("problem", "lower", "upper", "cost", "fully_observed", "iterations", "seconds")
    assert [getattr(today, key) for key in kept] == [getattr(fresh, key) for key in kept]
    runs = [simulate(CASES[name], one.policy, steps=60_000) for one in (fresh, today, stored)]
    assert runs[0] == runs[1]
    assert stored.cost == pytest.approx(runs[2].cost, abs=np.ptp(runs[2].interval))


@pytest.mark.parametrize(("name", "array"), [("inspected", "targets"), ("cbmp", "following0")])
@pytest.mark.parametrize(
    "damage", [lambda x: x + 10_000, lambda x: x[:0], lambda x: x[0].ravel()[0]]
)
def test_a_policy_that_points_nowhere_is_refused(name, array, damage, tmp_path):
    with np.load(FILES / f"{name}-v1.npz") as stored:
        np.savez(tmp_path / "bad.npz", **{**stored, array: damage(stored[array])})
        assert json.loads(stored["header"].tobytes())["version"] == 1
    with pytest.raises(InputError, match="does not fit its problem"):
        Solution.load(tmp_path / "bad.npz")


def test_evaluation_takes_the_narrowest_bracket_in_the_cache(cache):
    plant = CASES["inspected"]
    narrow = solve(plant, max_iterations=4, cache=True)
    assert not solve(plant, max_iterations=1, cache=True).cached
    assert solve(plant, max_iterations=4, cache=True).cached
    result = evaluate(plant, lambda _: Decisions())
    assert (result.optimum, result.bound, result.best_known) == (None, narrow.lower, narrow.upper)
    assert result.gap == pytest.approx(result.cost / narrow.lower - 1)
    assert result.gap_at_least == pytest.approx(result.cost / narrow.upper - 1)
    assert f"{np.floor(1e4 * result.gap_at_least) / 100:.2f}% to " in repr(result)


@each_case
def test_a_solved_policy_is_simulated_on_another_problem(name, cache):
    solution = solve(CASES[name], max_iterations=1, cache=True)
    own = evaluate(CASES[name], solution.policy)
    assert (own.method, own.cost) == ("exact", pytest.approx(solution.cost, rel=1e-6))
    other = CASES[name].replace(**{"setup_cost" if name == "inspected" else "preventive_cost": 3.5})
    solve(other, max_iterations=1, cache=True)
    assert evaluate(other, solution.policy, steps=5000).method == "simulation"


def test_past_the_solvers_reach_there_is_a_bound_or_a_note():
    def on_readings(states):
        return Decisions(0.8, states.wear.max(axis=1) > 70, states.wear > 50)

    fleet = problem("load-sharing", **COARSE, units=12)
    with pytest.raises(TooLargeError, match="cbmp evaluate"):
        solve(fleet)
    result = evaluate(fleet, on_readings, steps=20_000)
    assert (result.method, result.gap_at_least) == ("simulation", None)
    assert 0 < result.bound == lower_bound(fleet.replace(reading_sd=0)) < result.cost
    many = problem("inspected", units=40, required=30)
    result = evaluate(many, lambda states: Decisions(inspect=states.wear < 0), steps=5000)
    assert (result.method, result.bound, result.gap) == ("simulation", None, None)
    assert "no lower bound" in result.note


@pytest.mark.parametrize("name", ["inspected", "single-unit"])
def test_what_needs_the_true_wear_refuses(name):
    plant, policy = CASES[name], lambda _: Decisions()
    for job in (statistics, explain, lambda plant, _: to_matrices(plant)):
        with pytest.raises(InputError, match="needs the wear to be seen"):
            job(plant, policy)
    with pytest.raises(InputError, match="cannot resume"):
        solve(plant, checkpoint="never-written.npz")
    solution, states = solve(plant, max_iterations=1), States(np.zeros((1, plant.units)), [0], [0])
    with pytest.raises(InputError, match="no values by state"):
        solution.values(states)
    with pytest.raises(InputError, match="has memory"):
        solution.policy(states)
    with pytest.raises(InputError, match="time_limit is for hidden wear"):
        solve(problem("parallel"), time_limit=5)


@pytest.mark.filterwarnings("ignore::cbmp_gym.GridWarning")
def test_a_policy_whose_cost_has_a_wide_bracket_is_simulated():
    # Certain wear lets the controller settle into several routines. From new, it costs 0.9.
    certain = problem(
        "cbmp",
        levels=45,
        rate_steps=2,
        full_wear=25,
        idle_wear=2,
        wear_sd=0,
        reading_sd=60,
        preventive_cost=5,
        corrective_cost=40,
        demand=[1, 0.4, 1.3],
        planning_time=0,
    )
    solution = solve(certain, max_iterations=5)
    assert np.ptp(solution.policy.cost) > 0.01
    result = evaluate(certain, solution.policy, solution=solution, steps=100_000)
    assert result.method == "simulation"
    assert result.cost == pytest.approx(0.9, abs=0.005)
