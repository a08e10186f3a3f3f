"""The simulation of policies with memory, against costs that are known exactly."""

import numpy as np
import pytest

from cbmp_agents import baseline
from cbmp_exact import evaluate, solve
from cbmp_gym import Decisions, problem, simulate
from cbmp_gym._simulation.runs import PolicyRuns
from cbmp_gym._system import Traits

INSPECTED = problem("inspected", units=3)


@pytest.fixture(scope="module")
def solution():
    return solve(INSPECTED, max_iterations=3)


def test_the_intervals_cover_and_are_far_narrower_than_plain_ones(solution):
    def run(seed):
        return evaluate(
            INSPECTED,
            solution.policy,
            method="simulation",
            solution=solution,
            seed=seed,
            steps=10_000,
        )

    results = [run(seed) for seed in range(40)]
    low, high = np.array([result.interval for result in results]).T
    assert np.count_nonzero((low <= solution.cost) & (solution.cost <= high)) >= 35
    costs = np.array([result.cost for result in results])
    assert costs.mean() == pytest.approx(solution.cost, abs=3.5 * costs.std() / np.sqrt(40))
    plain = [simulate(INSPECTED, solution.policy, steps=10_000, seed=seed) for seed in range(10)]
    assert np.mean(high - low) < np.mean([np.ptp(own.interval) for own in plain]) / 3


@pytest.mark.parametrize("period", [0, 1, 37])
def test_a_rule_that_names_one_period_is_no_rule_of_the_readings(period, solution):
    def once(states):
        return Decisions(maintain=(states.age == period)[:, None])

    assert evaluate(INSPECTED, once, solution=solution, steps=2000).method == "simulation"


def test_a_policy_that_sees_the_true_wear_is_found_out(solution):
    class Peeking(PolicyRuns):
        def decide(self):
            chosen = super().decide()
            chosen.maintain[:] = self.states().wear >= 1
            return chosen

    def policy(_):
        return Decisions()

    policy.traits = Traits(
        runs=lambda count, rng: Peeking(INSPECTED.system, policy, "grid", count, rng)
    )
    result = evaluate(INSPECTED, policy, method="simulation", solution=solution, steps=100_000)
    assert "more than the readings" in result.note
    assert result.cost == pytest.approx(simulate(INSPECTED, policy, steps=100_000).cost)


def test_under_a_gauge_the_informed_values_narrow_the_interval():
    plant = problem("cbmp", levels=20, rate_steps=4, full_wear=6, revenue=5, reading_sd=10)
    solution = solve(plant, max_iterations=1, cache=True)
    for policy in (solution.policy, baseline(plant, "trust-reading")):
        exact = evaluate(plant, policy, method="exact").cost
        low, high = evaluate(plant, policy, method="simulation", steps=400_000).interval
        assert exact == pytest.approx((low + high) / 2, abs=high - low)
        assert high - low < np.ptp(simulate(plant, policy, steps=400_000).interval)
