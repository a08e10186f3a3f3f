"""The Gymnasium contract: checkers, seeds, copies, bad input and rendering."""

import copy
import json
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common.env_checker import check_env as check_sb3_env

from cbmp_gym import InputError, problem
from cbmp_gym._models.catalogue import ENV_IDS


def run(env, steps=15):
    env.action_space.seed(1)
    return [env.step(env.action_space.sample()) for _ in range(steps)]


def test_checkers_pass(env_id, actions):
    env = gym.make(env_id, actions=actions).unwrapped
    # Drawing is slow, and does not depend on the kind of action.
    check_env(env, skip_render_check=actions != "discrete")
    check_sb3_env(env, warn=True)


def test_make_needs_no_import_and_loads_nothing_heavy():
    script = (
        "import gymnasium, sys;"
        "env = gymnasium.make('cbmp_gym:cbmp/LoadSharing-v0', units=3, render_mode='rgb_array');"
        "env.reset(); assert not {'matplotlib', 'torch'} & set(sys.modules);"
        "env.render(); assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_problem_round_trips_through_its_id():
    fleet = problem("load-sharing-redundant", units=3, setup_cost=7)
    env = gym.make(ENV_IDS[fleet.name], **fleet.parameters)
    assert env.unwrapped.problem.parameters == fleet.parameters
    assert json.loads(env.spec.to_json())["kwargs"]["units"] == 3


@pytest.mark.parametrize(
    ("make", "keywords"),
    [(gym.make, {}), (gym.make_vec, {"autoreset_mode": gym.vector.AutoresetMode.SAME_STEP})],
)
def test_a_spec_made_with_a_problem_round_trips_through_json(make, keywords):
    fleet = problem("load-sharing-redundant", units=3, setup_cost=7)
    env = make("cbmp/LoadSharingContinuous-v0", problem=fleet, units=np.int64(4), **keywords)
    twin = make(EnvSpec.from_json(env.spec.to_json()))
    assert twin.unwrapped.problem == problem("load-sharing-redundant", units=4, setup_cost=7)
    assert (twin.spec, twin.metadata) == (env.spec, env.metadata)
    assert twin.action_space == env.action_space


def test_a_spec_keeps_the_defaults_of_a_subclass():
    class Dear(type(problem("parallel"))):
        setup_cost: float = 40.0

    spec = gym.make("cbmp/Parallel-v0", problem=Dear()).spec
    assert gym.make(EnvSpec.from_json(spec.to_json())).unwrapped.problem.setup_cost == 40


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("kind", ["flat", "continuous"])
def test_an_id_stands_for_each_kind_of_action(make, env_id, kind):
    named, given = make(env_id.replace("-v0", f"{kind.title()}-v0")), make(env_id, actions=kind)
    assert named.action_space == given.action_space
    assert named.spec.max_episode_steps == given.spec.max_episode_steps
    named.reset(seed=0)
    given.reset(seed=0)
    assert data_equivalence(run(named), run(given), exact=True)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_reset_gives_the_info_of_a_step_that_cost_nothing(make, env_id):
    env = make(env_id)
    env.reset(seed=0)[1].clear()
    at_reset, wear = env.reset()[1], env.unwrapped.state.wear
    *_, at_step = run(env)[-1]
    nothing = {key: value if key[0] == "_" else 0 * value for key, value in at_step.items()}
    if "Inspected" in env_id:
        nothing["true_wear"] = wear[0] if make is gym.make else wear
    assert data_equivalence(at_reset, nothing, exact=True)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_seeds_reproduce(make, env_id, actions):
    env = make(env_id, actions=actions)
    runs = []
    for seed in (3, 4, 3):
        env.reset(seed=seed)
        runs.append(run(env))
    assert data_equivalence(runs[0], runs[2], exact=True)
    assert not data_equivalence(runs[0], runs[1])


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_taken_mid_run_continues_identically(make, clone, env_id):
    env = make(env_id, max_episode_steps=20)
    env.reset(seed=0)
    run(env)
    twin = clone(env)
    assert data_equivalence(run(env), run(twin), exact=True)


@pytest.mark.parametrize(
    ("kind", "action"),
    [
        ("discrete", [1, 1, 1, 0, 9]),
        ("discrete", [2, 1, 1, 0, 0]),
        ("discrete", [1, -1, 1, 0, 0]),
        ("discrete", [1, 1, 1, 0, 0.5]),
        ("discrete", [1, 1, 1, 0, np.nan]),
        ("discrete", [1, 1, 1, 0]),
        ("discrete", [1, 1, [1], 0, 0]),
        ("discrete", ["1", "1", "1", "0", "0"]),
        ("discrete", None),
        ("flat", 648),
        ("flat", -1),
        ("flat", 1.5),
        ("flat", np.inf),
        ("flat", 2**63),
        ("continuous", [1, 1, 1, 0, 1.001]),
        ("continuous", [1, 1, 1, -1.00001, 0]),
        ("continuous", [np.nan, 1, 1, 0, 0]),
    ],
)
def test_a_bad_action_changes_nothing(kind, action):
    env = gym.make("cbmp/LoadSharing-v0", actions=kind, render_mode="ansi").unwrapped
    env.reset(seed=0)
    run(env)
    twin = copy.deepcopy(env)
    with pytest.raises(InputError, match=r"Bad action.*space"):
        env.step(action)
    assert env.render() == twin.render()
    assert data_equivalence(run(env), run(twin), exact=True)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("end", [-1, 1])
def test_an_action_off_its_range_by_rounding_is_the_end_of_the_range(make, env_id, end):
    env, runs = make(env_id, actions="continuous"), []
    at_the_end = np.full(env.action_space.shape, end, np.float32)
    for action in (at_the_end, np.nextafter(at_the_end, 2 * at_the_end)):
        env.reset(seed=0)
        runs.append([env.step(action) for _ in range(5)])
    assert data_equivalence(*runs, exact=True)


@pytest.mark.parametrize("dtype", [np.int8, np.uint64, np.float32, np.bool_])
def test_whole_numbers_of_any_type_are_actions(dtype):
    env = gym.make("cbmp/Parallel-v0")
    env.reset(seed=0)
    assert env.step(np.array([1, 0], dtype=dtype))[1] == -9


def test_step_needs_a_reset():
    with pytest.raises(ResetNeeded):
        gym.make_vec("cbmp/Parallel-v0").step([[0, 0]])


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("LoadSharing", {"action": "flat"}, "Did you mean 'actions'"),
        ("LoadSharing", {"setup_costs": 1}, "Did you mean 'setup_cost'"),
        ("LoadSharing", {"actions": "continous"}, "Did you mean 'continuous'"),
        ("LoadSharing", {"production": "shared"}, "split, free"),
        ("LoadSharing", {"wear": 3}, "grid, continuous"),
        ("LoadSharing", {"units": 100_000, "actions": "flat"}, "Use actions='discrete'"),
        ("Parallel", {"wear": "continuous"}, "whole levels"),
    ],
)
def test_bad_keywords(make, name, keywords, message):
    with pytest.raises(InputError, match=message):
        make(f"cbmp/{name}-v0", **keywords)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_keyword_is_also_pythons_own_error(make):
    with pytest.raises(TypeError) as caught:
        make("cbmp/CBMP-v0", frameskip=1)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert isinstance(error, InputError)
        assert isinstance(error, TypeError)
        assert "got an unexpected keyword argument 'frameskip'" in str(error)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("production", ["split", "free"])
