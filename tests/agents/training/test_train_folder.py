"""A run's folder: logs, checkpoints, resuming, and never losing what is there."""

import csv
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from cbmp_agents import Agent, train
from cbmp_agents._trained.settings import SB3_AGENTS
from cbmp_agents._training import rounds as rounds_module
from cbmp_agents._training import run_folder
from cbmp_agents._training.torch_learner import TorchLearner
from cbmp_gym import InputError, problem

SMALL = problem("load-sharing", levels=10, rate_steps=5)
TINY = {"copies": 16, "round_length": 4, "batch_size": 32, "steps": 384, "evaluations": 3}
FIXTURES = Path(__file__).parent / "fixtures"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_same_agent(one, other):
    np.testing.assert_equal(one._layers, other._layers)
    assert [row._replace(seconds=0) for row in one.history] == [
        row._replace(seconds=0) for row in other.history
    ]


def interrupt(folder, chosen=SMALL, name="ppo", settings=TINY):
    """Press Ctrl-C at the end of the first round after a checkpoint."""
    run_round = TorchLearner.run_round

    def interrupted(learner, number):
        run_round(learner, number)
        if number == 2:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TorchLearner, "run_round", interrupted)
        with pytest.raises(KeyboardInterrupt):
            train(chosen, name, settings=settings, out=folder)


def test_a_finished_run_holds_the_agent_and_its_curve(tmp_path):
    agent = train(SMALL, settings=TINY, out=tmp_path)
    assert set(contents(tmp_path)) == {"agent.json", "weights.npz", "history.csv"}
    with (tmp_path / "history.csv").open() as stream:
        header, *rows = csv.reader(stream)
    assert header == ["steps", "seconds", "cost", "gap"]
    assert [tuple(map(float, row)) for row in rows] == list(agent.history)
    assert_same_agent(Agent.load(tmp_path), agent)


