"""Shocks, running costs, overhauls, repair times and spares in the named problems."""

import math

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cbmp_exact import Solution, evaluate, explain, solve, statistics
from cbmp_gym import Decisions, InputError, States, problem, simulate, to_tables
from cbmp_gym.pettingzoo import parallel_env

ID = "cbmp/LoadSharing-v0"
GRID = {"levels": 10, "rate_steps": 2, "full_wear": 15, "wear_sd": 10, "rounding": "mean"}
SHOCKS = {"shock_rate": 0.03, "shock_curve": [0.5, 3]}
RUNNING = {"running_cost": 0.2, "running_cost_curve": [1, 4]}
TIMES = {"preventive_time": 1, "corrective_time": 3, "overhaul_time": 2, "overhaul_cost": 1}
SPARES = {"spares": 1, "lead_time": 3, "holding_cost": 0.1}
EVERYTHING = GRID | SHOCKS | RUNNING | TIMES | SPARES | {"target": 1}


def worn_rule(states):
    worn = states.wear >= 60
    return Decisions(0.5, worn.any(axis=1), worn)


@pytest.mark.parametrize(
    "instance",
    [
        problem("load-sharing", **EVERYTHING),
        problem("load-sharing", **EVERYTHING | {"corrective_time": [0, 2], "shock_rate": [0.1, 0]}),
        problem("load-sharing", **GRID | TIMES, units=1, target=0.5, demand=[1, 2]),
        problem("load-sharing", **GRID | SHOCKS, wear_curve=[1, 2]),
        problem("cbmp", **GRID | SHOCKS | RUNNING, revenue=5),
        problem("single-unit", **GRID | SHOCKS | RUNNING, horizon=8, revenue=5),
        problem("parallel", **SHOCKS | RUNNING | SPARES, units=3, overhaul_cost=2),
        problem("parallel", shock_rate=0.05),
    ],
    ids=lambda instance: instance.name,
)
def test_solver_evaluation_and_simulation_agree(instance, tmp_path):
    solve(instance).save(tmp_path / "best.npz")
    solution = Solution.load(tmp_path / "best.npz")
    found = statistics(instance, solution.policy)
    estimate = simulate(instance, solution.policy, steps=300_000, availability=True)
    assert evaluate(instance, solution.policy).cost == pytest.approx(solution.cost)
    assert found.cost == pytest.approx(solution.cost)
    assert abs(estimate.cost - solution.cost) <= np.ptp(estimate.interval)
    assert abs(estimate.availability - found.availability) <= np.ptp(estimate.availability_interval)
    assert estimate.terms == pytest.approx(found.terms, abs=0.03 * solution.cost)
    excess = evaluate(instance, worn_rule).difference
    assert explain(instance, worn_rule).difference == pytest.approx(excess, abs=1e-5)


def test_no_result_depends_on_the_unit_of_time():
    in_days = problem("load-sharing", **EVERYTHING)
    times = (*TIMES.keys() - {"overhaul_cost"}, "lead_time", "planning_time", "period")
    rates = (
        "shock_rate running_cost holding_cost full_wear idle_wear shortage_penalty shortage_cost"
    )
    changes = {name: 24 * getattr(in_days, name) for name in times}
    changes |= {name: getattr(in_days, name) / 24 for name in rates.split()}
    in_hours = in_days.replace(**changes, wear_sd=in_days.wear_sd / math.sqrt(24))
    days, hours = (statistics(x, solve(x).policy) for x in (in_days, in_hours))
    assert (days.cost, days.failure_rate, days.availability) == pytest.approx(
        (24 * hours.cost, 24 * hours.failure_rate, hours.availability)
    )
    assert solve(to_tables(in_hours)).cost == pytest.approx(days.cost)


def test_a_unit_that_only_shocks_fail():
    still = {"idle_wear": 0, "full_wear": 1e-6, "wear_sd": 0, "units": 1, "target": 0}
    plant = problem("load-sharing", **still, shock_rate=0.1, planning_time=0, corrective_time=4)
    found = statistics(plant, lambda s: Decisions(0.5, s.wear[:, 0] > 0, True))
    life = 1 / -math.expm1(-0.05)
    assert found.availability == pytest.approx(life / (life + 4))
    assert found.failure_rate == pytest.approx(1 / (life + 4))


