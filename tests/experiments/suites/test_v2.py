"""Benchmark v2: its tasks, its statistics, and the scoring of a user's agents."""

import csv
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from stable_baselines3 import PPO

from cbmp_agents import baseline
from cbmp_exact import solve
from cbmp_experiments import score
from cbmp_experiments._benchmark.protocol import NAMES, TRACKS, references
from cbmp_experiments._benchmark.runs import PUBLISHED_FILE, ScoredRun, read_runs
from cbmp_experiments._benchmark.table import interquartile_mean, run_score, score_of
from cbmp_gym import InputError, problem
from cbmp_gym._models import TASKS
from command_line import json_of, refusal_of


def worn(observation):
    return [observation[:2].max() > 0.75, 1, 1, 4, 4]


@pytest.mark.parametrize("task", TASKS)
def test_each_task_has_an_id_and_a_reference(task):
    env = gym.make(TASKS[task].env_id)
    assert env.unwrapped.problem == problem(task)
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[1] <= 0
    lower, upper, _, command = references()[task.removeprefix("v2/")]
    assert 0 < lower < upper < 1.1 * lower
    assert f" {task}" in command


@pytest.mark.parametrize("task", ["load-sharing", "parallel-10", "weekly-pair", "rare-penalty"])
def test_the_quick_references_are_what_the_solver_gives(task):
    lower, upper, *_ = references()[task]
    solution = solve(problem(f"v2/{task}"), cache=True)
    assert lower <= solution.upper
    assert solution.lower <= upper < lower * (1 + 1e-6)


def test_no_published_run_beats_a_proven_bound():
    runs = read_runs(PUBLISHED_FILE)
    assert runs
    assert all(run.upper >= references()[run.task].lower for run in runs)


def test_every_track_is_published_whole_and_as_the_docs_give_it():
    runs, page = read_runs(PUBLISHED_FILE), Path(__file__).parents[3] / "docs" / "v2.md"
    names = (
        "best constant action",
        "SB3 PPO",
        "ppo or set-ppo",
        "best tuned rule",
        "solver or fleet",
    )
    rows = [score_of([run for run in runs if run.name == name]) for name in names]
    assert [row.note for row in rows] == [""] * 5
    assert {row.track for row in rows} == set(TRACKS)
    lines = page.read_text(encoding="utf-8").replace(",", "").splitlines()
    for task in NAMES:
        cells = [line for line in lines if line.startswith(f"| `{task}` |")][-1].split("|")[2:-1]
        shown = [float(cell.split()[0].rstrip("%")) / 100 for cell in cells]
        assert shown == pytest.approx([row.gaps[task] for row in rows], rel=5e-3, abs=5e-5)
    (cells,) = (line.split("|")[2:-1] for line in lines if line.startswith("| Score |"))
    shown = [float(cell.split()[0].strip("*")) for cell in cells]
    assert shown == pytest.approx([row.score for row in rows], abs=5e-4)


def test_each_tenfold_cut_in_the_gap_counts_the_same():
    idle = next(run for run in read_runs(PUBLISHED_FILE) if run.key[1:3] == ("SB3 PPO", "fleet-50"))
    best = references()["fleet-50"].upper

    def scored(gap):
        return run_score(ScoredRun(**idle.model_dump() | {"cost": best * (1 + gap)}))

    assert (run_score(idle), scored(99), scored(0.001), scored(-0.01)) == pytest.approx(
        (0, 0, 1, 1), abs=1e-6
    )
    assert scored(0.01) - scored(0.1) == pytest.approx(scored(0.1) - scored(1))


def test_the_statistics():
    values = np.random.default_rng(0).exponential(size=(3, 20))
    assert interquartile_mean(values) == pytest.approx(stats.trim_mean(values, 0.25, axis=1))
    assert interquartile_mean(np.array([1.0, 2, 9])) == pytest.approx((0.25 + 2 + 2.25) / 1.5)

    def runs(gaps, steps=1):
        about = {"track": "stock", "name": "x", "steps": steps, "seconds": 1, "method": "exact"}
        costs = {(t, s): references()[t].lower * (1 + g) for t in NAMES for s, g in enumerate(gaps)}
        return [
            ScoredRun(task=t, seed=s, cost=c, lower=c, upper=c, **about)
            for (t, s), c in costs.items()
        ]

    steady, varied = score_of(runs([0.1] * 3)), score_of(runs([0, 0.1, 9]))
    assert (steady.iqm, *steady.interval, steady.note) == (*[pytest.approx(0.1)] * 3, "")
    assert varied.interval[0] < 0.1 < varied.iqm < varied.interval[1]
    assert varied.gaps == pytest.approx(dict.fromkeys(NAMES, 0.1))
    assert varied.score_interval[0] < varied.score < varied.score_interval[1]
    assert np.isnan([score_of(runs([0.1])).interval, score_of(runs([0.1])).score_interval]).all()
    assert "over the budget" in score_of(runs([0.1] * 3, steps=200_000)).note


