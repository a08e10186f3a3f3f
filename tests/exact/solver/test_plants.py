"""Plants against the optima of an independent solver, and what is stored and listed of them."""

from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse, stats

import brute_force
import strategies
from cbmp_exact import Solution, TooLargeError, evaluate, solve, statistics, to_matrices
from cbmp_exact._states import state_count
from cbmp_gym import Decisions, InputError, States, problem, simulate
from cbmp_gym._engine import Stepper
from cbmp_gym._system import decide

GRID = {"levels": 25, "rate_steps": 5, "target": 1.6}
RANDOM_DEMAND = {"demand": [1, 0.5], "demand_transitions": [[0.9, 0.1], [0.3, 0.7]]}
UNLIKE = {"full_wear": [4, 7], "wear_sd": [5, 8], "preventive_cost": [6, 3]}
THREE = {"units": 3, "required": 2, "wear_rate": [0.5, 0.7, 1.2], "corrective_cost": [11, 30, 8]}
MATRIX = [[0.8, 0.15, 0.05], [0, 0.7, 0.3], [0, 0, 1]]
REFERENCE = [
    ("load-sharing", GRID | UNLIKE, 0.53331564),
    ("load-sharing", GRID | {"target": 1.1, "capacity": [1, 0.5]}, 0.44537866),
    ("load-sharing", GRID | {"crew": 1}, 0.63101016),
    ("load-sharing", GRID | {"wear_curve": [1.5, 0.8, 1, 4]}, 0.59503762),
    ("load-sharing", GRID | RANDOM_DEMAND, 0.44672313),
    ("cbmp", {"levels": 200, "rate_steps": 10, "demand": [1.5, 1.5, 0.2]}, 0.32131213),
    ("parallel", THREE | {"crew": 2}, 3.21161662),
    ("parallel", {"failure_level": 2, "wear_matrix": MATRIX}, 4.79),
]


@pytest.mark.parametrize(("name", "changes", "cost"), REFERENCE)
def test_the_reference_costs_hold_and_survive_a_file(name, changes, cost, tmp_path):
    plant = problem(name, **changes)
    solve(plant).save(tmp_path / "plant.npz")
    solution = Solution.load(tmp_path / "plant.npz")
    assert solution.problem == plant
    assert solution.cost == pytest.approx(cost, abs=1e-6)
    assert evaluate(plant, solution.policy, solution=solution).cost == pytest.approx(cost, abs=1e-6)


@settings(max_examples=80)
@given(strategies.plants(), st.integers(0, 999), st.booleans())
def test_the_environment_meets_states_as_often_as_the_oracle_says(plant, seed, off_grid):
    policy, copies = strategies.random_policy(plant, seed, off_grid=off_grid), 4000
    system, model = plant.system, brute_force._Model(plant)
    stepper, random = Stepper(system, copies), np.random.default_rng(seed)
    probabilities = np.eye(len(model.states))[0]
    for age in range(min(system.horizon_periods or 6, 6)):
        stepper.step(decide(system, policy, stepper.states()), random)
        probabilities = probabilities @ brute_force._policy_chain(model, policy, age)[1].astype(
            float
        )
    levels = map(tuple, stepper.levels.astype(int).tolist())
    met = Counter(zip(stepper.countdown, levels, stepper.phases, strict=True))
    counts = np.array([met[(*state, 0)[:3]] for state in model.states])
    law = stats.binom(copies, probabilities.clip(0, 1))
    assert np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > 1e-8


@pytest.mark.parametrize(("name", "changes", "cost"), REFERENCE)
def test_simulation_agrees_with_the_exact_cost(name, changes, cost):
    plant = problem(name, **changes)
    estimate = simulate(plant, solve(plant).policy, steps=300_000)
    # The interval's whole width is four standard errors.
    assert abs(estimate.cost - cost) < np.ptp(estimate.interval) < 0.05 * cost


def test_like_units_are_counted_wherever_they_stand():
    def plant(rates):
        return problem("parallel", units=len(rates), wear_rate=rates, crew=2, failure_level=3)

    assert state_count(plant([0.5, 0.9] * 8).system) == 165**2
    assert state_count(plant(np.linspace(0.5, 0.9, 16)).system) == 4**16
    mixed, grouped = solve(plant([0.5, 0.9] * 3)), solve(plant([0.9] * 3 + [0.5] * 3))
    assert mixed.cost == pytest.approx(grouped.cost, rel=1e-7)


def test_a_symmetric_policy_that_asks_too_much_of_the_crew_gets_its_true_cost():
    plant = problem("parallel", units=3, wear_rate=[0.4, 1.1, 0.4], crew=1, failure_level=3)

    def policy(states):
        return Decisions(maintain=states.wear >= 1)

    policy.symmetric = True
    assert evaluate(plant, policy).cost == pytest.approx(brute_force.policy_cost(plant, policy))


@pytest.mark.parametrize("reverse", [False, True])
def test_a_solution_runs_on_a_plant_whose_units_differ_otherwise(reverse):
    alike = problem("load-sharing", units=3, levels=3, rate_steps=2, full_wear=25, wear_sd=20)
    made_for, run_on = [alike, alike.replace(full_wear=[25, 40, 25])][:: -1 if reverse else 1]
    policy = solve(made_for).policy
    assert evaluate(run_on, policy).cost == pytest.approx(brute_force.policy_cost(run_on, policy))