def test_what_is_seen_of_an_outage_and_the_spares():
    env = gym.make(ID, **EVERYTHING | {"planning_time": 0, "crew": 2}, render_mode="ansi").unwrapped
    env.reset(seed=0, options={"wear": [100, 70]})
    seen, _, _, _, info = env.step(env.action_for(lambda _: Decisions(0, True, [[1, 2]])))
    state = env.state
    assert (info["corrective"], info["overhaul"], info["holding"]) == (20, 1, 0)
    assert (state.wear.tolist(), state.outage.tolist()) == ([[0, 40]], [[2, 1]])
    assert (state.stock.tolist(), state.on_order.tolist()) == ([0], [[0, 1, 0]])
    assert_allclose(seen, [0, 0.4, 0, 0, 2 / 3, 1 / 3, 0, 0, 0, 0, 0, 1], atol=1e-6)
    assert env.action_masks()[2:8].tolist() == [True, False, False] * 2
    assert "out" in env.render()
    given = {"wear": state.wear[0], "outage": state.outage[0], "on_order": state.on_order[0]}
    assert_allclose(env.reset(options=given)[0], seen)


def test_the_most_worn_unit_gets_the_last_spare():
    env = gym.make(ID, **GRID | SPARES, planning_time=0, production="free")
    env.reset(options={"wear": [30, 100]})
    info = env.step([1, 1, 1, 0, 0])[4]
    assert (info["preventive"], info["corrective"]) == (0, 20)


@pytest.mark.parametrize("actions", ["discrete", "flat", "continuous"])
@pytest.mark.parametrize("rewards", ["sampled", "expected"])
def test_a_large_batch_pays_the_exact_cost(actions, rewards):
    plant = problem("load-sharing", **EVERYTHING)
    solution = solve(plant)
    env = gym.make_vec(ID, 512, problem=plant, actions=actions, rewards=rewards, production="free")
    env.reset(seed=0)
    costs = [-env.step(env.action_for(solution.policy))[1].mean() for _ in range(400)]
    assert np.mean(costs[60:]) == pytest.approx(solution.cost, rel=0.03)


def test_each_agent_sees_the_spares():
    env = parallel_env("load-sharing", **EVERYTHING)
    env.reset(seed=0)
    for _ in range(20):
        seen = env.step({name: env.action_space(name).sample() for name in env.agents})[0]
        assert all(seen[name] in env.observation_space(name) for name in seen)


def test_a_belief_counts_shocks():
    plant = problem("cbmp", **GRID | SHOCKS, revenue=5, reading_sd=20)
    solution = solve(plant, max_iterations=1)
    estimate = simulate(plant, solution.policy, steps=200_000)
    assert solution.lower > solve(plant.replace(shock_rate=0, reading_sd=0)).cost
    assert abs(estimate.cost - solution.upper) <= np.ptp(estimate.interval)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"repair_time": 2}, "corrective_time"),
        ({"failure_rate": 2}, "shock_rate"),
        ({"energy_cost": 2}, "running_cost"),
        ({"corrective_time": 1.5}, "corrective_time.*whole"),
        ({"overhaul_time": 1}, "Set overhaul_cost"),
        ({"lead_time": 2}, "Set spares"),
        ({"overhaul_cost": 1, "overhaul_restoration": 2}, "from 0 to 1"),
        ({"reading_sd": 5, "spares": 1}, "spares"),
        ({"reading_sd": 5, "preventive_time": 1}, "preventive_time"),
    ],
)
def test_bad_options(changes, message):
    with pytest.raises(InputError, match=message):
        problem("load-sharing", **changes)


def test_a_simulation_allows_for_a_failure_that_lasts_for_good():
    plant = problem("load-sharing", levels=10, target=1, rounding="mean", spares=0, overhaul_cost=1)

    def rule(states):
        return Decisions(0.5, (states.wear >= 30).any(axis=1), 2 * (states.wear >= 30))

    estimate = simulate(plant, rule, steps=20_000, availability=True)
    assert not estimate.reliable
    assert estimate.interval[1] >= evaluate(plant, rule).cost - 1e-6
    assert estimate.availability_interval[0] == 0


def test_a_policy_needs_the_outages_that_it_was_made_for():
    plant = problem("load-sharing", **GRID, overhaul_cost=1, overhaul_time=1)
    with pytest.raises(InputError, match="other repair times"):
        simulate(plant.replace(overhaul_time=0, corrective_time=6), solve(plant).policy)


def test_states_that_cannot_be():
    policy, wear = solve(problem("load-sharing", **EVERYTHING)).policy, np.array([[90.0, 0]])
    for parts, message in [
        ({"outage": [[1, 0]]}, "No repair leaves unit 1"),
        ({"on_order": [[1, 1, 0]]}, "more than spares"),
        ({"stock": np.array([0])}, "do not add up"),
    ]:
        with pytest.raises(InputError, match=message):
            policy(States(wear, 0, 0, **parts))