def test_a_training_function_is_scored_beside_ours_and_resumes(tmp_path):
    calls = []

    def train(env_id, seed, steps):
        calls.append((env_id, seed, steps))
        return PPO("MlpPolicy", gym.make(env_id), n_steps=64, seed=seed).learn(64)

    about = {"name": "my|ppo", "track": "stock", "out": tmp_path, "tasks": ["v2/load-sharing"]}
    row = score(train, seeds=[0], **about)
    assert score(train, seeds=[0], **about) == row
    assert calls == [("cbmp/LoadSharing-v0", 0, 50_000)]
    (saved,) = csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    assert (saved["steps"], float(saved["gap"])) == ("64", pytest.approx(row.iqm))
    assert row.table == (tmp_path / "table.md").read_text()
    ranked, trials = row.table.split("do not compare")
    assert "| stock | my\\|ppo |" in trials
    assert "| known-dynamics | solver or fleet |" in ranked


def test_runs_by_other_code_are_kept_and_marked(tmp_path, caplog):
    about = {"name": "rule", "track": "stock", "out": tmp_path, "tasks": ["load-sharing"]}
    first = score(lambda *_: worn, seeds=[0], **about)
    assert "other cbmp-gym code" not in first.table
    (run,) = read_runs(path := tmp_path / "runs.csv")
    path.write_text(path.read_text().replace(run.source, "another"))
    row = score(lambda *_: worn, seeds=[0, 1], **about)
    assert row.note.endswith("; 1 run(s) from other cbmp-gym code")
    assert row.table.count("other cbmp-gym code") == 1
    assert "load-sharing, seed 0: kept from other" in caplog.text
    assert [one.source for one in read_runs(path)] == ["another", run.source]
    assert "other" not in score(lambda *_: worn, seeds=[0, 1], overwrite=True, **about).note


def test_given_agents_are_measured_on_the_unchanged_task(tmp_path):
    about = {"name": "rules", "track": "known-dynamics", "out": tmp_path}
    optimal = baseline(problem("v2/load-sharing"), "optimal")
    row = score({"load-sharing": [optimal], "v2/rare-penalty": [worn]}, **about)
    assert row.gaps["load-sharing"] == pytest.approx(0, abs=1e-6)
    assert row.gaps["rare-penalty"] > 0.01
    easier = gym.make("cbmp/LoadSharing-v0", setup_cost=0)
    with pytest.raises(InputError, match="change no parameter"):
        score({"load-sharing": [(worn, easier)]}, **about)
    assert len(read_runs(tmp_path / "runs.csv")) == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"track": "free"}, "track"),
        ({"name": "=cmd"}, "name cannot be"),
        ({"agents": {"fleet-1": [worn]}}, "Did you mean"),
        ({"agents": {"cbmp": worn}}, "a list of agents"),
        ({"agents": []}, "a function train"),
    ],
)
def test_bad_arguments_are_refused(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        score(**{"agents": print, "name": "x", "track": "stock", "out": tmp_path} | changes)


def test_the_command_runs_our_entries_and_spares_a_foreign_file(tmp_path):
    line = (
        f"leaderboard v2 --problem load-sharing --track known-dynamics --workers 1 --out {tmp_path}"
    )
    runs = read_runs(Path(json_of(line)["results"]))
    assert [run.gaps()[0] for run in runs] == pytest.approx([0] * 3, abs=1e-6)
    (tmp_path / "runs.csv").write_text("my,own\n1,2\n")
    assert "Cannot read" in refusal_of(line)
    assert "--track is for v2" in refusal_of("leaderboard v1 --track stock")