def test_a_keyword_without_effect_warns(make, env_id, production, recwarn):
    if "Custom" in env_id and production == "split":
        with pytest.raises(InputError, match="each rate is taken as given"):
            make(env_id, production=production)
        return
    make(env_id, production=production)
    warned = any("has no effect" in str(warning.message) for warning in recwarn)
    assert warned == ("LoadSharing" not in env_id and "Custom" not in env_id)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("LoadSharing", {"wear": [1, 101]}, "from 0 to 100"),
        ("LoadSharing", {"wear": np.nan}, "from 0 to 100"),
        ("LoadSharing", {"wear": [1, 2, 3]}, r"shape \(2,\)"),
        ("LoadSharing", {"wear": "worn"}, "Give numbers"),
        ("LoadSharing", {"wear": 1, "countdown": 2}, "from 0 to 1"),
        ("LoadSharing", {"countdown": 0.5}, "whole periods"),
        ("LoadSharing", {"time": 1}, "wear, countdown"),
        ("SingleUnit", {"time": 99}, "from 0 to 98"),
        ("Parallel", {"countdown": 0}, "Choose from: wear"),
        ("Parallel", [1, 2], "Give a dict"),
    ],
)
def test_bad_reset_options_change_nothing(name, options, message):
    env = gym.make(f"cbmp/{name}-v0").unwrapped
    env.reset(options={"wear": 3})
    with pytest.raises(InputError, match=message):
        env.reset(options=options)
    assert (env.state.wear == 3).all()


def test_rendering_shows_wear_rates_and_the_visit():
    frames = {}
    for mode in ("ansi", "rgb_array"):
        env = gym.make("cbmp/LoadSharing-v0", render_mode=mode, wear_sd=0)
        env.reset(options={"wear": [100, 45]})
        before = env.render()
        env.step([1, 0, 0, 0, 0])
        frames[mode] = before, env.render()
    assert "rate" not in frames["ansi"][0]
    assert frames["ansi"][1].splitlines() == [
        "load-sharing: visit due now, output 1 of 1.6",
        "unit  1 [####################] wear   100/100  rate 0.00  FAILED",
        "unit  2 [##########..........] wear    50/100  rate 1.00",
    ]
    before, after = frames["rgb_array"]
    assert (after.shape, after.dtype) == ((400, 640, 3), np.uint8)
    assert (before != after).any()
