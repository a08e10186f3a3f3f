"""Saved agents: the version 1 format, damaged files, and use on other problems."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from cbmp_agents import Agent
from cbmp_exact import evaluate
from cbmp_gym import InputError, States, problem

FIXTURE = Path(__file__).parent / "fixtures" / "agent-v1"


@pytest.fixture
def agent():
    return Agent.load(FIXTURE)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "agent")


def test_a_version_1_agent_still_costs_what_it_did(agent):
    assert evaluate(agent.problem, agent).cost == pytest.approx(agent.history[-1].cost, abs=1e-6)


def test_its_claim_of_symmetry_does_not_change_its_cost(agent):
    unreduced = evaluate(agent.problem, lambda states: agent(states))
    assert unreduced.cost == pytest.approx(evaluate(agent.problem, agent).cost, abs=1e-6)


def test_a_decision_does_not_depend_on_the_batch(agent):
    random = np.random.default_rng(0)
    states = States(random.uniform(0, 100, (50, 2)), random.integers(0, 2, 50), np.zeros(50, int))
    together = agent(states)
    for row in range(50):
        alone = agent(States(*(part[row : row + 1] for part in states)))
        np.testing.assert_equal([part[0] for part in alone], [part[row] for part in together])


def test_saving_round_trips_and_replaces_only_when_asked(agent, tmp_path):
    agent.save(tmp_path)
    agent.save(tmp_path)
    again = Agent.load(tmp_path)
    assert again._record == agent._record
    other = Agent(agent._record._replace(seed=1), agent._layers)
    with pytest.raises(InputError, match="already holds"):
        other.save(tmp_path)
    other.save(tmp_path, overwrite=True)
    assert Agent.load(tmp_path).seed == 1


def test_a_problem_it_does_not_fit_is_named(agent):
    agent.for_problem(agent.problem.replace(setup_cost=9, wear_sd=2, levels=50))
    with pytest.raises(InputError, match="fits load-sharing with units=2, not units=3"):
        agent.for_problem(agent.problem.replace(units=3))
    with pytest.raises(InputError, match="not parallel"):
        agent.for_problem(problem("parallel"))
    with pytest.raises(InputError, match="fits load-sharing with units=2"):
        evaluate(agent.problem.replace(units=3), agent)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda saved: saved.update(version=3), "version is 3"),
        (lambda saved: saved.update(format="other"), "does not describe"),
        (lambda saved: saved.update(agent="a2c"), "Unknown agent"),
        (lambda saved: saved.update(seed="0"), "seed cannot be"),
        (lambda saved: saved.update(steps=1), "steps do not fit"),
        (lambda saved: saved.update(history=[[1, 2]]), "history"),
        (lambda saved: saved.pop("seconds"), "seconds is missing"),
        (lambda saved: saved["parameters"].update(levels=-1), "levels cannot be"),
        (lambda saved: saved["parameters"].pop("target"), "lacks target"),
        (lambda saved: saved["settings"].update(width=9), "not the network"),
    ],
)
def test_a_damaged_record_is_refused(folder, damage, message):
    saved = json.loads((folder / "agent.json").read_text())
    damage(saved)
    (folder / "agent.json").write_text(json.dumps(saved))
    with pytest.raises(InputError, match=message):
        Agent.load(folder)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda array: array * np.nan, "not the network"),
        (lambda array: array + 1, "not saved with"),
        (lambda array: array.astype(object), "plain array"),
    ],
)
def test_damaged_weights_are_refused(folder, damage, message):
    with np.load(folder / "weights.npz") as archive:
        arrays = dict(archive)
    np.savez(folder / "weights.npz", **arrays | {"bias0": damage(arrays["bias0"])})
    with pytest.raises(InputError, match=message):
        Agent.load(folder)


@pytest.mark.parametrize("name", ["agent.json", "weights.npz"])
def test_a_cut_or_missing_file_is_named(folder, name):
    path = folder / name
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match=name):
        Agent.load(folder)
    path.unlink()
    with pytest.raises(InputError, match=name):
        Agent.load(folder)
