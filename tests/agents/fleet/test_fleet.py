"""The lookahead on a set value, the relaxation's policy and the fleet agent."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brute_force
import strategies
from cbmp_agents import Agent, baseline, train
from cbmp_agents._fleet.lookahead import Lookahead
from cbmp_agents._fleet.values import SetValue, level_counts, sure_penalty, wear_matrices
from cbmp_agents._training.fleet_learner import FleetLearner, _value_of
from cbmp_exact import evaluate
from cbmp_gym import InputError, States, problem
from cbmp_gym._engine.dynamics import settle
from cbmp_gym._system.policy import CheckedDecisions

SMALL = problem("load-sharing", levels=20, rate_steps=5)
QUICK = {"copies": 64, "round_length": 16, "products": 8, "steps": 12_000, "evaluations": 1}
TINY = QUICK | {"copies": 8, "round_length": 4, "steps": 96, "evaluations": 3}


def random_value(instance, random):
    layers, size = instance.system.planning_periods + 1, instance.levels + 1
    return SetValue(
        random.normal(size=layers),
        random.random((layers, size)).cumsum(axis=1) * 2,
        random.normal(size=(layers, 3)),
        -random.random((layers, size, 3)),
    )


def cost_to_go(instance, value, levels, countdown, chosen):
    """One state's cost and expected value, summed over every outcome."""
    done = settle(instance.system, levels[None], [countdown], chosen)
    after = done.levels[0].astype(int)
    if instance.name == "parallel":
        rows = np.count_nonzero(after < instance.levels)
    else:
        rows = np.rint(done.rates[0] * instance.rate_steps).astype(int)
    outcomes = np.array(list(itertools.product(range(instance.levels + 1), repeat=instance.units)))
    chances = wear_matrices(instance.system)[after, rows][np.arange(instance.units), outcomes].prod(
        axis=1
    )
    layers = np.full(len(outcomes), done.countdown[0])
    values = _value_of(value, level_counts(outcomes, instance.levels), layers)
    short = (outcomes == instance.levels).sum(axis=1) > instance.system.spare_units
    return done.costs.sum() + chances @ (values + short * sure_penalty(instance.system)[layers])


@settings(max_examples=60)
@given(strategies.load_sharing_problems() | strategies.parallel_problems(), st.integers(0, 999))
def test_the_lookahead_prices_its_own_decisions_exactly(instance, seed):
    random = np.random.default_rng(seed)
    value = random_value(instance, random)
    policy = Lookahead(instance.system, value)
    levels = np.sort(random.integers(0, instance.levels + 1, (6, instance.units)))
    countdown = random.integers(0, len(value.bias), 6)
    chosen, least = policy.choose(levels, countdown, policy.prices)
    sure = sure_penalty(instance.system)[countdown]
    least += sure * ((levels == instance.levels).sum(axis=1) > instance.system.spare_units)
    for row in range(6):
        own = CheckedDecisions(*(part[row : row + 1] for part in chosen))
        expected = cost_to_go(instance, value, levels[row], countdown[row], own)
        assert least[row] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("units", [3, 7, 200])
def test_rates_meet_the_target_exactly_whenever_they_can(units):
    instance, random = problem("load-sharing", units=units), np.random.default_rng(0)
    levels = random.integers(0, 120, (200, units)).clip(max=100)
    states = States(levels * 1.0, random.integers(0, 2, 200), np.zeros(200))
    chosen = Lookahead(instance.system, random_value(instance, random))(states)
    done = settle(instance.system, levels, states.countdown, CheckedDecisions(*chosen))
    reachable = np.minimum((done.levels < 100).sum(axis=1), instance.target)
    np.testing.assert_allclose(done.rates.sum(axis=1), reachable)


@pytest.mark.parametrize(
    "instance",
    [
        SMALL,
        SMALL.replace(planning_time=0),
        problem("load-sharing-redundant", levels=20, rate_steps=5),
        problem("parallel", units=6, required=4),
    ],
)
def test_the_agent_comes_near_the_optimum(instance):
    assert train(instance, "fleet", settings=QUICK).history[-1].gap < 0.01


@settings(max_examples=10)
@given(strategies.load_sharing_problems() | strategies.parallel_problems())
def test_training_and_the_relaxation_cope_with_edge_cases(instance):
    for policy in (train(instance, "fleet", settings=TINY), baseline(instance, "relaxation")):
        cost = evaluate(instance, policy).cost
        assert cost == pytest.approx(brute_force.policy_cost(instance, policy), abs=1e-6)


def test_the_relaxations_policy_beats_equal_load():
    costs = [evaluate(SMALL, baseline(SMALL, name)).cost for name in ("relaxation", "equal-load")]
    assert costs[0] < costs[1]


def test_one_agent_runs_on_other_fleet_sizes():
    agent = train(problem("parallel", units=10, required=8), "fleet", settings=QUICK)
    larger = problem("parallel", units=15, required=12)
    assert evaluate(larger, agent.for_problem(larger)).gap < 0.1
    with pytest.raises(InputError, match="for_problem"):
        evaluate(larger, agent)


def test_resuming_gives_the_same_agent(tmp_path, monkeypatch):
    straight, run_round = train(SMALL, "fleet", settings=TINY), FleetLearner.run_round

    def interrupted(learner, number):
        if number == 2:
            raise KeyboardInterrupt
        run_round(learner, number)

    with monkeypatch.context() as patch:
        patch.setattr(FleetLearner, "run_round", interrupted)
        with pytest.raises(KeyboardInterrupt):
            train(SMALL, "fleet", settings=TINY, out=tmp_path)
    train(SMALL, "fleet", settings=TINY, out=tmp_path)
    np.testing.assert_equal(Agent.load(tmp_path)._layers, straight._layers)


def test_an_agent_of_version_1_keeps_its_cost():
    agent = Agent.load(Path(__file__).parent / "fixtures" / "fleet-v1")
    assert evaluate(agent.problem, agent).cost == pytest.approx(agent.history[-1].cost, abs=1e-6)


def test_problems_that_are_no_fleet_name_the_agents_that_fit():
    with pytest.raises(InputError, match="Use ppo"):
        train(problem("cbmp"), "fleet")
