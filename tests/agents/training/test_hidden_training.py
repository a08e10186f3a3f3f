"""Training where wear is hidden: what the networks see, what they are paid, and their files."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

from cbmp_agents import Agent, train
from cbmp_agents._trained.record import Record
from cbmp_agents._trained.settings import SB3_AGENTS, settings_for
from cbmp_agents._training.hidden_env import training_env
from cbmp_agents._training.recurrent_learner import RecurrentLearner
from cbmp_agents._training.run_folder import RunFolder
from cbmp_agents._training.torch_learner import isolated_torch
from cbmp_gym import Decisions, InputError, States, problem, simulate
from cbmp_gym._engine import memory_stepper
from cbmp_gym._system import decide, recall

pytestmark = pytest.mark.filterwarnings("ignore::cbmp_gym.GridWarning")
TINY = {
    "copies": 16,
    "round_length": 4,
    "batch_size": 32,
    "steps": 384,
    "evaluations": 3,
    "width": 8,
}
INSPECTED = problem("inspected", units=2, required=2)
# Units 0 and 4 are alike, so they are sorted.
FIVE = problem("inspected", units=5, required=4)
GAUGED = problem("load-sharing", levels=10, rate_steps=5, reading_sd=15)
DATED = problem("single-unit", levels=30, horizon=4, reading_sd=10)
FIXTURES = Path(__file__).parent / "fixtures"


def started(chosen, name="ppo", copies=64):
    settings = settings_for(chosen, name, {"copies": copies, "batch_size": 64})
    env = training_env(Record(chosen, name, 0, settings))
    env.seed(0)
    return env, env.reset()


def interrupt(folder, chosen, name, checkpoints=2):
    write, written = RunFolder.write_checkpoint, []

    def interrupted(*arguments):
        written.append(write(*arguments))
        if len(written) == checkpoints:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RunFolder, "write_checkpoint", interrupted)
        with pytest.raises(KeyboardInterrupt):
            train(chosen, name, settings=TINY, out=folder)


@pytest.mark.parametrize(
    ("chosen", "name", "checkpoints"),
    [
        *((FIVE, name, 2) for name in (*SB3_AGENTS, "recurrent-ppo")),
        *((each, name, 2) for each in (GAUGED, DATED) for name in ("ppo", "recurrent-ppo")),
        (INSPECTED, "ppo", 1),
    ],
)
def test_resuming_gives_the_same_agent(tmp_path, chosen, name, checkpoints):
    straight = train(chosen, name, settings=TINY)
    interrupt(tmp_path, chosen, name, checkpoints)
    train(chosen, name, settings=TINY, out=tmp_path)
    resumed = Agent.load(tmp_path)
    np.testing.assert_equal(resumed._layers, straight._layers)
    assert [row[2:] for row in resumed.history] == [(None, None)] * 3


@pytest.mark.parametrize("name", ["ppo", "recurrent-ppo"])
@pytest.mark.parametrize("chosen", [FIVE, GAUGED])
def test_the_network_sees_nothing_of_the_true_levels(chosen, name):
    env, _ = started(chosen, name)
    for _ in range(3):
        features = env.step(np.ones((64, len(env.action_space.nvec)), int))[0]
    levels = env.state_arrays["levels"]
    levels[:] = np.random.default_rng(0).integers(0, chosen.levels, levels.shape)
    env._sort_like_units()
    np.testing.assert_array_equal(env._features(None), features)


@pytest.mark.parametrize("chosen", [FIVE, GAUGED])
def test_sorted_beliefs_stay_with_their_units(chosen):
    env, _ = started(chosen, copies=4096)
    random, sizes = np.random.default_rng(0), env.action_space.nvec
    for _ in range(6):
        env.step(random.integers(0, sizes, (4096, len(sizes))))
    beliefs, levels = env.seen.belief, env.state_arrays["levels"]
    mean = beliefs @ np.arange(chosen.levels + 1)
    assert (mean[:, 0] <= mean[:, -1] + 1e-5).all()
    errors = levels - mean
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / 64).all()


def test_the_rewards_of_inspected_add_up_to_its_discounted_cost():
    chosen = FIVE.replace(discount=0.6)

    def rule(states):
        doubt = states.belief[:, :, -1]
        return Decisions(maintain=doubt > 0.2, inspect=(doubt > 0.05) & (doubt <= 0.2))

    env, _ = started(chosen, copies=4096)
    env._centring_rate, total = 0.0, 0.0
    for period in range(20):
        total -= 0.6**period * env._scale * env.step(env.action_for(rule))[1].mean()
    expected = simulate(chosen, rule, steps=400_000)
    assert env.discount == 0.6
    assert total == pytest.approx(expected.cost, abs=np.ptp(expected.interval))
    assert np.ptp(expected.interval) < 0.03 * total


@pytest.mark.parametrize("name", ["ppo", "recurrent-ppo"])
def test_the_unit_of_money_does_not_matter(name):
    costs = ("setup_cost", "downtime_penalty", "replacement_cost", "inspection_cost")
    dearer = INSPECTED.replace(**{x: 1024 * np.array(getattr(INSPECTED, x))[()] for x in costs})
    one, other = (train(each, name, settings=TINY)._layers for each in (INSPECTED, dearer))
    np.testing.assert_equal(one, other)


@pytest.mark.parametrize("chosen", [INSPECTED, GAUGED, DATED])
def test_the_recurrent_agent_acts_as_its_network_does(chosen):
    run = Record(chosen, "recurrent-ppo", 0, settings_for(chosen, "recurrent-ppo", TINY))
    with isolated_torch(), torch.no_grad():
        learner = RecurrentLearner(run)
        env, network = learner.env, learner.network
        for parameter in network.parameters():
            parameter.normal_(0, 0.5)
        agent, memory = Agent(run, learner.layers()), torch.zeros(16, 8)
        env.seed(0)
        features = env.reset()
        actor, view = agent._actor, env.view
        own, ended = actor.start(env.seen), env.restarted
        for _ in range(6):
            memory = network.remember(memory, *map(torch.as_tensor, (features, ended)))
            np.testing.assert_allclose(own, memory, atol=1e-5)
            features, _, ended, _ = env.step(view.best_actions(network.actor(memory).numpy()))
            own = actor.update(own, env.core.carried_out, env.seen)
            own[ended] = actor.start(env.seen)[ended]


@pytest.mark.parametrize("name", ["ppo", "recurrent-ppo"])
def test_an_agent_does_the_same_in_an_environment_as_in_a_simulation(name):
    agent = Agent.load(FIXTURES / f"inspected-{name}-v1")
    env = gym.make_vec("cbmp/Inspected-v0", 32, **agent.problem.parameters)
    stepper, rng = memory_stepper(agent.problem.system, 32), np.random.default_rng(3)
    env.reset(seed=3)
    stepper.begin(slice(None), rng)
    taken = set()
    for _ in range(12):
        # A second copy of the agent finds the first one's memory.
        actions = env.action_for(agent)
        np.testing.assert_equal(env.action_for(Agent(agent._record, agent._layers)), actions)
        rewards = stepper.step(decide(stepper.system, agent, stepper.seen()), rng)[1]
        np.testing.assert_allclose(env.step(actions)[1], rewards)
        taken |= set(actions.ravel())
    assert taken >= {1, 2}


@pytest.mark.parametrize("name", ["ppo", "recurrent-ppo"])
def test_a_version_1_agent_still_costs_what_it_did(name):
    agent = Agent.load(FIXTURES / f"inspected-{name}-v1")
    lower, upper = simulate(agent.problem, agent, steps=200_000).interval
    assert lower - 2 < 340.8 < upper + 2


@pytest.mark.parametrize("name", ["ppo", "recurrent-ppo"])
def test_a_version_1_checkpoint_resumes(tmp_path, name):
    shutil.copy(FIXTURES / f"checkpoint-inspected-{name}-v1.npz", tmp_path / "checkpoint.npz")
    with np.load(tmp_path / "checkpoint.npz") as arrays:
        record = json.loads(arrays["record"].tobytes())
    agent = train(INSPECTED, name, settings=record["settings"], out=tmp_path)
    # The seconds show that this row came from the file.
    assert list(agent.history[0]) == record["history"][0]
    assert agent.steps == TINY["steps"]


def test_an_agent_on_beliefs_keeps_its_own_filter_on_another_problem():
    agent = train(GAUGED, settings=TINY)
    for other in (GAUGED.replace(levels=30, reading_sd=3), GAUGED.replace(reading_sd=0)):
        stepper = memory_stepper(other.system, 4)
        stepper.begin(slice(None), rng := np.random.default_rng(0))
        for _ in range(3):
            stepper.step(decide(other.system, agent.for_problem(other), stepper.seen()), rng)
        assert recall(stepper.seen(), agent._actor._bayes).shape == (4, 2, 11)


@pytest.mark.parametrize("name", ["ppo", "recurrent-ppo"])
def test_an_agent_refuses_what_it_cannot_read(name):
    agent = Agent.load(FIXTURES / f"inspected-{name}-v1")
    assert not agent.symmetric
    with pytest.raises(InputError, match="has memory"):
        agent(States(np.zeros((1, 2)), np.zeros(1, int), np.zeros(1, int)))
    with pytest.raises(InputError, match="knows 3 readings"):
        simulate(agent.problem.replace(reading_matrix=[[0, 0, 0, 1]] * 3), agent, steps=1)


def test_a_fleet_agent_that_saw_the_wear_runs_on_readings():
    settings = {"copies": 8, "round_length": 4, "steps": 32, "evaluations": 0}
    agent = train(GAUGED.replace(reading_sd=0), "fleet", settings=settings)
    assert simulate(GAUGED, agent.for_problem(GAUGED), steps=1000).cost > 0


@pytest.mark.parametrize(
    ("chosen", "name", "settings", "message"),
    [
        (GAUGED, "fleet", {}, "train it with reading_sd=0"),
        (INSPECTED, "fleet", {}, "Use ppo or recurrent-ppo"),
        (problem("parallel"), "recurrent-ppo", {}, "nothing to remember"),
        (INSPECTED, "recurrent-ppo", {"batch_size": 2}, "whole rounds"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, chosen, name, settings, message):
    with pytest.raises(InputError, match=message):
        train(chosen, name, settings=settings, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())
