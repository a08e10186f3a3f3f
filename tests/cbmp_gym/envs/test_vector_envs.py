"""The vector and Stable-Baselines3 environments against the single one."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from numpy.testing import assert_array_equal, assert_equal
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from cbmp_agents._sb3.vec_env import SB3VecEnv
from cbmp_gym import InputError, problem


def short(env_id):
    return {"horizon": 7} if "SingleUnit" in env_id else {"max_episode_steps": 7}


def test_one_seed_gives_one_run_in_all_three(env_id, actions):
    keywords = {"actions": actions, **short(env_id)}
    single, vector = gym.make(env_id, **keywords), gym.make_vec(env_id, 1, **keywords)
    sb3 = SB3VecEnv(single.unwrapped.problem, 1, seed=5, **keywords)
    assert_array_equal(single.reset(seed=5)[0], vector.reset(seed=5)[0][0])
    sb3.reset()
    truth = {"true_wear": single.unwrapped.state.wear[0]} if "Inspected" in env_id else {}
    assert_equal(sb3.reset_infos, [dict.fromkeys(sb3.problem.cost_terms, 0) | truth])
    single.action_space.seed(0)
    for step in range(1, 23):
        action = np.array([single.action_space.sample()])
        observation, *outcome, info = single.step(action[0])
        observations, *outcomes, infos = vector.step(action)
        sb3_observations, sb3_rewards, dones, (sb3_info,) = sb3.step(action)
        assert_array_equal(observations[0], observation)
        assert [part[0] for part in outcomes] == outcome
        assert sb3_rewards[0] == np.float32(outcome[0])
        assert_equal({name: infos[name][0] for name in info}, info)
        assert_equal({name: sb3_info[name] for name in info}, info)
        assert dones[0] == any(outcome[1:]) == (step % 7 == 0)
        if dones[0]:
            assert_array_equal(sb3_info["terminal_observation"], observation)
            assert sb3_info["TimeLimit.truncated"] == outcome[2] == ("SingleUnit" not in env_id)
            observation, _ = single.reset()
            observations, *outcomes, _ = vector.step(action)
            assert_array_equal(observations[0], observation)
            assert not np.any(outcomes)
        assert_array_equal(sb3_observations[0], observation)


@pytest.mark.parametrize(
    ("name", "keywords", "options"),
    [
        ("SingleUnit", {"wear_sd": 0, "horizon": 7}, {"time": [0, 3, 6]}),
        ("CBMP", {"wear_sd": 0, "max_episode_steps": 7}, {"wear": [0, 50, 99]}),
        ("LoadSharing", {"wear_sd": 0, "max_episode_steps": 7}, {"wear": [[0, 99]] * 3}),
        ("LoadSharing", {"wear_sd": 0, "units": 3}, {"countdown": [0, 1, 0]}),
    ],
)
@pytest.mark.parametrize("mode", AutoresetMode)
def test_many_copies_match_gymnasiums_own_vectoriser(name, keywords, options, actions, mode):
    make = functools.partial(gym.make_vec, f"cbmp/{name}-v0", 3, actions=actions, **keywords)
    native, sync = make(autoreset_mode=mode), make("sync", {"autoreset_mode": mode})
    assert native.metadata == sync.metadata
    native.reset(options=options)
    sync.reset()
    for row, env in enumerate(sync.envs):
        env.reset(options={option: values[row] for option, values in options.items()})
    native.action_space.seed(0)
    restarting = np.zeros(3, bool)
    for step in range(30):
        action = native.action_space.sample()
        ours, theirs = native.step(action), sync.step(action)
        # Only the native environment marks the steps that are not periods.
        for term in native.problem.cost_terms:
            theirs[4]["_" + term] &= ~restarting
        assert data_equivalence(ours, theirs, exact=True)
        ended = ours[2] | ours[3]
        resetting = ended & (mode is AutoresetMode.DISABLED)
        # By hand: once as an episode of 7 steps ends, and once in the middle of one.
        resetting[:2] |= [step == 6, step == 10]
        if resetting.any():
            given = {"reset_mask": resetting, "wear": 30}
            assert data_equivalence(
                native.reset(options=given), sync.reset(options=given), exact=True
            )
        restarting = ended & ~resetting & (mode is AutoresetMode.NEXT_STEP)


def test_each_environment_keeps_its_own_autoreset_mode():
    envs = [gym.make_vec("cbmp/CBMP-v0", autoreset_mode=mode.value) for mode in AutoresetMode]
    assert [env.metadata["autoreset_mode"] for env in envs] == list(AutoresetMode)
    with pytest.raises(InputError, match="Did you mean 'SameStep'"):
        gym.make_vec("cbmp/CBMP-v0", autoreset_mode="same_step")


def test_a_sync_environment_says_where_its_autoreset_mode_goes():
    make = functools.partial(gym.make_vec, "cbmp/Parallel-v0", vectorization_mode="sync")
    with pytest.raises(TypeError, match=r"vector_kwargs=\{'autoreset_mode'"):
        make(autoreset_mode="SameStep")
    env = make(vector_kwargs={"autoreset_mode": "SameStep"})
    assert env.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP


def test_without_autoreset_an_ended_copy_must_be_reset():
    env = gym.make_vec("cbmp/SingleUnit-v0", 2, autoreset_mode="Disabled")
    with pytest.raises(ResetNeeded, match="every copy"):
        env.reset(options={"reset_mask": np.array([False, True])})
    env.reset(seed=0, options={"time": [0, 98]})
    env.step([0, 0])
    env.reset(options={"reset_mask": np.array([True, False]), "time": [5, 6]})
    with pytest.raises(ResetNeeded, match=r"copy 1 has ended.*reset_mask"):
        env.step([0, 0])
    assert env.state.age.tolist() == [5, 99]


def noise_after(env, seed, **options):
    env.reset(seed=seed, options=options)
    return env.np_random.random()


def test_a_list_of_seeds_seeds_the_shared_generator():
    env = gym.make_vec("cbmp/CBMP-v0", 3)
    lists = [[4, 5, 6], [4, 5, 7], [5, 4, 6], [4, 4, 4]]
    noise = [noise_after(env, seeds) for seeds in lists]
    assert noise == [noise_after(env, np.array(seeds)) for seeds in lists]
    assert len(set(noise)) == len(lists)
    assert noise[0] == noise_after(env, 4) == np.random.default_rng(4).random()
    assert noise_after(env, [None] * 3) == np.random.default_rng(4).random(2)[1]


@pytest.mark.parametrize(
    ("seed", "options"), [([1, None], {}), (1, {"reset_mask": np.array([True, False])})]
)
def test_seeding_some_copies_is_reproducible_and_replays_no_noise(seed, options):
    env, runs = gym.make_vec("cbmp/CBMP-v0", 2), []
    for _ in range(2):
        env.reset(seed=0)
        runs.append([noise_after(env, seed, **options) for _ in range(3)])
    assert runs[0] == runs[1]
    assert len(set(runs[0])) == 3


@pytest.mark.parametrize(
    ("seed", "options", "message"),
    [
        ([1], {}, "a list of 2"),
        ([1, -1], {}, "at least 0"),
        ("12", {}, "whole number"),
        (0, {"reset_mask": np.array([0, 1])}, "2 booleans"),
        (0, {"reset_mask": np.array([True])}, "2 booleans"),
        (0, {"reset_mask": np.array([False, False])}, "at least one"),
    ],
)
def test_a_bad_reset_changes_nothing(seed, options, message):
    env = gym.make_vec("cbmp/Parallel-v0", 2)
    env.reset(seed=7, options={"wear": 2})
    with pytest.raises(InputError, match=message):
        env.reset(seed=seed, options=options)
    assert (env.state.wear == 2).all()
    assert env.np_random.random() == np.random.default_rng(7).random()


@pytest.mark.parametrize(("limit", "ends"), [({}, [1000]), ({"max_episode_steps": -1}, [])])
def test_the_default_time_limit(limit, ends):
    vector, sb3 = gym.make_vec("cbmp/Parallel-v0", **limit), SB3VecEnv("parallel", 1, **limit)
    vector.reset(seed=0)
    sb3.reset()
    action = np.zeros((1, 2))
    assert [step for step in range(1, 1005) if vector.step(action)[3][0]] == ends
    assert [step for step in range(1, 1005) if sb3.step(action)[2][0]] == ends


def test_a_bad_action_names_its_copy_and_moves_none():
    env = gym.make_vec("cbmp/Parallel-v0", 3)
    env.reset(seed=0, options={"wear": 2})
    with pytest.raises(InputError, match="of copy 2"):
        env.step([[1, 1], [1, 1], [1, 2]])
    assert (env.state.wear == 2).all()


def test_sb3_copies_take_their_own_options_and_end_apart():
    env = SB3VecEnv(problem("single-unit"), 2, seed=0)
    env.set_options([{"time": 98, "wear": 100}, {}])
    env.reset()
    observations, rewards, dones, infos = env.step(np.array([100, 100]))
    assert dones.tolist() == [True, False]
    assert rewards == pytest.approx([-6.1, 0])
    assert observations[:, 2] == pytest.approx([0, 1 / 99])
    assert infos[0]["terminal_observation"].tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("learner", "kind", "batched"),
    [
        (PPO, "continuous", True),
        (MaskablePPO, "discrete", True),
        (MaskablePPO, "flat", True),
        (MaskablePPO, "discrete", False),
    ],
)
def test_learners_accept_the_environments(learner, kind, batched):
    env = SB3VecEnv("load-sharing", 2, actions=kind) if batched else gym.make("cbmp/LoadSharing-v0")
    model = learner("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(16)
    assert model.num_timesteps == 16 * model.n_envs
    if learner is MaskablePPO and kind == "discrete":
        seen = model.rollout_buffer.observations.reshape(-1, 7)
        taken = model.rollout_buffer.actions.reshape(-1, 5)
        assert not taken[seen[:, 5] == 0, 1:3].any()
