"""The leaderboard's sets, its report, and one tiny run of the command."""

import csv
import json

import pytest

import cbmp_exact
import cbmp_gym
from cbmp_agents import Agent, baseline_names
from cbmp_experiments._cli.app import main
from cbmp_experiments._suites import LEADERBOARDS, leaderboard_suite
from cbmp_experiments._suites.figures import learning_curves
from cbmp_experiments._suites.standings import standings
from cbmp_experiments._sweep import run_suite
from cbmp_experiments._sweep.cell import Result
from cbmp_experiments._sweep.identity import digest, inputs_of


def read(path):
    with open(path, newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize(("name", "count"), [("v1", 75 + 18), ("robustness-v1", 48)])
def test_every_cell_of_a_set_is_valid_and_distinct(name, count):
    cells = LEADERBOARDS[name]
    assert len({digest(inputs_of(cell)) for cell in cells}) == len(cells) == count


def test_v1_runs_agent_by_agent_and_then_the_papers_policies():
    cells = LEADERBOARDS["v1"]
    order = ["ppo", "ppo-continuous", "maskable-ppo", "dqn", "sac"]
    assert [cell.policy for cell in cells[:75]] == [a for a in order for _ in range(15)]
    for cell in cells[75:]:
        assert cell.policy in baseline_names(cbmp_gym.problem(cell.problem))


def test_robustness_moves_the_defaults_by_half():
    for cell in LEADERBOARDS["robustness-v1"]:
        defaults = cbmp_gym.problem(cell.problem).parameters
        factor = float(cell.labels["variant"].rpartition("x")[2])
        assert factor in (0.5, 1.5)
        assert cell.changes == {name: factor * defaults[name] for name in cell.changes}


def invented(cell, gap):
    if gap is None:
        return Result(cell, "", error="It failed.")
    values = {"cost": 2 * (1 + gap), "gap": gap, "method": "exact"}
    history = [{"steps": n, "seconds": 1, "gap": g} for n, g in ((10, 2 * gap), (1000, gap))]
    training = {"steps": 1000, "seconds": 100 * gap, "history": history} if cell.trains else {}
    return Result(cell, "", values, training)


def test_the_table_and_figure_show_medians_ranges_and_failures():
    board = leaderboard_suite("v1", ["parallel"], ["sac", "dqn", "ppo"])
    gaps = [0.01, 0.5, 0.02, 0.1, None, 0.3, None, None, None, 0.08, 0.04, -1e-9]
    rows = board.tabulate([invented(*pair) for pair in zip(*board.stages, gaps, strict=True)])
    assert standings(rows).splitlines()[-6:] == [
        "| parallel | ppo | 3 | 2.00% | 1.00% to 50.00% | 2.0400 | 1,000 | 2 |",
        "| parallel | dqn | 2 of 3 | 20.00% | 10.00% to 30.00% | 2.4000 | 1,000 | 20 |",
        "| parallel | sac | 0 of 3 | failed |  |  |  |  |",
        "| parallel | threshold | 1 | 8.00% |  | 2.1600 |  |  |",
        "| parallel | ignore-load-sharing | 1 | 4.00% |  | 2.0800 |  |  |",
        "| parallel | optimal | 1 | 0.00% |  | 2.0000 |  |  |",
    ]
    (ax,) = learning_curves(rows).axes
    assert {line.get_label(): list(line.get_ydata()) for line in ax.lines} == {
        "ppo": pytest.approx([0.04, 0.02]),
        "dqn": pytest.approx([0.4, 0.2]),
        "ignore-load-sharing": [0.04, 0.04],
    }


def test_a_report_is_written_when_every_run_failed(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "cbmp_experiments._sweep.suite.run", lambda cells, _: [invented(c, None) for c in cells]
    )
    run_suite(leaderboard_suite("robustness-v1", ["parallel"]), tmp_path)
    rows = [(row["variant"], row["cost"], row["error"]) for row in read(tmp_path / "results.csv")]
    assert rows == [(f"costs x{by}", "", "It failed.") for by in (0.5, 1.5) for _ in range(3)]


def test_a_tiny_run_and_its_resumption(tmp_path, capsys):
    line = ["leaderboard", "--problem", "parallel", "--agent", "ppo", "--steps", "1"]
    line += ["--workers", "1", "--out", str(tmp_path)]
    assert main(line) == 0
    assert "This is a trial with --steps 1" in capsys.readouterr().out
    rows, curves = read(tmp_path / "results.csv"), read(tmp_path / "curves.csv")
    assert [row["seed"] for row in rows] == ["0", "1", "2", "", "", ""]
    for row, point in zip(rows[:3], curves, strict=True):
        agent = Agent.load(tmp_path / row["agent_folder"])
        gap = cbmp_exact.evaluate(agent.problem, agent).gap
        assert float(row["gap"]) == float(point["gap"]) == pytest.approx(gap)
        assert int(row["steps"]) == int(point["steps"]) == agent.steps
    optimal = rows[-1]
    assert optimal["simulated_cost"] != optimal["cost"]
    assert float(optimal["simulated_cost"]) == pytest.approx(float(optimal["cost"]), rel=0.02)
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")

    assert main([*line, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["reused"] == 6
    assert read(tmp_path / "results.csv") == rows


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("v3", "Choose from: v1, robustness-v1, v2"),
        ("--problem paralel", "Did you mean 'parallel'"),
        ("robustness-v1 --agent dqn", "Choose from: ppo."),
    ],
)
def test_unknown_names_are_refused(line, message, capsys):
    assert main(["leaderboard", *line.split()]) == 2
    assert message in capsys.readouterr().err
