"""Exact evaluation where it is hardest, and how it chooses and reports its method."""

import numpy as np
import pytest

import brute_force
from cbmp_exact import (
    ConvergenceError,
    TooLargeError,
    evaluate,
    explain,
    lower_bound,
    solve,
    statistics,
)
from cbmp_exact._evaluation.costs import exact_cost
from cbmp_exact._gamma.backward import solve_block
from cbmp_exact._gamma.tables import RateTables
from cbmp_exact._mdp import censored
from cbmp_gym import Decisions, InputError, problem

SMALL = problem("load-sharing", levels=6, rate_steps=5, full_wear=15, wear_sd=10)


def two_thresholds(states, rates=0.8):
    return Decisions(rates, states.wear.max(axis=1) >= 60, states.wear >= 40)


@pytest.mark.parametrize(
    ("name", "cost"), [("cbmp", 1), ("load-sharing", 10 + 1.6), ("parallel", 300)]
)
def test_never_maintaining_costs_what_a_failed_system_does(name, cost):
    result = evaluate(problem(name), lambda _: Decisions())
    assert result.method == "exact"
    assert result.cost == pytest.approx(cost, abs=1e-7)


def test_the_rarest_trap_decides_the_long_run():
    instance = problem("load-sharing", levels=25, rate_steps=5, wear_sd=2)

    def gives_up_when_both_fail(states):
        chosen = two_thresholds(states)
        return chosen._replace(schedule=chosen.schedule & (states.wear.min(axis=1) < 100))

    assert evaluate(instance, two_thresholds).cost < 1
    assert evaluate(instance, gives_up_when_both_fail).cost == pytest.approx(11.6, abs=1e-7)


def test_closed_classes_count_by_their_chance():
    # The first step lands on a level where the unit stays for ever, at a rate that shows which.
    instance = problem("cbmp", levels=4, rate_steps=4, full_wear=30, wear_sd=20, idle_wear=0)
    instance = instance.replace(wear_exponent=2000)

    def policy(states):
        return Decisions(np.where(states.wear == 0, 1, states.wear / 200))

    probabilities = instance.system.unit.wear.table(np.ones(1)).exactly[0, 1:]
    expected = probabilities @ [1 - 0.125, 1 - 0.25, 1 - 0.375, 1] / probabilities.sum()
    assert evaluate(instance, policy).cost == pytest.approx(expected, abs=1e-9)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(censored, "MOST_NODES", 2)
        with pytest.raises(ConvergenceError, match="several closed classes") as refusal:
            evaluate(instance, policy, method="exact")
        assert "several closed classes" in evaluate(instance, policy, steps=1000).note
    assert refusal.value.lower <= expected <= refusal.value.upper


def test_units_treated_differently_at_rates_off_the_grid():
    def policy(states):
        first = 0.9 - states.wear[:, :1] / 337
        return two_thresholds(states, np.hstack([first, 1.6 - first]))

    assert evaluate(SMALL, policy).cost == pytest.approx(brute_force.policy_cost(SMALL, policy))


