"""The general method against outside figures, an oracle, and the quicker methods."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import strategies
from brute_force_tables import Tables, TablesWithSpares, random_problem, with_spares
from cbmp_exact import Solution, TooLargeError, evaluate, explain, solve, statistics, to_matrices
from cbmp_exact._general import GeneralMethod, bellman, rates
from cbmp_exact._solver import method_for
from cbmp_gym import Decisions, States, problem, simulate, to_tables
from cbmp_gym._system import select

FILES = Path(__file__).parent / "files"
OPTIMA = json.loads((FILES / "optima.json").read_text())
MEAN = {"levels": 12, "rate_steps": 3, "rounding": "mean"}
OPTIONS = [
    {},
    {"shock_rate": 0.1},
    {"shock_rate": 0.2, "shock_curve": [0, 1, 3]},
    {"running_cost": 0.8, "running_cost_curve": [1, 0.5, 4], "shock_rate": 0.05},
]


@pytest.mark.parametrize("row", OPTIMA, ids=lambda row: f"{row['problem']} {row['cost']}")
def test_optima_from_an_independent_solver(row):
    instance = problem(row["problem"], **row["set"])
    solution = solve(instance)
    assert solution.cost == pytest.approx(row["cost"], abs=1e-6, rel=1e-7)
    result = evaluate(instance, solution.policy, solution=solution)
    assert (result.method, result.gap) == ("exact", pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize("discount", [None, 0.9])
@pytest.mark.parametrize("seed", range(60))
def test_random_tables_against_the_oracle(seed, discount, monkeypatch):
    # Small chains would all be listed.
    monkeypatch.setattr(bellman, "FEW_OUTCOMES", 32 * (seed % 2))
    monkeypatch.setattr(rates, "_WORTH_SPARING", 100 if seed % 4 < 2 else 1)
    build, tables = (random_problem, Tables) if seed < 40 else (with_spares, TablesWithSpares)
    instance = build(seed, discount=discount)
    oracle, solution = tables(instance), solve(instance)
    best, near = oracle.best(), {"abs": 2e-6, "rel": 1e-6}
    assert solution.lower - 1e-8 <= best[oracle.start] <= solution.upper + 1e-8
    assert oracle.cost_of(solution.policy) == pytest.approx(solution.cost, **near)
    by_state = solution.values if discount else solution.averages
    assert by_state(oracle.batch()) == pytest.approx(best, abs=1e-5)

    policy = oracle.random_policy(seed, on_grid=seed % 3 > 0)
    cost, result = oracle.cost_of(policy), evaluate(instance, policy, solution=solution)
    assert (result.method, result.cost) == ("exact", pytest.approx(cost, **near))
    assert statistics(instance, policy).cost == pytest.approx(cost, **near)
    explanation = explain(instance, policy, solution=solution)
    assert explanation.difference == pytest.approx(cost - solution.cost, abs=1e-5)
    if seed % 3:
        assert min(explanation.parts.values()) > -1e-5


@pytest.mark.parametrize("seed", range(17))
def test_simulation_and_matrices_against_the_oracle(seed):
    build, tables = (random_problem, Tables) if seed < 12 else (with_spares, TablesWithSpares)
    instance = build(seed, discount=0.8)
    oracle, model = tables(instance), to_matrices(instance)
    values = np.zeros(len(model.costs))
    for _ in range(120):
        ahead = np.column_stack([matrix @ values for matrix in model.transitions])
        values = (model.costs + model.discount * ahead).min(axis=1)
    assert values[model.start] == pytest.approx(oracle.best()[oracle.start], abs=1e-6)
    # The matrices also have states that no run starts a period in, with an order just placed.
    met = np.flatnonzero(getattr(model.states.on_order, "T", [0 * values])[-1] == 0)
    best = oracle.best()[oracle.index(select(model.states, met))]
    assert values[met] == pytest.approx(best, abs=1e-6)
    policy = oracle.random_policy(seed, on_grid=False)
    estimate = simulate(instance, policy, steps=100_000)
    assert abs(estimate.cost - oracle.cost_of(policy)) <= np.ptp(estimate.interval) + 1e-9
    assert sum(estimate.terms.values()) == pytest.approx(estimate.cost)


@settings(max_examples=150)
@given(
    strategies.average_cost_problems() | strategies.average_cost_plants(),
    st.sampled_from([None, 0.95]),
    st.sampled_from([{}, *OPTIONS]),
)
def test_every_quicker_method_against_the_general_one(instance, discount, options):
    instance = instance.replace(discount=discount)
    assert not isinstance(method_for(instance.system), GeneralMethod)
    instance = instance.replace(**options)
    quick = solve(instance)
    with pytest.MonkeyPatch.context() as patch:
        for method in ("_counts.CountMethod", "_gamma.GammaMethod"):
            patch.setattr(f"cbmp_exact.{method}.applies", lambda _: False)
        general = solve(instance)
        there = evaluate(instance, quick.policy, method="exact", solution=general).cost
    back = evaluate(instance, general.policy, method="exact", solution=quick).cost
    assert max(quick.lower, general.lower) <= min(quick.upper, general.upper)
    margin = 1e-6 * max(abs(quick.cost), 1)
    assert quick.lower - margin <= there <= quick.upper + margin
    assert general.lower - margin <= back <= general.upper + margin


@settings(max_examples=25)
@given(strategies.load_sharing_plants())
def test_a_plant_and_its_tables_have_one_optimum(plant):
    own, tabled = solve(plant), solve(to_tables(plant))
    assert tabled.cost == pytest.approx(own.cost * plant.period, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "changes"),
    [("cbmp", MEAN), ("load-sharing", MEAN | {"demand": [1, 0.5]}), ("parallel", {})],
)
def test_a_discount_in_evaluation_and_simulation(name, changes):
    def rule(states):
        worn = states.wear > 0.6 * instance.failure_level
        return Decisions(2 / 3, worn.any(axis=1), worn)

    instance = problem(name, discount=0.95, **changes)
    exact, estimate = evaluate(instance, rule), simulate(instance, rule, steps=400_000)
    assert abs(estimate.cost - exact.cost) <= np.ptp(estimate.interval)
    assert explain(instance, rule).difference == pytest.approx(exact.difference, abs=1e-5)
    assert statistics(instance, rule).cost == pytest.approx(exact.cost)
    assert evaluate(instance, rule, method="simulation").gap == pytest.approx(exact.gap, abs=0.05)


def lemon():
    """A new unit turns out sound (1), which wears out (2) and is repaired, or bad for good (3)."""
    moves = [[0, 0.75, 0, 0.25], [0, 0.8, 0.2, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    repairs = [{"cost": 5, "leads_to": 1, "allowed": [2]}, {"cost": 0, "leads_to": 3}]
    kind = {"transitions": moves, "running_cost": [0, 0, 6, 9], "repairs": repairs}
    return problem("custom", kinds=[kind])


def test_where_the_best_average_differs_between_states(tmp_path):
    solve(lemon()).save(tmp_path / "best.npz")
    states = States(np.arange(4)[:, None], 0, 0)
    for solution in map(Solution.load, (tmp_path / "best.npz", FILES / "custom-v1.npz")):
        assert (solution.problem, solution.cost) == (lemon(), pytest.approx(3))
        assert solution.averages(states) == pytest.approx([3, 1, 1, 9])
        assert solution.values(states).tolist() == [0, -np.inf, -np.inf, np.inf]

    def scrap_when_worn(states):
        return Decisions(schedule=True, maintain=2 * (states.wear == 2))

    explanation = explain(lemon(), scrap_when_worn)
    (costliest,) = explanation.costliest
    assert explanation.difference == pytest.approx(6)
    assert (costliest["wear"], costliest["share"], costliest["excess"]) == (
        [2],
        0,
        pytest.approx(6),
    )


def test_a_plant_with_a_level_that_never_wears():
    still = {"wear_sd": 0, "full_wear": 15, "levels": 10, "rate_steps": 1, "idle_wear": 0}
    plant = problem("load-sharing", wear_curve=[4, 0.2, 3], target=1, **still)
    oracle, solution = Tables(to_tables(plant)), solve(plant)
    assert solution.cost == pytest.approx(oracle.best()[oracle.start])
    assert evaluate(plant, solution.policy).cost == pytest.approx(solution.cost)


def test_a_long_life_in_any_order_of_states():
    ages, order = np.arange(1500), np.random.default_rng(0).permutation(1500)
    surviving = np.exp((ages / 1000) ** 2.5 - ((ages + 1) / 1000) ** 2.5) * (ages < 1498)
    moves = np.zeros((1500, 1500))
    moves[order[:-1], order[1:]] = surviving[:-1]
    moves[order, order[-1]] += 1 - surviving
    failed = ages == order[-1]
    kind = {"transitions": moves, "start": order[0], "running_cost": 100.0 * failed}
    kind["repairs"] = [{"cost": 1.0 + 4 * failed, "leads_to": order[0]}]
    solution = solve(problem("custom", kinds=[kind]), max_iterations=30)
    assert solution.cost == pytest.approx(0.00346204, rel=1e-3)


def test_a_system_that_is_too_large_is_refused_at_once():
    kind = {"transitions": np.full((30, 30), 1 / 30), "count": 12}
    for job in (solve, to_matrices):
        with pytest.raises(
            TooLargeError, match=r"units=12, up to 30 states|Lower units or the number of states"
        ):
            job(problem("custom", kinds=[kind]))


def alone(transitions, running_cost, discount=None, **keys):
    kind = {"transitions": transitions, "running_cost": running_cost, **keys}
    return problem("custom", kinds=[kind], discount=discount)


FOUR = States(np.arange(4)[:, None], 0, 0)


def test_a_vast_cost_elsewhere_hides_no_difference():
    moves = [[0, 0.5, 0.5, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    solution = solve(alone(moves, [0, 1, 1.5, 1e9]))
    assert solution.averages(FOUR) == pytest.approx([1.25, 1, 1.5, 1e9])


def test_values_of_closed_classes_with_one_average():
    moves = [[0, 0.5, 0.5, 0], [0, 1, 0, 0], [0, 0, 0.9, 0.1], [0, 0, 0.1, 0.9]]
    values = solve(alone(moves, [0, 1, 0, 2])).values(FOUR)
    assert values == pytest.approx([0, 3.5, -1.5, 8.5], abs=1e-5)


def test_a_cycle_that_leaks_slowly():
    moves = [[0.9 - 2e-6, 0.1, 1e-6, 1e-6], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    assert solve(alone(moves, [0, 5, 1, 3])).cost == pytest.approx(2)


def test_the_ends_of_the_range_of_discounts():
    patient = alone([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]], [0, 1, 3], discount=0.999999)
    assert solve(patient).cost == pytest.approx(2 * 0.999999 / 1e-6)
    hasty = problem("load-sharing", discount=0.01)
    result = evaluate(hasty, solve(hasty).policy)
    assert (result.method, result.difference) == ("exact", pytest.approx(0, abs=1e-9))


@pytest.mark.parametrize(
    ("instance", "cost"),
    [
        (alone([[1, 0], [1e-4, 1 - 1e-4]], [10, 1], start=1), 10),
        (alone([[0.5, 0.5 - 3e-7, 3e-7], [1, 0, 0], [1, 0, 0]], [1, 2, 1e7]), 10 / 3),
        (alone([[0.5, 0.5 - 3e-7, 3e-7], [1, 0, 0], [1, 0, 0]], [1, 2, -1e7]), -2 / 3),
        (alone([[0, 0.9999, 0.0001], [0, 1, 0], [0, 0, 1]], [0, 1, 10_000]), 1.9999),
        (alone([[1 - 3e-7, 3e-7], [0, 1]], [1, 1000], discount=0.99), 102.97),
    ],
)
def test_a_simulation_allows_for_what_its_runs_did_not_meet(instance, cost):
    low, high = simulate(instance, lambda _: Decisions(), steps=100_000).interval
    assert low <= cost <= high