def test_training_goes_on_while_the_history_is_open_elsewhere(tmp_path, monkeypatch, caplog):
    replace = Path.replace

    def as_on_windows(partial, target):
        if target.name == "history.csv" and not (tmp_path / "agent.json").exists():
            raise PermissionError(13, "Access is denied")
        replace(partial, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    agent = train(SMALL, settings=TINY, out=tmp_path)
    assert caplog.text.count("history.csv is out of date") == 1
    assert len((tmp_path / "history.csv").read_text().splitlines()) == 1 + len(agent.history) == 4


def test_tensorboard_gets_the_gaps(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    agent = train(SMALL, settings=TINY, out=tmp_path, tensorboard=True)
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("exact/gap")
    assert [event.step for event in events] == [row.steps for row in agent.history]
    assert [event.value for event in events] == pytest.approx([row.gap for row in agent.history])


@pytest.mark.parametrize("name", SB3_AGENTS)
@pytest.mark.parametrize("chosen", [SMALL, problem("single-unit", levels=20, horizon=6)])
def test_resuming_after_ctrl_c_gives_the_same_agent(tmp_path, monkeypatch, chosen, name):
    # The buffer has wrapped round by the checkpoint.
    settings = TINY | ({"buffer_size": 80} if name in ("dqn", "sac") else {})
    straight = train(chosen, name, settings=settings)
    interrupt(tmp_path, chosen, name, settings)
    rounds, run_round = [], TorchLearner.run_round
    monkeypatch.setattr(
        TorchLearner, "run_round", lambda it, n: (rounds.append(n), run_round(it, n))
    )
    assert_same_agent(train(chosen, name, settings=settings, out=tmp_path), straight)
    assert rounds == [2, 3, 4, 5]


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_resuming_after_a_kill_in_mid_write_gives_the_same_agent(tmp_path):
    script = f"""
import os, signal, sys, numpy, cbmp_agents, cbmp_gym
writes, savez = [], numpy.savez
def dying(stream, **arrays):
    writes.append(stream)
    if len(writes) == 3:
        stream.write(b"half a checkpoint")
        stream.flush()
        os.kill(os.getpid(), signal.SIGKILL)
    savez(stream, **arrays)
def patched(folder, *arguments, write=cbmp_agents._training.rounds.RunFolder.write_checkpoint):
    numpy.savez = dying
    write(folder, *arguments)
    numpy.savez = savez
cbmp_agents._training.rounds.RunFolder.write_checkpoint = patched
chosen = cbmp_gym.problem("load-sharing", **{SMALL.parameters})
cbmp_agents.train(chosen, settings={TINY}, out=sys.argv[1])
"""
    killed = subprocess.run([sys.executable, "-W", "ignore", "-c", script, tmp_path])
    assert killed.returncode == -signal.SIGKILL
    assert len((tmp_path / "history.csv").read_text().splitlines()) == 2
    assert_same_agent(train(SMALL, settings=TINY, out=tmp_path), train(SMALL, settings=TINY))


def test_checkpoints_also_come_by_the_clock(tmp_path, monkeypatch):
    monkeypatch.setattr(rounds_module, "_CHECKPOINT_SECONDS", 0)
    interrupt(tmp_path, settings=TINY | {"evaluations": 0})
    with np.load(tmp_path / "checkpoint.npz") as arrays:
        assert b'"steps": 128' in arrays["record"].tobytes()


def test_a_version_1_checkpoint_resumes(tmp_path):
    shutil.copy(FIXTURES / "checkpoint-v1.npz", tmp_path / "checkpoint.npz")
    finished = Agent.load(FIXTURES.parents[1] / "trained" / "fixtures" / "agent-v1")
    agent = train(finished.problem, settings=finished.settings, out=tmp_path)
    # The seconds show that this row came from the file.
    assert agent.history[0] == finished.history[0]
    assert agent.steps == finished.steps


@pytest.mark.parametrize("other", [False, True])
def test_resuming_other_codes_checkpoint_is_announced(other, tmp_path, monkeypatch, caplog):
    interrupt(tmp_path)
    if other:
        monkeypatch.setattr(run_folder, "source_fingerprint", lambda: "another")
    train(SMALL, settings=TINY, out=tmp_path)
    assert ("other cbmp-gym code began" in caplog.text) == other


def test_a_finished_run_is_replaced_only_when_asked(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    train(SMALL, settings=TINY, out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="finished run"):
        train(SMALL, settings=TINY, out=tmp_path)
    assert contents(tmp_path) == before
    train(SMALL, seed=1, settings=TINY, out=tmp_path, overwrite=True)
    assert Agent.load(tmp_path).seed == 1
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["agent.json", "weights.npz", "history.csv", "checkpoint.npz"])
def test_foreign_files_are_kept(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="another folder"):
        train(SMALL, settings=TINY, out=tmp_path)
    assert contents(tmp_path) == {name: b"mine"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed=0, not 1"),
        ({"steps": 64}, "steps=384, not 64"),
        ({"agent": "sac"}, "agent=ppo, not sac"),
        ({"problem": SMALL.replace(setup_cost=1)}, "setup_cost=3.0, not 1.0"),
    ],
)
def test_another_runs_checkpoint_is_kept(tmp_path, change, message):
    interrupt(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        train(**{"problem": SMALL, "settings": TINY, "out": tmp_path, **change})
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("env.levels", lambda array: array + 11),
        ("env.countdown", lambda array: array - 2),
        ("env.age", lambda array: array[1:]),
        ("policy.value_net.bias", lambda array: array * np.nan),
        ("record", lambda array: array[:-9]),
        ("env.centre", lambda array: array.astype(object)),
    ],
)
def test_a_damaged_checkpoint_is_refused(tmp_path, name, damage):
    interrupt(tmp_path)
    with np.load(tmp_path / "checkpoint.npz") as archive:
        arrays = dict(archive)
    np.savez(tmp_path / "checkpoint.npz", **arrays | {name: damage(arrays[name])})
    with pytest.raises(InputError, match=r"checkpoint\.npz.*starts afresh"):
        train(SMALL, settings=TINY, out=tmp_path)
