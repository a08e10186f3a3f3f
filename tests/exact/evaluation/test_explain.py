"""A gap taken apart by decision and by state, and simulated through advantages."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brute_force
import strategies
from cbmp_exact import evaluate, explain, solve
from cbmp_exact._gamma.backward import solve_block
from cbmp_gym import Decisions, problem, simulate
from cbmp_gym._system.policy import decide

SMALL = problem("load-sharing", levels=20, rate_steps=5)


@settings(max_examples=160)
@given(
    strategies.problems() | strategies.plants(), st.integers(0, 999), st.booleans(), st.booleans()
)
def test_the_parts_add_up_to_the_exact_gap(instance, seed, symmetric, off_grid):
    policy = strategies.random_policy(instance, seed, symmetric=symmetric, off_grid=off_grid)
    solution = solve(instance)
    explanation = explain(instance, policy, solution=solution, top=10**6)
    cost = brute_force.policy_cost(instance, policy)
    optimum = min(max(cost - explanation.difference, solution.lower), solution.upper)
    assert explanation.difference == pytest.approx(cost - optimum, abs=1e-6, rel=1e-9)
    assert explanation.distribution.probabilities.sum() == pytest.approx(1)
    if not off_grid:
        assert explanation.excess.min() > -1e-7
        listed = [state["excess"] for state in explanation.costliest]
        assert listed == sorted(listed, reverse=True)
        assert sum(listed) == pytest.approx(explanation.difference, abs=1e-6, rel=1e-6)


@pytest.mark.parametrize("planning_time", [0, 1, 4])
@pytest.mark.parametrize(
    "plant",
    [
        {},
        {"demand": [1, 2, 0.1, 0.5]},
        {
            "demand": [1, 0.2],
            "demand_transitions": [[0.9, 0.1], [0.4, 0.6]],
            "wear_curve": [2, 1, 3],
        },
    ],
)
def test_the_parts_of_a_block_policy_add_up(planning_time, plant):
    instance = problem("cbmp", levels=40, rate_steps=4, full_wear=8, planning_time=planning_time)
    instance = instance.replace(revenue=5, **plant)
    cost, policy = solve_block(instance.system)
    assert cost == pytest.approx(brute_force.policy_cost(instance, policy))
    explanation = explain(instance, policy)
    assert explanation.difference == pytest.approx(cost - explanation.optimum, abs=1e-6)


def test_a_fault_in_one_decision_is_charged_to_that_decision():
    instance = problem("parallel", units=3)
    optimal = solve(instance).policy

    def renews_everything(states):
        return Decisions(maintain=optimal(states).maintain.any(axis=1, keepdims=True))

    def visits_early(states):
        wanted = decide(SMALL.system, best, states)
        return Decisions(wanted.rates, wanted.schedule | (states.wear.max(1) > 50), wanted.maintain)

    def runs_flat_out(states):
        return best(states)._replace(rates=1.0)

    best = solve(SMALL).policy
    for part, case, policy in [
        ("units", instance, renews_everything),
        ("production", SMALL, runs_flat_out),
    ]:
        explanation = explain(case, policy)
        assert explanation.difference > 0.05
        assert explanation.parts[part] == pytest.approx(explanation.difference, abs=1e-9)
    early = explain(SMALL, visits_early)
    assert early.parts["units"] == pytest.approx(0, abs=1e-9)
    assert early.parts["scheduling"] > 0.9 * early.difference > 0
    assert early.costliest[0]["action"]["schedule"]
    assert not early.costliest[0]["optimal_action"]["schedule"]


def test_the_optimal_policy_has_no_costly_states():
    explanation = explain(SMALL, solve(SMALL).policy)
    assert explanation.costliest == []
    assert explanation.difference == pytest.approx(0, abs=1e-12)


def slightly_off(instance):
    optimal = solve(instance).policy

    def policy(states):
        wanted = decide(instance.system, optimal, states)
        eager = wanted.maintain | (wanted.maintain.any(axis=1, keepdims=True) & (states.wear == 2))
        return Decisions(np.minimum(wanted.rates + 0.03, 1), wanted.schedule, eager)

    return policy


@pytest.mark.parametrize(
    "instance",
    [
        SMALL.replace(period=0.5),
        problem("parallel", units=4, required=3),
        problem("single-unit", levels=50, rate_steps=10, horizon=20, full_wear=5, revenue=0.5),
    ],
    ids=lambda instance: instance.name,
)
def test_simulated_advantages_bracket_the_cost_far_more_narrowly(instance):
    policy = slightly_off(instance)
    lower, upper = evaluate(instance, policy, method="simulation", steps=100_000).interval
    plain = simulate(instance, policy, steps=100_000).interval
    assert upper - lower < (plain[1] - plain[0]) / 3
    # Half as wide again makes it a 99.7% interval, which no seed should miss.
    assert abs(evaluate(instance, policy).cost - (lower + upper) / 2) < 0.75 * (upper - lower)


def test_a_policy_too_large_to_tabulate_still_gets_a_gap():
    fleet = problem("parallel", units=12, required=10)
    rule = slightly_off(fleet)
    simulated = evaluate(fleet, rule, steps=100_000)
    rule.symmetric = True
    exact = evaluate(fleet, rule)
    assert (simulated.method, exact.method) == ("simulation", "exact")
    assert "symmetric = True" in simulated.note
    assert abs(simulated.cost - exact.cost) < 0.75 * np.ptp(simulated.interval)


def test_small_mistakes_do_not_hide_a_rare_large_one():
    instance = problem("load-sharing", levels=25)
    optimal = solve(instance).policy

    def policy(states):
        chosen, wear = decide(instance.system, optimal, states), np.sort(states.wear)
        chosen.rates[(wear == 0).all(axis=1), 0] += 0.05
        chosen.rates[(wear == [24, 84]).all(axis=1) & (states.countdown == 0)] = 0
        return chosen

    cost = evaluate(instance, policy).cost
    for seed in range(4):
        result = evaluate(instance, policy, method="simulation", steps=20_000, seed=seed)
        assert result.interval[0] < cost < result.interval[1]
