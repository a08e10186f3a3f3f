"""The oracle for hidden wear, against published figures and still plainer calculations."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings

import brute_force
import brute_force_hidden as oracle
import strategies_hidden
from cbmp_gym import Decisions, problem

# units, required, setup_cost, downtime_penalty; the cost of doing nothing, and fully observed.
SETTINGS = [
    (4, 1, 4, 750, 258.9071, 21.4379),
    (4, 2, 4, 750, 683.647, 71.4551),
    (4, 3, 4, 750, 1275.0609, 187.4372),
    (4, 4, 4, 750, 2082.5099, 387.5438),
    (4, 1, 0, 375, 129.4536, 16.3087),
    (4, 2, 0, 375, 341.8235, 56.0471),
    (4, 3, 0, 375, 637.5304, 147.8266),
    (4, 4, 0, 375, 1041.255, 358.3661),
    (3, 1, 0, 480, 203.7094, 22.463),
    (3, 2, 0, 480, 578.7925, 81.2342),
    (3, 3, 0, 480, 1164.1184, 225.7129),
    (2, 1, 0, 240, 169.1081, 28.4323),
    (2, 2, 0, 240, 500.9412, 115.0381),
]


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_exact_figures_of_imprls_settings(setting):
    *values, do_nothing, fully_observed = setting
    names = "units", "required", "setup_cost", "downtime_penalty"
    system = problem("inspected", **dict(zip(names, values, strict=True)))
    assert oracle.do_nothing_cost(system) == pytest.approx(do_nothing, abs=1e-4)
    assert oracle.fully_observed_cost(system) == pytest.approx(fully_observed, abs=1e-4)


@pytest.mark.parametrize(
    ("required", "sarsop", "width"), [(1, (53.3987, 53.7203), 0.04), (2, (193.398, 193.466), 0.005)]
)
def test_the_interval_overlaps_sarsops(required, sarsop, width):
    pair = problem("inspected", units=2, required=required, setup_cost=0, downtime_penalty=240)
    lower, upper = oracle.optimal_interval(pair)
    assert (1 - width) * upper <= lower <= sarsop[1]
    assert upper >= sarsop[0]


def test_the_interval_holds_the_value_of_the_whole_tree_of_beliefs():
    unit = problem(
        "single-unit",
        **{"levels": 3, "rate_steps": 1, "horizon": 5, "full_wear": 25, "wear_sd": 15},
        **{"reading_sd": 25, "revenue": 1, "corrective_cost": 9},
    )
    (gauge,) = oracle.reading_probabilities(unit)
    moves = [oracle.Filter(unit).model.move(([False], [rate])) for rate in (0.0, 1.0)]

    def value(belief, periods):
        if not periods:
            return belief @ [2, 2, 2, 9]
        return min(
            belief.sum()
            - rate * belief[:-1].sum()
            + sum(
                value(belief @ moves[rate] * probabilities, periods - 1)
                for probabilities in gauge.T
            )
            for rate in (0, 1)
        )

    exact = value(np.eye(4)[0], 5)
    assert exact > 1.01 * oracle.fully_observed_cost(unit)
    for effort, width in ((0.02, 0.1), (1, 1e-4)):
        lower, upper = oracle.optimal_interval(unit, effort)
        assert exact * (1 - width) <= lower <= exact + 1e-9
        assert exact * (1 + width) >= upper >= exact - 1e-9


@settings(max_examples=10)
@given(strategies_hidden.gauged_problems(reading_sd=0, rate_steps=1), strategies_hidden.SEEDS)
def test_without_noise_it_is_the_oracle_of_seen_wear(seen, seed):
    lower, upper = oracle.optimal_interval(seen)
    assert lower == pytest.approx(brute_force.optimal_cost(seen), abs=1e-4)
    assert upper >= lower - 1e-9
    policy = strategies_hidden.random_policy(seen, seed)
    assert oracle.policy_cost(seen, policy) == pytest.approx(brute_force.policy_cost(seen, policy))


def test_where_the_latest_reading_tells_enough_the_best_table_is_optimal():
    unit = problem("inspected", units=1, required=1, reading_matrix=[[1, 0], [0.2, 0.8], [0, 1]])

    def cost(table):
        def policy(states):
            entries = np.array(table)[states.wear.astype(int) + 1]
            return Decisions(maintain=entries == 1, inspect=entries == 2)

        return oracle.policy_cost(unit, policy)

    costs = [cost(table) for table in product(range(3), repeat=3)]
    lower, upper = oracle.optimal_interval(unit)
    assert costs[0] == pytest.approx(oracle.do_nothing_cost(unit))
    assert oracle.fully_observed_cost(unit) < lower <= min(costs)
    assert [lower, upper] == pytest.approx([min(costs)] * 2, rel=1e-3)
