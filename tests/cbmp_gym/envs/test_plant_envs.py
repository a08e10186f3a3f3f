"""Plants in the environments: the split, the crew, the demand, and each unit's own wear."""

import copy
import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pettingzoo.test import parallel_api_test
from scipy import stats

import strategies
from cbmp_gym import Decisions, InputError, States, problem
from cbmp_gym._engine import Encoding, apply_decisions
from cbmp_gym._system import decide, state_of
from cbmp_gym.pettingzoo import parallel_env

ID = "cbmp/LoadSharing-v0"
PLANT = {"units": 3, "capacity": [1, 0.6, 1], "failure_level": [100, 50, 100], "crew": 1}
PLANT |= {"demand": [1, 0.5, 2], "wear_curve": [2, 1, 3], "rate_steps": 5}


def test_a_plant_passes_the_libraries_checks(actions):
    env = gym.make(ID, actions=actions, render_mode="rgb_array", **PLANT)
    check_env(env.unwrapped, skip_render_check=True)
    assert env.unwrapped.render().shape == (400, 640, 3)
    parallel_api_test(parallel_env("load-sharing", actions=actions, **PLANT), 20)


@settings(max_examples=60)
@given(strategies.plants(), st.sampled_from(["discrete", "flat", "continuous"]))
def test_the_encoding_is_what_a_plant_runs(plant, actions):
    env, system = gym.make_vec(ID, 16, problem=plant, actions=actions), plant.system
    observations, _ = env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(min(system.horizon_periods or 9, 9) - 1):
        states, action = env.state, env.action_space.sample()
        assert observations in env.observation_space
        assert_array_equal(env.core.encoding.observe(states), observations)
        decoded = env.core.encoding.decode(states, action)
        chosen = decide(system, lambda _, decoded=decoded: decoded, states)
        done = apply_decisions(system, state_of(system, states), chosen)
        observations, rewards, *_ = env.step(action)
        assert_allclose(-rewards, done.costs.sum(axis=1))


@given(
    st.lists(st.sampled_from([1, 0.37, 2.5, 1e-3]), min_size=1, max_size=7),
    st.floats(0, 1.3),
    st.integers(1, 20),
    st.sampled_from(["discrete", "continuous"]),
    st.integers(0, 999),
)
def test_the_split_meets_the_periods_target(sizes, multiplier, steps, kind, seed):
    plant = problem("load-sharing", units=len(sizes), capacity=sizes, rate_steps=steps)
    plant = plant.replace(demand=[1, multiplier])
    encoding, random = Encoding(plant.system, kind), np.random.default_rng(seed)
    encoding.action_space.seed(seed)
    working, zeros = random.random((20, len(sizes))) < 0.8, np.zeros(20, int)
    states = States(100.0 * ~working, zeros, zeros, np.arange(20) % 2)
    rates = encoding.decode(states, [encoding.action_space.sample() for _ in zeros]).rates
    wanted = np.minimum(plant.target * np.array(plant.demand)[states.demand], working @ sizes)
    excess, tolerance = rates @ sizes - wanted, 1e-7 * sum(sizes)
    assert excess.min() >= -tolerance
    # No unit that runs could drop a step.
    smallest = np.where(rates > 0, sizes, np.inf).min(axis=1) / steps
    assert (excess < (smallest if kind == "discrete" else tolerance)).all()


def test_every_split_with_no_step_to_spare_is_expressible():
    sizes = np.array([1, 0.37, 2.5])
    plant = problem("load-sharing", units=3, capacity=sizes, rate_steps=5, demand=[1, 0.3])
    encoding = Encoding(plant.system)
    rates = np.array(list(itertools.product(range(6), repeat=3))) / 5
    for phase, multiplier in enumerate(plant.demand):
        excess = rates @ sizes - plant.target * multiplier
        step = np.where(rates > 0, sizes, 9).min(axis=1) / 5
        tight = rates[(excess > -1e-9) & (excess < step - 1e-9)]
        zeros = np.zeros(len(tight), int)
        states = States(0 * tight, zeros, zeros, zeros + phase)
        assert len(tight) > 3
        assert_allclose(
            encoding.decode(states, encoding.encode(states, Decisions(tight))).rates, tight
        )