def test_an_optimum_of_zero_that_is_slow_to_reach_gets_a_bracket():
    # A unit that happens on level 2 never fails, and few do.
    matrix = [[0, 0.99, 0.01, 0], [0, 0.5, 0, 0.5], [0, 0, 1, 0], [0, 0, 0, 1]]
    solution = solve(problem("parallel", required=2, crew=1, failure_level=3, wear_matrix=matrix))
    assert -1e-6 < solution.lower <= 0 <= solution.upper < 1e-6


def test_a_solution_that_ignores_the_crew_gets_its_true_cost():
    free = problem("load-sharing", levels=12, rate_steps=4, target=1.0, wear_exponent=0.5)
    policy, plant = solve(free).policy, free.replace(crew=1)
    assert evaluate(plant, policy).cost == pytest.approx(brute_force.policy_cost(plant, policy))


def test_a_solution_for_steady_demand_ignores_a_changing_one_but_not_the_reverse():
    steady = problem("load-sharing", levels=5, rate_steps=5, full_wear=15, wear_sd=12)
    changing = steady.replace(**RANDOM_DEMAND)
    policy = solve(steady).policy
    truth = brute_force.policy_cost(changing, policy)
    assert evaluate(changing, policy).cost == pytest.approx(truth)
    with pytest.raises(InputError, match="2 values of demand, not 1"):
        evaluate(steady, solve(changing).policy)
    with pytest.raises(InputError, match="demand=positions"):
        solve(changing).policy(States(np.zeros((1, 2)), np.zeros(1), np.zeros(1)))


def test_a_policy_that_abandons_a_plant_is_noticed_unless_some_demand_ends_that():
    plant = problem("cbmp", levels=10, rate_steps=1, full_wear=20, wear_sd=20, demand=[1, 2, 0.3])
    assert "abandoning" in evaluate(plant, lambda _: Decisions()).note
    assert "abandoning" not in evaluate(plant, lambda s: Decisions(1, s.demand == 2)).note


@pytest.mark.parametrize("transitions", [None, [[0.5, 0.5], [0.9, 0.1]]])
def test_the_spread_of_a_total_under_changing_demand_matches_simulated_runs(transitions):
    plant = problem("single-unit", levels=6, period=30, horizon=150, wear_sd=5, wear_curve=[1, 2])
    plant = plant.replace(demand=[1, 0.1], demand_transitions=transitions)
    policy = strategies.random_policy(plant, 1)
    env = gym.make_vec("cbmp/SingleUnit-v0", 100_000, problem=plant)
    env.reset(seed=0)
    totals = -sum(env.step(env.action_for(policy))[1] for _ in range(5))
    found = statistics(plant, policy)
    assert found.cost == pytest.approx(brute_force.policy_cost(plant, policy))
    assert found.cost_sd == pytest.approx(totals.std(), rel=0.01)


def optimum_of(model):
    """By backward induction, or by the linear program over the shares of states and actions."""
    if model.horizon:
        values = model.final_costs
        for _ in range(model.horizon):
            values = (model.costs + np.column_stack([p @ values for p in model.transitions])).min(1)
        return values[0]
    size = len(model.costs)
    flows = sparse.vstack([matrix - sparse.eye_array(size) for matrix in model.transitions])
    kept = np.flatnonzero(model.distinct.T)
    equations = sparse.vstack([flows.tocsr()[kept].T, np.ones((1, len(kept)))])
    costs = model.costs.T.ravel()[kept]
    return optimize.linprog(costs, A_eq=equations, b_eq=np.eye(size + 1)[-1]).fun


@pytest.mark.parametrize(
    "plant",
    [
        problem("single-unit", levels=8, rate_steps=3, period=11, wear_curve=[1, 3], demand=[1, 4]),
        problem("cbmp", levels=8, rate_steps=3, full_wear=9, wear_sd=9, revenue=8, **RANDOM_DEMAND),
        problem("parallel", **THREE, crew=2),
        problem("load-sharing", levels=4, rate_steps=2, full_wear=[20, 30], wear_sd=25, crew=1),
        problem("load-sharing", levels=3, rate_steps=2, period=4, planning_time=0, demand=[1, 0.5]),
    ],
)
def test_the_matrices_have_the_solvers_optimum(plant):
    model = to_matrices(plant)
    for matrix in model.transitions:
        np.testing.assert_allclose(matrix.sum(axis=1), 1)
    assert not np.any([*model.states.wear[0], model.states.countdown[0], model.states.demand[0]])
    per_time = 1 if model.horizon else plant.period
    assert optimum_of(model) / per_time == pytest.approx(solve(plant).cost, rel=1e-5)


def test_the_matrices_name_their_states_and_actions():
    model = to_matrices(problem("parallel", failure_level=2, wear_matrix=MATRIX))
    state = model.states.wear.tolist().index([1, 2])
    action = model.actions.maintain.tolist().index([False, True])
    assert model.costs[state, action] == 4 + 11
    expected = np.outer(MATRIX[1], MATRIX[0]).ravel()
    np.testing.assert_allclose(model.transitions[action].toarray()[state], expected)


@pytest.mark.parametrize("changes", [{}, {"units": 100_000}, {"levels": 1, "rate_steps": 10_000}])
def test_what_is_too_large_to_list_is_refused(changes):
    with pytest.raises(TooLargeError, match="Lower units or levels or rate_steps"):
        to_matrices(problem("load-sharing", **changes))
