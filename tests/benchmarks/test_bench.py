"""The benchmarks measure the right thing, and their verdicts can fail. Nothing here is timed."""

from contextlib import nullcontext

import numpy as np
import pytest
import typer

from benchmarks import run
from benchmarks.cases import AGAINST_RELEASE, CUSTOM, FRONTIER, GIB, GROWTH, PLANTS, TARGETS, Case
from benchmarks.peers import average_cost
from benchmarks.solver import Timing
from cbmp_exact import solve, to_matrices
from cbmp_gym import problem

pytestmark = pytest.mark.filterwarnings("ignore::cbmp_gym.GridWarning")
GOOD = Timing(
    9,
    0.5,
    1e-7,
    seconds=1.0,
    memory=GIB,
    estimate=1.5 * GIB,
    evaluation_seconds=2.0,
    expected_seconds=1.0,
)


def test_every_case_is_a_distinct_problem():
    cases = (*TARGETS, *PLANTS, *CUSTOM, *GROWTH, *FRONTIER)
    assert len({case.build() for case in cases}) == len(cases)


def test_a_peers_policy_gets_its_true_cost():
    changes = {"levels": 4, "rate_steps": 5, "full_wear": 20, "wear_sd": 15}
    model = to_matrices(problem("load-sharing", **changes))
    matrices = np.stack([matrix.toarray() for matrix in model.transitions], axis=1)
    values = np.zeros(len(matrices))
    for _ in range(300):
        choices = model.costs + matrices @ values
        values = (values + choices.min(axis=1)) / 2
    optimum = solve(problem("load-sharing", **changes)).cost
    assert average_cost(model, choices.argmin(axis=1).tolist()) == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "missed"),
    [
        ({}, False),
        ({"seconds": 2.1}, True),
        ({"expected_seconds": 4.0}, False),
        ({"expected_seconds": 6.0}, True),
        ({"width": 2e-6}, True),
        ({"estimate": 2.1 * GIB}, True),
        ({"memory": 2.5 * GIB}, True),
        ({"evaluation_seconds": 3.1}, True),
    ],
)
def test_a_missed_target_is_marked_and_fails_the_command(changes, missed, monkeypatch, capsys):
    monkeypatch.setattr(run, "TARGETS", [Case("cbmp", {}, 2, 2 * GIB)])
    monkeypatch.setattr(run, "_isolated", lambda *_: GOOD._replace(**changes))
    with pytest.raises(typer.Exit) as ended:
        run.bench(["targets"])
    assert ended.value.exit_code == missed == ("**no**" in capsys.readouterr().out)


@pytest.mark.parametrize(
    ("ours", "step", "missed"),
    [
        ([1.1, 0.5], 1.1, False),
        ([1.3, 0.5], 1, True),
        ([1.0, 0.501], 1, True),
        ([1, 0.5], 1.3, True),
    ],
)
def test_a_solve_and_a_step_must_keep_up_with_the_release(ours, step, missed, monkeypatch):
    monkeypatch.setattr(run, "AGAINST_RELEASE", AGAINST_RELEASE[:1])
    monkeypatch.setattr(run, "released_code", nullcontext)
    monkeypatch.setattr(run, "time_solves", lambda *_: [ours, [1.0, 0.5]])
    monkeypatch.setattr(run, "time_steps", lambda _: {"an id": [step, 1.0]})
    with pytest.raises(typer.Exit) as ended:
        run.bench(["release"])
    assert ended.value.exit_code == missed
