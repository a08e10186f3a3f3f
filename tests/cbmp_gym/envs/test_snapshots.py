"""`get_state` and `set_state`, and the ids of the benchmark's tasks."""

import gymnasium as gym
import numpy as np
import pytest

from cbmp_gym import InputError
from cbmp_gym._models import TASKS


def run(env, actions):
    return np.array([[*outcome[0], outcome[1]] for outcome in map(env.step, actions)])


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("LoadSharing", {"spares": 1, "lead_time": 3, "corrective_time": 2, "demand": [1, 0.5, 1]}),
        ("LoadSharing", {"rewards": "expected", "full_wear": 30}),
        ("NoisyGauge", {"observation": "belief"}),
        ("Inspected", {"observation": "belief"}),
        ("Inspected", {}),
    ],
)
def test_a_state_is_all_that_the_future_depends_on(name, keywords):
    env, other = (gym.make(f"cbmp/{name}-v0", **keywords).unwrapped for _ in range(2))
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(40)]
    last, state = run(env, actions[:7])[-1], env.get_state()
    env.np_random = np.random.default_rng(5)
    future = run(env, actions)
    for own in (env, other):
        assert (own.set_state(state, seed=5) == last[:-1]).all()
        assert (run(own, actions) == future).all()
    env.set_state(state)
    assert (run(env, actions) != future).any()


def test_a_state_of_another_environment_is_refused():
    env, other = (gym.make("cbmp/SingleUnit-v0", horizon=x).unwrapped for x in (1, 2))
    env.reset(seed=0)
    state = env.get_state()
    assert env.step(0)[2]
    env.set_state(state)
    assert env.step(0)[2]
    with pytest.raises(InputError, match="same problem"):
        other.set_state(state)


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_each_task_has_the_ids_that_its_space_allows(task):
    assert gym.make(task.env_id.replace("-v", "Continuous-v")).action_space.dtype == np.float32
    flat = np.prod(gym.make(task.env_id).action_space.nvec, dtype=float) <= 100_000
    assert (task.env_id.replace("-v", "Flat-v") in gym.registry) == flat
