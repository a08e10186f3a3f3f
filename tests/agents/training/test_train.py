"""Training: what the agents learn, what they refuse, and what they leave untouched."""

import importlib.util
import random
import subprocess
import sys

import numpy as np
import pytest
import torch

from brute_force_tables import station
from cbmp_agents import Agent, train
from cbmp_agents._trained.record import Record
from cbmp_agents._trained.settings import SB3_AGENTS, settings_for
from cbmp_agents._training.rounds import learner_for
from cbmp_exact import evaluate
from cbmp_gym import InputError, States, problem
from cbmp_gym._models.catalogue import PROBLEMS

TINY = {"copies": 16, "round_length": 4, "batch_size": 32, "steps": 128, "evaluations": 0}
QUICK = {"copies": 128, "round_length": 8, "batch_size": 256, "evaluations": 1}
SMALL = problem("load-sharing", levels=10, rate_steps=5)


@pytest.mark.parametrize("name", SB3_AGENTS)
def test_learns_to_replace_one_period_before_a_certain_failure(name):
    # Wear is one level a period, so the best cycle is two periods and costs 4 + 5.
    clockwork = problem(
        "parallel", units=1, failure_level=3, trials=1, wear_rate=1, downtime_penalty=10
    )
    steps = 20_000 if name in ("dqn", "sac") else 30_000
    agent = train(clockwork, name, steps=steps, settings=QUICK)
    assert agent.history[-1].cost == pytest.approx(9 / 2)


@pytest.mark.parametrize("name", ["ppo", "ppo-continuous"])
def test_learns_the_rate_that_a_fixed_date_allows(name):
    # Failure is out of reach, so the unit should run flat out and pay for preventive work alone.
    safe = problem("single-unit", horizon=5, wear_sd=0, revenue=1, levels=100, rate_steps=10)
    agent = train(safe, name, steps=20_000, settings=QUICK)
    assert agent.history[-1].cost == pytest.approx(safe.preventive_cost)


@pytest.mark.parametrize("name", SB3_AGENTS)
@pytest.mark.parametrize("problem_name", PROBLEMS)
def test_the_agent_acts_as_the_trained_model_does(problem_name, name):
    chosen = problem(problem_name, **(station() if problem_name == "custom" else {}))
    run = Record(chosen, name, 0, settings_for(chosen, name, TINY))
    with learner_for(run) as learner:
        learner.run_round(0)
        features = learner.env.reset()
        view, states = learner.env.view, learner.env.seen
        masks = {"action_masks": learner.env.action_masks()} if view.masked else {}
        actions, _ = learner.model.policy.predict(features, deterministic=True, **masks)
    expected = view.encoding.decode(states, view.env_actions(actions))
    found = Agent(run, learner.layers())(states)
    for part, same in zip((*found, found.inspect), (*expected, expected.inspect), strict=True):
        np.testing.assert_allclose(part, same, atol=1e-5)


def test_the_curve_ends_on_the_exact_gap_and_does_not_affect_the_agent():
    watched = train(SMALL, settings=TINY | {"evaluations": 2}, steps=200)
    unwatched = train(SMALL, settings=TINY, steps=200)
    assert [row.steps for row in watched.history] == [128, 256]
    result = evaluate(SMALL, unwatched)
    assert watched.history[-1] == (watched.steps, watched.seconds, result.cost, result.gap)
    np.testing.assert_array_equal(watched._layers[0][0], unwatched._layers[0][0])


@pytest.mark.parametrize("name", ["maskable-ppo", "ppo-continuous", "dqn"])
@pytest.mark.parametrize(
    "chosen",
    [
        SMALL.replace(units=1, planning_time=0),
        SMALL.replace(target=2),
        SMALL.replace(target=0, idle_wear=0, surplus_bonus=1),
        problem("single-unit", horizon=1, levels=1, rate_steps=1),
        problem("cbmp", levels=20, revenue=0, preventive_cost=0, corrective_cost=0),
        problem("parallel", wear_rate=0, required=2),
    ],
)
def test_degenerate_problems_train_and_never_beat_the_optimum(chosen, name):
    agent = train(chosen, name, settings=TINY)
    assert evaluate(chosen, agent).difference > -1e-6


def test_seeds_differ():
    one, other = (train(SMALL, seed=seed, settings=TINY)._layers[0][0] for seed in (0, 2**70))
    assert not np.array_equal(one, other)


def test_a_problem_beyond_exact_methods_trains_without_gaps():
    fleet = problem("load-sharing", units=12)
    agent = train(fleet, settings=TINY | {"evaluations": 1})
    assert agent.history[-1][2:] == (None, None)
    decisions = agent(States(np.zeros((1, 12)), np.zeros(1, int), np.zeros(1, int)))
    assert decisions.rates.sum() == pytest.approx(fleet.target)


def test_global_state_is_put_back():
    def global_state():
        return (
            torch.get_num_threads(),
            torch.distributions.Distribution._validate_args,
            torch.get_rng_state().tolist(),
            random.getstate(),
            np.random.get_state()[1].tolist(),  # noqa: NPY002
            float(torch.tensor(1e-30) * 1e-10),
        )

    before = global_state()
    train(SMALL, "sac", settings=TINY)
    assert global_state() == before


def test_progress_goes_to_standard_error(capsys):
    agent = train(SMALL, settings=TINY | {"evaluations": 1}, progress=True)
    shown = capsys.readouterr()
    assert not shown.out
    assert f"gap {agent.history[-1].gap:.2%}" in shown.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problem": "cbmp"}, "Expected a problem"),
        ({"agent": "pop"}, "Did you mean 'ppo'"),
        ({"seed": -1}, "seed cannot be"),
        ({"steps": 0}, "steps cannot be"),
        ({"settings": [1]}, "Give a dict"),
        ({"settings": {"lerning_rate": 1}}, "Did you mean 'learning_rate'"),
        ({"settings": {"learning_rate": float("nan")}}, "learning_rate cannot be"),
        ({"settings": {"batch_size": 1000}}, "does not divide"),
        ({"agent": "dqn", "settings": {"epochs": 2}}, "Unknown dqn setting"),
        ({"agent": "dqn", "problem": problem("parallel", units=20)}, "ppo, ppo-continuous"),
        ({"out": None, "tensorboard": True}, "Give out"),
        ({"problem": problem("load-sharing", units=100_000)}, "GB is free"),
        ({"out": 3}, "Give a path"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        train(**{"problem": SMALL, "out": tmp_path / "run", **arguments})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("package", "line"),
    [("sb3_contrib", 'pip install ".[agents]"'), ("tensorboard", "pip install tensorboard")],
)
def test_a_missing_package_names_its_install_line(monkeypatch, tmp_path, package, line):
    monkeypatch.setitem(sys.modules, package, None)
    assert importlib.util.find_spec(package) is None
    with pytest.raises(InputError) as refusal:
        train(SMALL, out=tmp_path, tensorboard=True)
    assert line in str(refusal.value)


def test_a_saved_agent_runs_without_torch(tmp_path):
    train(SMALL, settings=TINY, out=tmp_path)
    script = (
        "import sys, cbmp_agents, cbmp_gym\n"
        "agent = cbmp_agents.Agent.load(sys.argv[1])\n"
        "agent(cbmp_gym.States([[0.0, 50.0]], [0], [0]))\n"
        "print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path]).strip() == b"False"
