"""The environments of `custom`, against the oracle and the manual."""

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from brute_force_tables import Tables, random_problem, station
from cbmp_exact import solve
from cbmp_gym import Decisions, InputError, States, problem, to_tables
from cbmp_gym.pettingzoo import parallel_env

ID = "cbmp/Custom-v0"


@pytest.mark.parametrize("actions", ["discrete", "flat", "continuous"])
@pytest.mark.parametrize("seed", range(10))
def test_costs_and_moves_are_the_oracles(seed, actions):
    instance = random_problem(seed)
    oracle = Tables(instance)
    policy = oracle.random_policy(seed, on_grid=actions != "continuous")
    env = gym.make_vec(ID, 200, problem=instance, actions=actions, unit_costs=True)
    env.reset(seed=seed)
    expected, met = np.zeros((2, len(oracle.states)))
    for _ in range(20):
        states, (rates, schedule, maintain) = env.state, policy(env.state)
        observations, rewards, *_, infos = env.step(env.action_for(policy))
        rows = np.column_stack([states.demand, states.countdown, states.wear]).tolist()
        periods = map(oracle.period, rows, schedule, maintain, rates)
        costs, moves = map(np.array, zip(*periods, strict=True))
        assert_allclose(-rewards, costs, atol=1e-5)
        assert_allclose(sum(infos[term] for term in instance.cost_terms), -rewards, atol=1e-12)
        assert_allclose(infos["unit_costs"].sum(axis=1), -rewards, atol=1e-12)
        assert observations in env.observation_space
        after = env.state
        index = np.ravel_multi_index((after.demand, after.countdown, *after.wear.T), oracle.shape)
        assert moves[np.arange(200), index].all()
        expected, met = expected + moves.sum(axis=0), met + np.bincount(index, None, len(met))
    assert (np.abs(met - expected) <= 5 * np.sqrt(expected) + 1).all()


def test_many_copies_run_as_few_do():
    few, many = (gym.make_vec(ID, copies, **station()) for copies in (255, 256))
    for env in (few, many):
        env.reset(seed=0, options={"wear": [1, 2, 0]})
    actions = many.action_space.sample()
    for one, other in zip(few.step(actions[:255])[:2], many.step(actions)[:2], strict=True):
        assert_array_equal(one, other[:255])


def test_spaces_observations_masks_and_rendering():
    env = gym.make(ID, render_mode="ansi", **station()).unwrapped
    assert env.action_space == gym.spaces.MultiDiscrete([2, 3, 3, 1, 3, 3, 1])
    assert env.reset(seed=0)[0].tolist() == [1, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0]
    env.reset(seed=0, options={"wear": [2, 3, 0]})
    masks = np.split(env.action_masks(), [2, 5, 8])
    assert [part.tolist() for part in masks[1:3]] == [[True, False, True], [True, False, False]]
    env.reset(seed=0, options={"wear": [1, 0, 0]})
    assert env.step([1, 1, 0, 0, 0, 0, 0])[4]["service"] == 2
    assert env.render().splitlines()[1] == "pump 1: good, last rate 0.00, after service"
    assert env.render().splitlines()[3].startswith("valve: state ")
    with pytest.raises(InputError, match="whole number"):
        env.reset(options={"wear": 0.5})


@pytest.mark.parametrize(
    ("wear", "asked", "done"),
    [
        ([2, 0, 0], [1, 1, 0], {"service": 0, "rebuild": 0}),  # Not allowed there.
        ([1, 2, 0], [1, 2, 0], {"service": 0, "rebuild": 5}),  # The higher state comes first,
        ([1, 1, 0], [1, 2, 0], {"service": 2, "rebuild": 0}),  # and then the first unit.
        ([1, 2, 0], [1, 1, 0], {"service": 2, "rebuild": 0}),  # What is not allowed takes no place.
        ([1, 3, 0], [1, 0, 0], {"service": 0, "rebuild": 0}),  # A busy unit holds the one place.
    ],
)
def test_which_repairs_are_done(wear, asked, done):
    env = gym.make(ID, **station())
    env.reset(options={"wear": wear})
    assert env.step([1, *asked, 0, 0, 0])[4].items() >= done.items()


def test_a_policy_is_checked():
    plant = problem("custom", **station())
    env = gym.make(ID, problem=plant).unwrapped
    env.reset(options={"wear": [1, 0, 0]})
    assert env.action_for(lambda _: Decisions(1, True, True)).tolist() == [1, 1, 0, 0, 2, 2, 0]
    with pytest.raises(InputError, match="from 0 to 2"):
        env.action_for(lambda _: Decisions(maintain=3))
    policy = solve(plant).policy
    with pytest.raises(InputError, match="whole number from 0"):
        policy(States(np.array([[0, 0, 2]]), 0, 0))
    other = gym.make(ID, **station() | {"kinds": station()["kinds"][::-1]}).unwrapped
    other.reset()
    with pytest.raises(InputError, match="other numbers of states"):
        other.action_for(policy)


@pytest.mark.parametrize("actions", ["discrete", "flat"])
def test_each_agent_has_its_own_actions_and_sees_itself_first(actions):
    whole, parts = gym.make(ID, **station()), parallel_env("custom", actions=actions, **station())
    whole.reset(seed=0, options={"wear": [0, 1, 0]})
    seen, _ = parts.reset(seed=0, options={"wear": [0, 1, 0]})
    assert seen["unit_2"].tolist() == [-1, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1]
    own = [[0, 0, 1], [0, 2, 2], [1, 0, 0]] if actions == "discrete" else [1, 8, 1]
    _, rewards, *_ = parts.step(dict(zip(parts.agents, own, strict=True)))
    observation, reward, *_ = whole.step([1, 0, 2, 0, 1, 2, 0])
    assert (rewards["unit_0"], parts.state().tolist()) == (reward, observation.tolist())


def test_tables_charge_what_the_rules_without_them_do():
    plant = problem(
        "load-sharing", units=3, capacity=[1, 2, 1], crew=1, shortage_before_repair=True
    )
    named = gym.make_vec("cbmp/LoadSharing-v0", 200, problem=plant, production="free")
    tabled = gym.make_vec(ID, 200, problem=to_tables(plant))
    random = np.random.default_rng(0)
    start = {
        "wear": random.integers(80, 110, (200, 3)).clip(max=100),
        "countdown": np.arange(200) % 2,
    }
    for env in (named, tabled):
        env.reset(seed=0, options=start)
    actions = named.action_space.sample()
    assert_allclose(named.step(actions)[1], tabled.step(actions)[1], atol=1e-12)
