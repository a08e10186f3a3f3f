import json
from collections import Counter
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brute_force
import cbmp_gym
import strategies
from cbmp_exact import solve, statistics
from cbmp_gym import Decisions, InputError, States

# Ten levels, of which a period at full rate wears two and an idle one none.
STEADY = {"wear_sd": 0, "levels": 10, "idle_wear": 0, "full_wear": 20, "wear_exponent": 1}


def assert_summary(found, **expected):
    summary = json.loads(json.dumps(found.summary(), allow_nan=False))
    for name, value in expected.items():
        assert summary[name] == (None if value is None else pytest.approx(value, abs=1e-9)), name


def test_a_steady_cycle_by_hand():
    problem = cbmp_gym.problem("cbmp", **STEADY, planning_time=2)
    found = statistics(problem, lambda s: Decisions(1, (s.wear[:, 0] >= 80) & (s.countdown == 0)))
    # Five periods of work, one of standing failed, and a corrective repair.
    assert_summary(
        found,
        cost=101 / 6,
        terms={"preventive": 0, "corrective": 100 / 6, "lost_revenue": 1 / 6},
        cost_sd=np.std([100, 0, 0, 0, 0, 1]),
        production=5 / 6,
        production_sd=np.std([1, 1, 1, 1, 1, 0]),
        failure_probability=1,
        time_between_failures=6,
        time_between_maintenance=6,
        wear_at_maintenance=100,
        clustering=None,
    )


def test_a_block_by_hand():
    def policy(states):
        return Decisions(np.where(states.age == 0, 0.5, 1.0))

    policy.block_length = 3
    problem = cbmp_gym.problem("cbmp", **STEADY | {"full_wear": 10}, period=2)
    found = statistics(problem, policy)
    assert_summary(
        found,
        cost=21 / 6,
        cost_sd=np.std([21, 0, 0]) / 2,
        production=2.5 / 3,
        failure_probability=0,
        time_between_failures=None,
        time_between_maintenance=6,
        wear_at_maintenance=50,
    )
    states, probabilities, _ = found.distribution
    assert (states.age.tolist(), states.wear.tolist()) == ([0, 1, 2], [[0], [10], [30]])
    assert probabilities == pytest.approx([1 / 3] * 3)


def test_clustering_by_hand():
    # Each unit fails with chance 1/2 in every period, and is replaced at once.
    problem = cbmp_gym.problem("parallel", failure_level=1, trials=1, wear_rate=0.5, load_sharing=0)
    assert_summary(
        statistics(problem, lambda states: Decisions(maintain=states.wear >= 1)),
        terms={"setup": 3, "preventive": 0, "corrective": 11, "downtime": 75},
        cost_sd=np.std([0, 15, 15, 326]),
        production=None,
        time_between_failures=1,
        time_between_maintenance=4 / 3,
        units_per_maintenance=4 / 3,
        clustering=1 / 3,
    )


def test_two_closed_classes_are_mixed_by_their_chances():
    # One period decides: a unit that stays near new idles for ever, and any other is left to fail.
    problem = cbmp_gym.problem("cbmp", levels=4, idle_wear=0, full_wear=30, wear_sd=30)
    found = statistics(problem, lambda states: Decisions(states.wear[:, 0] != 25))
    # Wear is exponential with mean 30, and is rounded to levels of 25.
    idles = 1 - np.exp(-25 / 30)
    states, probabilities, _ = found.distribution
    assert dict(zip(states.wear[:, 0], probabilities, strict=True)) == pytest.approx(
        {25: idles, 100: 1 - idles}
    )
    assert_summary(found, cost=1, time_between_maintenance=None, failure_probability=None)


def test_totals_until_a_fixed_date_match_a_list_of_all_paths():
    problem = cbmp_gym.problem("single-unit", levels=4, period=30, horizon=120, wear_sd=5)
    policy = strategies.random_policy(problem, 1, off_grid=True)
    model, outcomes = brute_force._Model(problem), []
    for path in product(range(5), repeat=4):
        chance, lost = 1.0, 0.0
        for age, (level, after) in enumerate(zip((0, *path), path, strict=False)):
            state = States(np.array([[25.0 * level]]), np.array([0]), np.array([age]))
            cost, row = model.produce((level,), policy(state).rates[0])
            chance, lost = chance * float(row[after]), lost + cost
        total = lost + model.repair_cost(path[-1])
        outcomes.append([chance, total, 120 - lost / problem.revenue, path[-1] == 4, 25 * path[-1]])
    probabilities, *columns = np.transpose(outcomes)
    means = columns @ probabilities
    deviations = np.sqrt((columns - means[:, None]) ** 2 @ probabilities)
    assert_summary(
        statistics(problem, policy),
        cost=means[0],
        cost_sd=deviations[0],
        production=means[1],
        production_sd=deviations[1],
        failure_probability=means[2],
        wear_at_maintenance=means[3],
    )


@settings(max_examples=80)
@given(
    strategies.average_cost_problems() | strategies.average_cost_plants(),
    st.integers(0, 99),
    st.booleans(),
    st.booleans(),
)
def test_distribution_and_spread_match_the_oracle(problem, seed, symmetric, rarely):
    policy = strategies.random_policy(
        problem, seed, symmetric=symmetric, maintenance=0.1 if rarely else 0.5
    )
    found, shares = statistics(problem, policy), brute_force.policy_occupancy(problem, policy)
    states, probabilities, sorted_units = found.distribution
    difference = Counter()
    kinds = problem.system.kind_of if sorted_units else range(problem.units)
    for (countdown, levels, *phase), share in shares.items():
        difference[countdown, sum(phase), *sorted(zip(kinds, levels, strict=True))] += share
    for countdown, phase, levels, share in zip(
        states.countdown,
        states.demand,
        problem.system.to_levels(states.wear),
        probabilities,
        strict=True,
    ):
        difference[countdown, phase, *sorted(zip(kinds, levels, strict=True))] -= share
    assert max(map(abs, difference.values())) < 1e-8

    costs = brute_force._policy_chain(brute_force._Model(problem), policy)[0] / problem.period
    weights = np.array(list(shares.values()))
    assert found.cost == pytest.approx(weights @ costs, rel=1e-8, abs=1e-6)
    variance = weights @ (costs - weights @ costs) ** 2
    assert found.cost_sd**2 == pytest.approx(variance, rel=1e-6, abs=1e-6)


def test_a_slowly_mixing_chain_at_full_size_has_the_solver_s_cost():
    # Without a setup cost the units take turns, in too many ways for direct elimination.
    problem = cbmp_gym.problem("load-sharing", setup_cost=0, target=1)
    solution = solve(problem)
    assert statistics(problem, solution.policy).cost == pytest.approx(solution.cost, abs=1e-6)


def test_a_policy_that_no_table_can_hold_is_refused():
    with pytest.raises(InputError, match="depends on the age"):
        statistics(cbmp_gym.problem("cbmp", levels=10), lambda s: Decisions(1, s.age > 5))
