"""`simulate` where wear is hidden, against the exact costs of the oracle."""

import numpy as np
import pytest
from hypothesis import given, settings

import brute_force_hidden as oracle
import strategies
import strategies_hidden
from cbmp_gym import Decisions, InputError, problem, simulate
from strategies_hidden import SEEDS, assert_estimates


def do_nothing(states):
    return Decisions()


def inspect_and_replace(states):
    return Decisions(maintain=states.wear >= 1, inspect=states.wear < 1)


def renewing(hidden, policy):
    """The policy, but with failures always mended, so that a run cannot drift into a dead end."""

    def mending(states):
        chosen, failed = policy(states), states.wear >= np.asarray(hidden.failure_level)
        schedule = chosen.schedule | failed.any(axis=1)
        return chosen._replace(schedule=schedule, maintain=chosen.maintain | failed)

    return policy if hidden.name == "inspected" else mending


# Units that wear at every rate soon forget how they started.
BRISK = {"period": 0.5, "failure_level": 10, "idle_wear": 4, "full_wear": 8, "wear_sd": 4}


@pytest.mark.parametrize(
    "problems",
    [
        strategies_hidden.inspected_problems(),
        strategies_hidden.gauged_problems("single-unit"),
        strategies_hidden.gauged_problems("cbmp", {"demand"}, **BRISK, reading_sd=2),
        strategies_hidden.gauged_problems("load-sharing", {"crew"}, **BRISK, reading_sd=3),
    ],
    ids=["inspected", "single-unit", "cbmp", "load-sharing"],
)
def test_the_cost_of_a_policy_on_the_latest_readings(problems):
    @settings(max_examples=10)
    @given(problems, SEEDS)
    def check(hidden, seed):
        table = strategies_hidden.random_policy(hidden, seed, off_grid=seed % 3 == 1)
        policy = renewing(hidden, table)
        estimate = simulate(hidden, policy, seed=seed, steps=60_000)
        assert_estimates(estimate, oracle.policy_cost(hidden, policy))

    check()


@pytest.mark.parametrize("discount", [0, 0.3, 0.8, 0.99])
def test_a_discounted_cost_is_unbiased_and_its_interval_covers_it(discount):
    pair = problem("inspected", units=2, discount=discount, start=[0.5, 0.3, 0.2])
    exact = oracle.policy_cost(pair, inspect_and_replace)
    seeds = range(2 if discount > 0.9 else 12)
    steps = 400_000 if discount > 0.9 else 40_000
    estimates = [simulate(pair, inspect_and_replace, seed=seed, steps=steps) for seed in seeds]
    half_width = np.mean([np.ptp(each.interval) for each in estimates]) / 2 / len(seeds) ** 0.5
    assert abs(np.mean([each.cost for each in estimates]) - exact) < 1.7 * half_width < exact / 40
    assert sum(not each.interval[0] <= exact <= each.interval[1] for each in estimates) <= 2
    assert sum(estimates[0].terms.values()) == pytest.approx(estimates[0].cost)


def test_a_cost_that_comes_only_late_is_not_cut_off():
    periods = 30
    late = problem(
        "inspected",
        **{"units": 1, "required": 1, "start": np.eye(periods + 1)[0]},
        wear_matrix=np.eye(periods + 1)[[*range(1, periods + 1), periods]],
        reading_matrix=np.ones((periods + 1, 1)),
    )
    exact = 750 * 0.8**periods / (1 - 0.8)
    estimate = simulate(late, do_nothing, steps=1_000_000)
    assert_estimates(estimate, exact)
    assert estimate.cost == pytest.approx(exact, rel=0.1)


def test_a_policy_is_told_the_periods_number_whatever_it_has_replaced():
    def periodic(states):
        due = states.age[:, None] % 3
        return Decisions(maintain=(due == 2) & (states.wear > 0), inspect=due == 1)

    trio = problem("inspected", units=3)
    assert_estimates(simulate(trio, periodic, steps=400_000), oracle.policy_cost(trio, periodic))


def test_a_replacement_is_booked_by_the_true_level_at_one_price():
    pair = problem("inspected", units=2, discount=0, start=[[0, 1, 0], [0, 0, 1]])
    replaced = simulate(pair, lambda states: Decisions(maintain=True), steps=100).terms
    inspected = simulate(pair, lambda states: Decisions(inspect=True), steps=100).terms
    both = {"setup": 4, "downtime": 750}
    assert replaced == both | {"preventive": 50, "corrective": 30, "inspection": 0}
    assert inspected == both | {"preventive": 0, "corrective": 0, "inspection": 5 + 3}


def test_a_policy_on_beliefs_costs_what_its_plan_does():
    # Without inspections a belief follows from the time alone, so the plan has an exact cost.
    pair = problem("inspected", units=2)
    bayes, plan = oracle.Filter(pair), []
    for _ in range(200):
        plan.append(bayes.marginals[:, -1] > 0.1)
        bayes.update(plan[-1].astype(int), [-1, -1])
    exact = oracle.policy_cost(pair, lambda states: Decisions(maintain=np.array(plan)[states.age]))
    estimate = simulate(
        pair, lambda states: Decisions(maintain=states.belief[:, :, -1] > 0.1), steps=300_000
    )
    assert_estimates(estimate, exact)
    assert np.ptp(estimate.interval) < 0.05 * exact


def test_a_unit_gets_one_action():
    with pytest.raises(InputError, match="both maintains and inspects"):
        simulate(problem("inspected"), lambda states: Decisions(maintain=True, inspect=True))


@pytest.mark.parametrize("wear", ["grid", "continuous"])
@pytest.mark.parametrize("name", ["single-unit", "cbmp", "load-sharing"])
def test_the_units_of_wear_do_not_matter(name, wear):
    costs = []
    for factor in (1.0, 2.0**-30, 3e9):
        base = problem(name, levels=12, full_wear=5, wear_sd=4)
        scaled = strategies.in_other_units(base, wear=factor)[0].replace(reading_sd=9 * factor)

        def policy(states, factor=factor):
            worn = (states.wear > 55 * factor) | (states.belief[:, :, 8:].sum(axis=2) > 0.4)
            return Decisions(1 - 0.5 * worn, worn.any(axis=1), worn)

        costs.append(simulate(scaled, policy, steps=5000, wear=wear).cost)
    assert costs[1:] == pytest.approx(costs[:1] * 2, rel=1e-9)
