"""The PettingZoo environment: its API, and that it is the Gymnasium environment in parts."""

import pickle
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec

import cbmp_gym
from brute_force_tables import station
from cbmp_gym import InputError
from cbmp_gym._models.catalogue import ENV_IDS
from cbmp_gym.pettingzoo import parallel_env

KINDS = ("discrete", "flat", "continuous")


def _size(name):
    if name == "custom":
        return station()
    return {} if name in ("single-unit", "cbmp") else {"units": 3}


@pytest.mark.parametrize("actions", KINDS)
@pytest.mark.parametrize("name", ENV_IDS)
def test_it_passes_pettingzoos_own_tests(name, actions, capsys):
    def make():
        return parallel_env(name, actions=actions, max_episode_steps=20, **_size(name))

    with warnings.catch_warnings(action="error"):
        parallel_api_test(make(), num_cycles=30)
        parallel_seed_test(make)
        parallel_to_aec(make()).reset()
    assert "Passed" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("load-sharing", {}),
        ("load-sharing", {"actions": "continuous", "wear": "continuous"}),
        ("load-sharing-redundant", {"production": "free", "planning_time": 0}),
        ("parallel", {}),
    ],
)
def test_it_agrees_with_gymnasium_step_by_step(name, keywords):
    keywords = {"units": 3, "max_episode_steps": 150, **keywords}
    whole, parts = gym.make(ENV_IDS[name], **keywords), parallel_env(name, **keywords)
    options = {"wear": np.array([0.2, 0.6, 1]) * parts.problem.failure_level}
    _, info = whole.reset(seed=5, options=options)
    assert parts.reset(seed=5, options=options)[1] == dict.fromkeys(parts.possible_agents, info)
    whole.action_space.seed(0)
    no, visits = (-1 if "actions" in keywords else 0), 0
    for period in range(150):
        action = whole.action_space.sample()
        if name == "parallel":
            own = action
        else:
            # The agents take turns to be the only one that may call.
            calls = np.where(np.arange(3) == period % 3, action[0], no)
            own = np.column_stack([calls, action[1:4], action[4:]])
        state, reward, terminated, truncated, info = whole.step(action)
        views, *outcome = parts.step(dict(zip(parts.agents, own, strict=True)))
        for got, expected in zip(outcome, (reward, terminated, truncated, info), strict=True):
            assert got == dict.fromkeys(parts.possible_agents, expected)
        np.testing.assert_array_equal(parts.state(), state)
        np.testing.assert_array_equal(views["unit_0"], state)
        np.testing.assert_array_equal(views["unit_1"], [*state[[1, 2, 0, 4, 5, 3]], *state[6:]])
        assert parts.observation_space("unit_2").contains(views["unit_2"])
        visits += info["setup"] > 0
    assert 0 < visits < 150
    assert truncated
    with pytest.raises(ResetNeeded, match="reset"):
        parts.step({})


def test_a_flat_action_is_the_index_of_the_entries_at_any_size():
    flat, discrete = (parallel_env("load-sharing", units=30, actions=a) for a in KINDS[1::-1])
    flat.reset(seed=0)
    discrete.reset(seed=0)
    sizes, generator = discrete.action_space("unit_0").nvec, np.random.default_rng(0)
    assert flat.action_space("unit_0").n == sizes.prod()
    for _ in range(10):
        entries = {agent: generator.integers(sizes) for agent in flat.agents}
        indices = {agent: np.ravel_multi_index(own, sizes) for agent, own in entries.items()}
        assert flat.step(indices)[1] == discrete.step(entries)[1]
        np.testing.assert_array_equal(flat.state(), discrete.state())


def test_the_fixed_date_terminates_and_the_others_truncate():
    for name, steps, end in (("single-unit", 99, 2), ("parallel", 1000, 3)):
        env = parallel_env(cbmp_gym.problem(name))
        env.reset(seed=0)
        ended = [env.step(dict.fromkeys(env.agents, 0))[end]["unit_0"] for _ in range(steps)]
        assert (ended.index(True), env.agents) == (steps - 1, [])


@pytest.mark.parametrize("bad", [[0.5, 0, 0], [-1, 0, 0], [0, 0, 99], [np.nan, 0, 0], 1, "a", None])
def test_a_bad_action_names_its_agent_and_changes_nothing(bad):
    env = parallel_env("load-sharing", render_mode="ansi")
    env.reset(seed=0)
    twin, good = pickle.loads(pickle.dumps(env)), dict.fromkeys(env.agents, (1, 0, 4))
    with pytest.raises(InputError, match="Bad action for unit_1"):
        env.step(good | {"unit_1": bad})
    assert env.step(good)[1] == twin.step(good)[1]
    assert env.render() == twin.render() is not None


def test_an_action_may_be_off_its_range_by_rounding_only():
    env = parallel_env("parallel", actions="continuous")
    env.reset(seed=0)
    beyond = np.nextafter(np.float32([1]), np.float32(2))
    assert env.step({"unit_0": beyond, "unit_1": -beyond})[1]["unit_0"] == -9
    with pytest.raises(InputError, match="Bad action for unit_1"):
        env.step({"unit_0": beyond, "unit_1": [1.00001]})


def test_other_bad_input_is_refused(monkeypatch):
    env = parallel_env("parallel")
    with pytest.raises(InputError, match="Did you mean 'wear'"):
        env.reset(options={"waer": 1})
    env.reset()
    with pytest.raises(InputError, match="one action for each"):
        env.step({"unit_0": 0})
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(InputError, match=r'pip install "\.\[pettingzoo\]"'):
        cbmp_gym.pettingzoo.parallel_env("parallel")
