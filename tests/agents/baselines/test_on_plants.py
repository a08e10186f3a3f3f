"""Baselines and agents on plants."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

import brute_force
import strategies
from cbmp_agents import (
    Agent,
    DeterministicTheory,
    as_policy,
    baseline,
    baseline_names,
    evaluate_agent,
    train,
)
from cbmp_agents._baselines import Trial
from cbmp_exact import Solution, evaluate
from cbmp_gym import Decisions, InputError, States, problem
from cbmp_gym.pettingzoo import parallel_env

PLANT = problem("load-sharing", units=3, levels=3, rate_steps=2, full_wear=[20, 30, 20], wear_sd=20)
PLANT = PLANT.replace(capacity=[1, 0.5, 1], crew=1, demand=[1, 0.5], target=1.5)
RANDOM = PLANT.replace(demand_transitions=[[0.8, 0.2], [0.5, 0.5]])
STORED = RANDOM.replace(shortage_penalty=200)


@settings(max_examples=30)
@given(strategies.plants())
def test_every_listed_baseline_runs_and_gets_its_true_cost(plant):
    for name in baseline_names(plant):
        policy = baseline(plant, name)
        truth = brute_force.policy_cost(plant, policy)
        assert evaluate(plant, policy).cost == pytest.approx(truth, rel=1e-7, abs=1e-7), name


@pytest.mark.parametrize("transitions", [None, [[0, 0.5, 0.5], [1, 0, 0], [1, 0, 0]]])
def test_the_best_block_allows_for_the_days_on_which_blocks_start(transitions):
    plant = problem("cbmp", levels=8, rate_steps=1, full_wear=12, wear_sd=9, revenue=15)
    plant = plant.replace(demand=[2, 0, 0.5], demand_transitions=transitions, planning_time=0)

    def cost(length):
        def policy(_):
            return Decisions(1.0)

        policy.block_length = length
        return brute_force.policy_cost(plant, policy)

    assert baseline(plant, "fmp").block_length == min(range(1, 30), key=cost)


@pytest.mark.parametrize("name", ["two-threshold-tilted", "relaxation"])
@pytest.mark.parametrize("changes", [{"crew": 1}, {"full_wear": [20, 30, 20]}])
def test_a_rule_for_like_units_gets_its_true_cost_on_a_plant(name, changes):
    alike = problem("load-sharing", units=3, levels=4, rate_steps=3, full_wear=20, wear_sd=20)
    rule, plant = baseline(alike, name), alike.replace(**changes)
    assert evaluate(plant, rule).cost == pytest.approx(brute_force.policy_cost(plant, rule))


def test_a_plants_rule_refuses_other_units():
    plant = problem("load-sharing", levels=4, rate_steps=2, full_wear=20, demand=[1, 0.5])
    rule, zeros = baseline(plant, "two-threshold"), np.zeros(1, int)
    with pytest.raises(InputError, match="units=2, not units=8"):
        evaluate(plant.replace(units=8), rule)
    with pytest.raises(InputError, match="This plant has 2 unit"):
        rule(States(np.zeros((1, 8)), zeros, zeros, zeros))


def test_a_sampling_agent_with_another_crew_is_simulated():
    env = gym.make("cbmp/Parallel-v0", actions="flat", crew=1)
    policy = as_policy(lambda _: np.full(4, 0.25), env, deterministic=False, probabilities=True)
    assert evaluate(env.unwrapped.problem, policy).method == "exact"
    assert evaluate(problem("parallel"), policy, steps=1000).method == "simulation"


def test_a_policy_without_meaning_says_why_and_names_the_others():
    curved = problem("single-unit", wear_curve=[1, 2])
    assert baseline_names(curved) == ("optimal", "max-rate", "fixed-rate", "on-off")
    with pytest.raises(InputError, match=r"on the rate alone\. Choose from: optimal, max-rate"):
        baseline(curved, "wear-margin")
    with pytest.raises(InputError, match="on the rate alone"):
        DeterministicTheory(curved)
    with pytest.raises(InputError, match=r"wear_matrix has none.*threshold"):
        baseline(
            problem("parallel", failure_level=1, wear_matrix=[[0.5, 0.5], [0, 1]]),
            "ignore-load-sharing",
        )


@pytest.mark.parametrize("plant", [RANDOM, RANDOM.replace(crew=None, wear_curve=[1, 2])])
def test_a_trial_estimates_a_rules_cost_on_a_plant(plant):
    rule = baseline(plant, "two-threshold")
    assert Trial(plant.system, 0).cost(rule) == pytest.approx(evaluate(plant, rule).cost, rel=0.03)


@pytest.mark.parametrize("name", ["ppo", "ppo-continuous", "maskable-ppo", "dqn", "sac"])
def test_each_agent_trains_on_a_plant_and_reloads(name, tmp_path):
    small = {"copies": 64, "round_length": 8, "batch_size": 128, "evaluations": 0}
    train(RANDOM, name, steps=1024, settings=small, out=tmp_path)
    agent = Agent.load(tmp_path)
    truth = brute_force.policy_cost(RANDOM, agent)
    assert evaluate(RANDOM, agent).cost == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "cost"),
    [("plant-v1.npz", 2.3617143), ("plant-fleet-v1", 2.4203339), ("plant-ppo-v1", 3.6522504)],
)
def test_files_of_version_1_keep_their_cost_on_a_plant(name, cost):
    path = Path(__file__).parent / "fixtures" / name
    policy = Solution.load(path).policy if path.suffix else Agent.load(path)
    assert evaluate(STORED, policy).cost == pytest.approx(cost, abs=1e-6)


def test_a_users_agent_sees_the_demand_exactly_and_in_a_live_run():
    def agent(observation):
        return [observation[-1], *(observation[:3] > 0.5), 1, 2, 1]

    env = gym.make("cbmp/LoadSharing-v0", problem=RANDOM, production="free")
    exact = evaluate_agent(agent, env)
    assert exact.cost == pytest.approx(
        brute_force.policy_cost(
            RANDOM, lambda s: Decisions([[0.5, 1, 0.5]], s.demand == 1, s.wear > 50)
        )
    )
    live = evaluate_agent(agent, env, memory=True, steps=20_000)
    assert live.method == "simulation"
    assert abs(live.cost - exact.cost) < np.ptp(live.interval)

    def unit(seen):
        return [seen[-4], seen[0] > 0.5, 1 + seen[-2]]

    team = evaluate_agent(unit, parallel_env(RANDOM, production="free"))
    assert (team.method, team.cost) == ("exact", pytest.approx(exact.cost))


@settings(max_examples=25)
@given(strategies.plants())
def test_a_sampling_agent_on_a_plant_costs_what_its_mixture_of_matrices_does(plant):
    env = gym.make("cbmp/LoadSharing-v0", problem=plant, actions="flat")
    encoding, model = env.unwrapped.core.encoding, brute_force._Model(plant)
    probabilities = np.random.default_rng(0).dirichlet(np.ones(3))
    actions = np.random.default_rng(1).integers(0, env.action_space.n, 3)
    mixture = np.bincount(actions, probabilities, env.action_space.n)
    found = evaluate_agent(lambda _: mixture, env, probabilities=True, deterministic=False)
    chains = [
        brute_force._policy_chain(
            model, lambda s, a=action: encoding.decode(s, np.full(len(s.age), a))
        )
        for action in actions
    ]
    costs, matrix = (
        sum(p * part for p, part in zip(probabilities, parts, strict=True))
        for parts in zip(*chains, strict=True)
    )
    if plant.system.finite:
        values = model.final_costs()
        for _ in range(plant.system.horizon_periods):
            values = costs + matrix @ values
        truth = values[0]
    else:
        truth = brute_force.long_run_shares(matrix) @ costs / plant.period
    assert (found.method, found.cost) == ("exact", pytest.approx(float(truth), rel=1e-7, abs=1e-7))


def test_the_best_block_under_very_slow_demand():
    moves = [[1 - 1e-6, 1e-6], [1e-6, 1 - 1e-6]]
    slow = problem("cbmp", levels=100, rate_steps=5, demand=[1, 0.2], demand_transitions=moves)
    # At full rate only the mean revenue matters.
    steady = slow.replace(demand=[0.6], demand_transitions=None)
    assert baseline(slow, "fmp").block_length == baseline(steady, "fmp").block_length