@pytest.mark.parametrize("name", ["single-unit", "cbmp", "load-sharing"])
def test_interpolated_wear_tables_keep_even_their_far_tails(name):
    instance = problem(name, idle_wear=0)
    rates = np.append(np.random.default_rng(0).random(120_000 // instance.levels), [0, 1e-9, 1])
    each = np.column_stack([rates] * instance.units)
    fast, rows = RateTables(instance.system).direct(each, np.zeros((1, 1), int))
    direct, rows = instance.system.unit.wear.table(rates), rows[:, 0]
    assert not np.array_equal(fast.fail[rows], direct.at_least)
    np.testing.assert_allclose(fast.survive[rows, ::-1], direct.exactly, rtol=0, atol=1e-13)
    np.testing.assert_allclose(fast.fail[rows], direct.at_least, rtol=1e-8, atol=1e-28)


def test_a_symmetric_policy_is_exact_on_a_large_parallel_system():
    fleet = problem("parallel", units=14, required=1, load_sharing=0, downtime_penalty=0)
    fleet = fleet.replace(setup_cost=0)

    def policy(states):
        return Decisions(maintain=states.wear >= 4)

    policy.symmetric = True
    result = evaluate(fleet, policy)
    # With nothing shared, the units are independent.
    assert result.method == "exact"
    assert result.cost == pytest.approx(
        14 * brute_force.policy_cost(fleet.replace(units=1), policy)
    )


def test_a_solution_stays_symmetric_on_a_finer_grid():
    fine = SMALL.replace(target=1.65, levels=12, rate_steps=20)
    policy = solve(fine.replace(levels=4)).policy
    assert evaluate(fine, policy).cost == pytest.approx(brute_force.policy_cost(fine, policy))


def test_a_false_claim_of_symmetry_is_refused():
    def policy(states):
        return two_thresholds(states, [[1.0, 0.6]])

    policy.symmetric = True
    with pytest.raises(InputError, match="symmetric = True"):
        evaluate(SMALL, policy)


def test_policies_that_are_no_function_of_the_state_are_simulated():
    random = np.random.default_rng(0)
    for policy, reason in [
        (lambda s: two_thresholds(s, random.uniform(0.8, 1, s.wear.shape)), "asked twice"),
        (lambda s: Decisions(0.8, s.age >= 5, True), "age"),
    ]:
        result = evaluate(SMALL, policy, steps=5000)
        assert result.method == "simulation"
        assert reason in result.note
        with pytest.raises(InputError, match=reason):
            evaluate(SMALL, policy, method="exact")


def test_a_large_fleet_is_simulated_and_measured_against_the_bound():
    fleet = problem("load-sharing", units=40)
    result = evaluate(fleet, two_thresholds, steps=2000)
    assert (result.method, result.optimum, result.bound) == ("simulation", None, lower_bound(fleet))
    assert result.gap == pytest.approx(result.cost / result.bound - 1)
    assert "at most" in result.note
    assert result.interval[0] < result.cost < result.interval[1]
    with pytest.raises(TooLargeError, match="units=40"):
        evaluate(fleet, two_thresholds, method="exact")


def test_a_negative_optimum_gives_a_difference_and_no_gap():
    result = evaluate(SMALL.replace(surplus_bonus=50), two_thresholds)
    assert result.optimum < 0
    assert result.gap is None
    assert result.difference == result.cost - result.optimum > 0


def test_another_problems_solution_is_refused():
    with pytest.raises(InputError, match="another problem"):
        evaluate(SMALL, two_thresholds, solution=solve(SMALL.replace(setup_cost=1)))


def test_the_best_block_is_the_best_of_all_fixed_dates():
    instance = problem("cbmp", levels=8, rate_steps=3, full_wear=12, revenue=9, period=0.5)
    shared = {k: v for k, v in instance.parameters.items() if k != "planning_time"}
    horizons = np.arange(1, 40) / 2
    costs = [
        brute_force.optimal_cost(problem("single-unit", **shared, horizon=t)) for t in horizons
    ]
    cost, policy = solve_block(instance.system)
    assert cost == pytest.approx(min(costs / horizons))
    assert policy.block_length == 1 + np.argmin(costs / horizons)
    assert evaluate(instance, policy).cost == pytest.approx(cost)


def test_no_block_pays_when_maintenance_is_too_dear():
    cost, policy = solve_block(
        problem("cbmp", levels=20, full_wear=20, idle_wear=5, revenue=0.1).system
    )
    assert (cost, policy.block_length) == (0.1, None)


@pytest.mark.parametrize("name", ["cbmp", "load-sharing"])
def test_a_rule_for_one_age_is_never_tabulated(name):
    instance = problem(name, levels=50)
    for age in range(1, 100, 3):
        with pytest.raises(InputError, match="depends on the age"):
            exact_cost(
                instance.system, lambda states, age=age: Decisions(1.0, states.age == age, True)
            )


def test_rare_randomness_and_asymmetry_are_found_while_tabulating():
    instance, random = problem("load-sharing"), np.random.default_rng(0)

    def forgetful(states):
        return two_thresholds(states, 0.8 * (random.random(states.wear.shape) > 2e-4))

    def lopsided(states):
        return two_thresholds(states, 0.8 * (states.wear != [0, 5]).any(axis=1, keepdims=True))

    lopsided.symmetric = True
    with pytest.raises(InputError, match="asked twice"):
        exact_cost(instance.system, forgetful)
    with pytest.raises(InputError, match="symmetric = True"):
        exact_cost(instance.system, lopsided)


def test_a_policy_may_overwrite_its_input():
    def careless(states):
        chosen = two_thresholds(states)
        for part in states:
            part[:] = 1
        return chosen

    assert statistics(SMALL, careless).summary() == statistics(SMALL, two_thresholds).summary()
    assert explain(SMALL, careless).parts == explain(SMALL, two_thresholds).parts


@pytest.mark.parametrize(
    "changes", [{"units": 7, "levels": 2}, {"units": 3, "levels": 20, "rate_steps": 1000}]
)
def test_only_the_rates_in_use_count_towards_the_size(changes):
    instance = problem("load-sharing", full_wear=20, wear_sd=20, **changes)
    labelled = exact_cost(instance.system, two_thresholds, seconds=30)

    def alike(states):
        return two_thresholds(states)

    alike.symmetric = True
    assert exact_cost(instance.system, alike, seconds=30) == pytest.approx(labelled, abs=1e-7)


def test_vast_costs_get_the_optimum_that_fits_a_float():
    instance = problem("parallel", downtime_penalty=1e9)
    result = evaluate(instance, lambda _: Decisions(maintain=True))
    assert result.optimum == pytest.approx(brute_force.optimal_cost(instance), abs=1e-4)


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_the_note_names_the_state_in_which_a_policy_gives_up(method):
    instance = problem("cbmp", levels=20, rate_steps=2, full_wear=10, wear_sd=20, revenue=50)

    def only_while_working(states):
        return Decisions(schedule=(states.wear[:, 0] >= 70) & (states.wear[:, 0] < 100))

    def note(instance, policy):
        return evaluate(instance, policy, method=method, steps=20_000).note

    gives_up = note(instance, only_while_working)
    assert "abandoning the system: with the unit failed (wear 100) and countdown 0" in gives_up
    assert "costs 50 per time unit" in gives_up
    assert "is optimal" in note(instance.replace(revenue=0.01), only_while_working)
    assert "abandon" not in note(instance, lambda s: Decisions(schedule=s.wear[:, 0] >= 100))
    assert "countdown 1" not in note(SMALL, lambda _: Decisions())
    assert "every unit failed" in note(SMALL, lambda _: Decisions(schedule=True))


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_simulated_gaps_and_explanations_ignore_the_unit_of_money(scale):
    names = "setup_cost preventive_cost corrective_cost shortage_penalty shortage_cost"
    scaled = SMALL.replace(**{name: getattr(SMALL, name) * scale for name in names.split()})
    usual, other = (
        evaluate(each, two_thresholds, method="simulation", steps=20_000)
        for each in (SMALL, scaled)
    )
    assert np.divide(other.interval, scale) == pytest.approx(usual.interval, rel=1e-6)
    usual, other = (explain(each, two_thresholds, top=99).costliest for each in (SMALL, scaled))
    assert [row["excess"] / scale for row in other] == pytest.approx([x["excess"] for x in usual])
