import numpy as np
import pytest

import cbmp_gym
from cbmp_agents import DeterministicTheory, baseline
from cbmp_exact import solve, statistics
from cbmp_gym import InputError, States

# The example of section 4.5, where full and idle periods wear whole levels.
EXAMPLE = {
    "failure_level": 10,
    "horizon": 10,
    "revenue": 2.5,
    "preventive_cost": 10,
    "corrective_cost": 15,
    "idle_wear": 0.4,
    "full_wear": 1.5,
    "wear_sd": 0,
    "period": 0.2,
    "levels": 2000,
    "rate_steps": 50,
}
CASES = {
    "convex": {"wear_exponent": 1.6},
    "linear": {"wear_exponent": 1},
    "concave": {"wear_exponent": 0.5},
    "no idle wear": {"wear_exponent": 2, "idle_wear": 0},
    "rate without effect": {"wear_exponent": 2, "idle_wear": 1.5},
    "cheap failure": {"wear_exponent": 3, "corrective_cost": 8},
}


def example(**changes):
    return cbmp_gym.problem("single-unit", **EXAMPLE | changes)


@pytest.mark.parametrize("changes", CASES.values(), ids=CASES)
def test_profit_matches_backward_induction_in_every_region(changes):
    problem = example(**changes)
    age, level = (part.ravel() for part in np.mgrid[0:50:3, 7:2000:37])
    time, wear = age * problem.period, level * 0.005
    cost = solve(problem).values(States(wear[:, None], 0 * age, age))
    induced = problem.revenue * (problem.horizon - time) - cost
    # The grid gains from a last period that is paid in full though the unit fails in it, and from
    # rounding every increment down by up to half a level. It loses by its coarser rates.
    one_period = problem.revenue * problem.period
    rounding = 50 * 0.0025 * problem.revenue / problem.full_wear
    theory = DeterministicTheory(problem)
    # The profit jumps where failure becomes certain, and the grid blurs that edge by a level.
    clear = theory.region(time, wear) == theory.region(time, wear + 0.005)
    assert np.abs(induced - theory.profit(time, wear))[clear].max() < one_period + rounding


@pytest.mark.parametrize("exponent", [0.5, 1, 1.6])
@pytest.mark.parametrize("fails", [False, True])
def test_the_policy_earns_its_profit_and_fails_only_when_that_pays(exponent, fails):
    changes = {"corrective_cost": 10.5, "horizon": 15} if fails else {}
    problem = example(wear_exponent=exponent, **changes)
    theory = DeterministicTheory(problem)
    found = statistics(problem, baseline(problem, "deterministic"))
    assert theory.region(0, 0) == "avoidable"
    assert theory.fails(0, 0) == fails
    assert found.failure_probability == fails
    profit = problem.revenue * problem.horizon - found.cost
    assert profit == pytest.approx(theory.profit(0, 0), abs=problem.revenue * problem.period)


@pytest.mark.parametrize("exponent", [0.5, 1, 1.2, 1.6, 4])
def test_the_efficient_rate_gives_the_most_output_for_its_wear(exponent):
    rates = np.linspace(0, 1, 100_001)
    best = rates[np.argmax(rates / (0.4 + 1.1 * rates**exponent))]
    found = DeterministicTheory(example(wear_exponent=exponent)).efficient_rate
    assert found == pytest.approx(best, abs=1e-5)


def test_regions_rates_and_profits_by_hand():
    theory = DeterministicTheory(example(wear_exponent=2))
    efficient = (0.4 / 1.1) ** 0.5
    # With 5 time units left, full rate adds 7.5 and idling adds 2.
    wear = [2, 5, 7.99, 8, 10]
    assert theory.region(5, wear).tolist() == ["impossible", *["avoidable"] * 2, *["certain"] * 2]
    assert theory.fails(5, wear).tolist() == [False, False, False, True, True]
    surviving = np.sqrt([1, 0.6 / 1.1, 0.002 / 1.1])
    assert theory.rate(5, wear) == pytest.approx([*surviving, efficient, 0])
    failing = 2.5 * 2 * efficient / 0.8 - 15
    assert theory.profit(5, wear) == pytest.approx([*(12.5 * surviving - 10), failing, -15])


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="single-unit only"):
        DeterministicTheory(cbmp_gym.problem("cbmp"))
    for time, wear in [(11, 0), (0, -1), (np.nan, 0)]:
        with pytest.raises(InputError, match="horizon"):
            DeterministicTheory(example()).rate(time, wear)
