"""What the release left on a user's disk still serves."""

import csv
import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from cbmp_agents import Agent
from cbmp_exact import evaluate, solve
from cbmp_experiments._sweep.store import read_cell
from cbmp_gym import problem
from command_line import json_of, run
from released.commands import FINISHED, SMALL, STORED, TINY_COSTS


@pytest.fixture
def copy_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda folder: shutil.copytree(STORED / folder, tmp_path / folder)


def rows_of(folder):
    with (folder / "results.csv").open(newline="") as stream:
        return list(csv.DictReader(stream))


def cells_of(folder):
    return {path.name: path.read_bytes() for path in (folder / "cells").iterdir()}


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_folders_cells_open_and_stay_but_are_not_reused(name, copy_of):
    folder, released = copy_of(name), cells_of(STORED / name)
    result = run(f"{FINISHED[name]} --workers 1 --out {name}")
    assert result.code == 0, result.err
    assert f"holds {len(released)} cell(s) from other cbmp-gym code" in result.err
    assert f"Cells: 0 saved in {name}, {len(released)} to compute" in result.err
    assert released.items() < cells_of(folder).items()
    for file, text in released.items():
        path, whole = folder / "cells" / file, json.loads(text)
        assert read_cell(path, path.stem) == {key: whole[key] for key in ("values", "training")}
    if name.startswith("sweep"):
        for row, earlier in zip(rows_of(folder), rows_of(STORED / name), strict=True):
            assert row.keys() >= earlier.keys()
            if not earlier["seed"]:  # Training may differ between processors.
                assert float(row["cost"]) == pytest.approx(float(earlier["cost"]), abs=2e-6)


def test_a_sweeps_agent_costs_what_it_did():
    row = rows_of(STORED / "sweep")[-1]
    agent = Agent.load(STORED / "sweep" / row["agent_folder"])
    assert evaluate(agent.problem, agent).cost == pytest.approx(float(row["cost"]), abs=1e-6)


def test_a_cell_with_tiny_costs_is_computed_again(copy_of):
    folder = copy_of("tiny-costs")
    optimum = pytest.approx(2.330859e-9, rel=1e-6, abs=0)
    # The release stopped at a bracket of 1e-6, which is wider than these costs.
    assert float(rows_of(folder)[0]["cost"]) != optimum
    answer = json_of(f"{TINY_COSTS} --workers 1 --out tiny-costs")
    assert (answer["computed"], answer["reused"]) == (1, 0)
    assert float(rows_of(folder)[0]["cost"]) == optimum


@pytest.mark.parametrize("name", SMALL)
def test_a_cached_solution_is_found(name, copy_of, monkeypatch):
    monkeypatch.setenv("CBMP_CACHE_DIR", str(copy_of("cache")))
    instance = problem(name, **SMALL[name])
    solution = solve(instance, tolerance=1e-6, cache=True)
    assert solution.cached
    assert solution.problem == instance
    assert solution.cost == pytest.approx(solve(instance).cost, abs=1e-6)
    assert evaluate(instance, solution.policy).cost == pytest.approx(solution.cost, abs=1e-6)


@pytest.mark.parametrize(
    ("form", "make", "copies"),
    [("single", gym.make, {}), ("vector", gym.make_vec, {"num_envs": 2})],
)
def test_a_saved_spec_builds_its_environment(form, make, copies):
    saved = make(EnvSpec.from_json((STORED / f"spec-{form}.json").read_text()))
    fresh = make(
        "cbmp/LoadSharing-v0", units=3, actions="continuous", max_episode_steps=5, **copies
    )
    assert saved.unwrapped.problem == problem("load-sharing", units=3)
    assert saved.action_space == fresh.action_space
    np.testing.assert_equal(saved.reset(seed=0), fresh.reset(seed=0))
    action = np.zeros(fresh.action_space.shape, np.float32)
    for _ in range(5):
        outcome = saved.step(action)
        np.testing.assert_equal(outcome, fresh.step(action))
    assert np.all(outcome[3])
