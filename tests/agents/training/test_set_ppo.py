"""One network for all units: as our agent, and as a class for Stable-Baselines3."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from cbmp_agents import Agent, baseline, evaluate_agent, train
from cbmp_agents._trained import Record, settings_for
from cbmp_agents._training.set_learner import SetLearner
from cbmp_agents.sb3 import SetPolicy
from cbmp_exact import evaluate
from cbmp_gym import InputError, States, problem, simulate

BRIEF = {"copies": 32, "steps": 1024, "evaluations": 0}
COARSE = {"levels": 12, "rate_steps": 5, "full_wear": 15, "wear_sd": 10}
FIXTURES = Path(__file__).parent / "fixtures"


def test_it_learns_a_fleet_and_runs_on_a_larger_one():
    fleet = problem("load-sharing", units=12, **COARSE)
    agent = train(fleet, "set-ppo", steps=250_000, settings={"copies": 128, "evaluations": 0})
    for size in (fleet, fleet.replace(units=30)):
        rule = baseline(size, "two-threshold")
        ours, theirs = (
            simulate(size, p, steps=20_000).cost for p in (agent.for_problem(size), rule)
        )
        assert ours < 1.05 * theirs


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("parallel", {"units": 3, "required": 2}),
        ("load-sharing", COARSE | {"planning_time": 0}),
        ("load-sharing", COARSE | {"capacity": [1, 2], "crew": 1, "demand": [1, 0.5]}),
        ("load-sharing", COARSE | {"levels": 3, "reading_sd": 9}),
    ],
)
def test_it_resumes_exactly_and_is_saved_whole(name, changes, tmp_path):
    own = problem(name, **changes)
    record = Record(own, "set-ppo", 0, settings_for(own, "set-ppo", BRIEF | {"steps": 14 * 512}))
    first, second = SetLearner(record), SetLearner(record)
    for number in range(12):
        first.run_round(number)
    second.restore(first.state_arrays, 0)
    for learner in (first, second):
        learner.run_round(12)
    np.testing.assert_equal(first.state_arrays, second.state_arrays)
    agent = train(own, "set-ppo", settings=BRIEF, out=tmp_path)
    costs = [evaluate(own, one) for one in (agent, Agent.load(tmp_path))]
    assert (costs[0].method, costs[0].cost) == ("exact", costs[1].cost)


def test_a_checkpoint_without_the_critics_moments_resumes(tmp_path):
    shutil.copy(FIXTURES / "checkpoint-set-ppo-v1.npz", tmp_path / "checkpoint.npz")
    with np.load(tmp_path / "checkpoint.npz") as arrays:
        record = json.loads(arrays["record"].tobytes())
    agent = train(problem("parallel"), "set-ppo", settings=record["settings"], out=tmp_path)
    # The seconds show that this row came from the file.
    assert list(agent.history[0]) == record["history"][0]
    assert agent.steps == record["settings"]["steps"]


def test_a_stored_agent_still_decides_as_it_did():
    agent = Agent.load(FIXTURES / "set-ppo-v1")
    assert evaluate(agent.problem, agent).cost == pytest.approx(1.87888438, rel=1e-6)


def test_it_is_for_fleets():
    with pytest.raises(InputError, match="Use ppo"):
        train(problem("cbmp"), "set-ppo")
    with pytest.raises(InputError, match="Use MlpPolicy"):
        PPO(SetPolicy, gym.make("cbmp/CBMP-v0"))


def test_expected_rewards_are_a_setting_that_older_files_need_not_have(tmp_path):
    own = problem("parallel")
    assert "rewards" not in settings_for(own, "ppo", {}).model_dump()
    train(own, "ppo", settings=BRIEF | {"batch_size": 512, "rewards": "expected"}, out=tmp_path)
    assert Agent.load(tmp_path).settings.items() >= {"rewards": "expected", "cost_cap": 2}.items()


@pytest.mark.parametrize("name", ["LoadSharing", "LoadSharingContinuous", "Parallel"])
def test_the_policy_class_trains_treats_units_alike_and_fits_any_size(name, tmp_path):
    grid = {} if name == "Parallel" else {"levels": 4, "rate_steps": 5}
    small, large = (gym.make(f"cbmp/{name}-v0", units=n, **grid) for n in (2, 5))
    model = PPO(SetPolicy, small, n_steps=64, seed=0)
    before = model.policy.parameters_to_vector()
    assert (model.learn(64).policy.parameters_to_vector() != before).any()
    model.save(tmp_path / "model")
    assert evaluate_agent(PPO.load(tmp_path / "model"), small).cost == evaluate_agent(model).cost
    other = PPO(SetPolicy, large)
    other.policy.load_state_dict(model.policy.state_dict())
    zero, wear = np.zeros(2, int), np.array([[1.0, 0, 2, 3, 4], [4, 3, 2, 0, 1]])
    seen = torch.as_tensor(large.unwrapped.core.encoding.observe(States(wear, zero, zero)))
    centres, values = (part.detach().numpy() for part in other.policy.mlp_extractor(seen))
    assert centres[0, -5:] == pytest.approx(centres[1, -5:][::-1], abs=1e-6)
    assert values[0] == pytest.approx(values[1], abs=1e-5)
    assert np.ptp(centres[0, -5:]) > 0