@given(st.integers(1, 11), st.integers(0, 999), st.sampled_from(["grid", "continuous"]))
def test_a_crew_takes_the_most_worn_by_share_and_then_the_first(crew, seed, wear):
    random, limits = np.random.default_rng(seed), np.resize([64, 32, 128], 12)
    shares, asked = random.integers(0, 5, 12) / 4, random.random(12) < 0.7
    env = gym.make(ID, units=12, failure_level=limits, levels=64, crew=crew, wear=wear).unwrapped
    env.reset(options={"wear": shares * limits, "countdown": 1})
    env.step([0, *asked, *[0] * 12])
    queue = [unit for unit in np.argsort(-shares, kind="stable") if asked[unit]]
    assert np.flatnonzero(env.core.carried_out.maintain[0]).tolist() == sorted(queue[:crew])


def test_observations_grow_only_with_a_changing_demand():
    assert gym.make(ID, **PLANT | {"demand": [0.9]}).observation_space.shape == (9,)
    env = gym.make(ID, **PLANT)
    observation, _ = env.reset(options={"wear": [50, 50, 25], "demand": 1})
    assert observation.tolist() == [0.5, 1, 0.25, 0, 1, 0, 0, 0, 0, 0.25, 0, 1, 0]
    assert env.step(env.action_space.sample())[0][-4:].tolist() == [1, 0, 0, 1]
    with pytest.raises(InputError, match="from 0 to 2"):
        env.reset(options={"demand": 3})
    with pytest.raises(InputError, match="each unit's failure_level"):
        env.reset(options={"wear": 60})


def test_an_agent_of_an_unlike_unit_knows_which_is_its_own():
    observations, _ = parallel_env("load-sharing", **PLANT).reset(options={"wear": [10, 20, 30]})
    assert_allclose(observations["unit_1"][[0, 1, 2, -3, -2, -1]], [0.4, 0.3, 0.1, 0, 1, 0])


def test_the_demand_moves_by_its_matrix_and_a_copy_continues_identically():
    matrix = [[0.2, 0.8, 0], [0, 0.5, 0.5], [0.7, 0, 0.3]]
    env = gym.make_vec(ID, 30_000, **PLANT, demand_transitions=matrix)
    env.reset(seed=0, options={"demand": np.arange(30_000) % 3})
    twin, actions = copy.deepcopy(env), env.action_space.sample()
    assert_array_equal(env.step(actions)[0], twin.step(actions)[0])
    moves = np.bincount(np.arange(30_000) % 3 * 3 + env.state.demand, minlength=9) / 10_000
    assert_allclose(moves, np.ravel(matrix), atol=0.02)
    assert not moves[np.ravel(matrix) == 0].any()


def test_continuous_wear_follows_each_units_own_law_and_curve():
    plant = {"full_wear": [4, 7], "wear_curve": [[1, 4], [1, 1]], "failure_level": [100, 1000]}
    env = gym.make_vec(ID, 20_000, wear="continuous", production="free", **plant)
    env.reset(seed=0, options={"wear": [25.5, 0]})
    env.step(env.action_for(lambda _: Decisions(1.0)))
    for added, full, factor in zip(
        (env.state.wear - [25.5, 0]).T, (4, 7), (4**0.255, 1), strict=True
    ):
        assert (
            stats.kstest(added, stats.gamma(full**2 / 36, scale=factor * 36 / full).cdf).pvalue
            > 1e-3
        )


def test_a_wear_matrix_has_no_continuous_wear():
    with pytest.raises(InputError, match="wear_matrix wears in whole levels"):
        gym.make(
            ID, levels=1, rate_steps=1, wear_matrix=[[[0.5, 0.5], [0, 1]]] * 2, wear="continuous"
        )
