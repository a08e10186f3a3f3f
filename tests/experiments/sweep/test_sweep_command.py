"""`cbmp sweep` and its CSV."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import cbmp_exact
import cbmp_gym
from cbmp_agents import Agent
from cbmp_experiments._cli.app import main
from cbmp_experiments._sweep.combinations import expand
from cbmp_experiments._sweep.suite import write


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sweep(line):
    return main(["sweep", "parallel", "--workers", "1", *line.split()])


def read(path="runs/sweep/results.csv"):
    with open(path, newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_a_grid_of_policies_and_its_rerun(capsys):
    line = "--vary units=2,3 --vary load-sharing=0:1 --policy optimal --policy threshold --json"
    assert sweep(line) == 0
    rows = read()
    optimal = [(row["units"], row["load_sharing"], float(row["cost"])) for row in rows[::2]]
    published = [("2", "0.0", 3.42), ("2", "1.0", 1.6), ("3", "0.0", 3.42), ("3", "1.0", 1.45)]
    assert optimal == [(*point, pytest.approx(cost, abs=0.006)) for *point, cost in published]
    assert [row["policy"] for row in rows] == ["optimal", "threshold"] * 4
    assert json.loads(capsys.readouterr().out)["computed"] == 8

    assert sweep(line) == 0
    counts = {"cells": 8, "computed": 0, "reused": 8, "failed": 0}
    assert json.loads(capsys.readouterr().out) == counts | {"results": "runs/sweep/results.csv"}
    assert read() == rows


def test_lists_are_varied_over_a_scenario_and_resumed(capsys):
    matrix = [[0] * level + [0.5, 0.5] + [0] * (19 - level) for level in range(20)]
    matrix.append([0] * 20 + [1])
    with open("plant.toml", "w", encoding="utf-8") as stream:
        stream.write(f'problem = "parallel"\n[parameters]\nfailure_level=20\nwear_matrix={matrix}')
    line = "sweep plant.toml --workers 1 --json --set units=2 --set setup_cost=4"
    line += " --vary crew=none,1 --vary preventive_cost=[1,6],5"
    assert main(line.split()) == 0
    assert "] parallel crew=1 preventive_cost=[1,6] optimal: done" in capsys.readouterr().err
    rows = read()
    assert [row["wear_matrix"] for row in rows] == ["[21x21 values]"] * 4
    points = [(None, [1, 6]), (None, 5), (1, [1, 6]), (1, 5)]
    for row, (crew, cost) in zip(rows, points, strict=True):
        assert (row["crew"], json.loads(row["preventive_cost"])) == (str(crew or ""), cost)
        plant = cbmp_gym.problem("plant.toml", crew=crew, preventive_cost=cost)
        assert float(row["cost"]) == pytest.approx(cbmp_exact.solve(plant).cost)

    assert main(f"{line},[1.0,6.0],[6,1]".split()) == 0
    counts = json.loads(capsys.readouterr().out)
    assert (counts["reused"], counts["computed"]) == (6, 2)


def test_agents_are_trained_saved_and_swept_again(capsys):
    tiny = "--steps 64 --setting copies=8 --setting round_length=8 --setting batch_size=64"
    assert sweep(f"--policy optimal --agent ppo --seeds 2 --vary agent.width=4,8 {tiny}") == 0
    optimal, *trained = read()
    assert (optimal["seed"], optimal["agent_folder"]) == ("", "")
    assert [row["setting_width"] + row["seed"] for row in trained] == ["40", "41", "80", "81"]
    for row in trained:
        agent = Agent.load(f"runs/sweep/{row['agent_folder']}")
        assert (agent.seed, agent.settings["width"]) == (
            int(row["seed"]),
            int(row["setting_width"]),
        )
        assert cbmp_exact.evaluate(agent.problem, agent).cost == pytest.approx(float(row["cost"]))

    shutil.copytree(f"runs/sweep/{trained[-1]['agent_folder']}", "=mine")
    assert sweep("--policy =mine --vary setup_cost=9") == 0
    (row,) = read()
    moved = cbmp_exact.evaluate(cbmp_gym.problem("parallel", setup_cost=9), agent)
    assert (row["policy"], float(row["cost"])) == ("'=mine", pytest.approx(moved.cost))
    assert sweep("--policy =mine --vary units=2,3") == 2
    assert "fits parallel with units=2" in capsys.readouterr().err


def test_a_failed_cell_has_a_row_and_sets_the_exit_code(capsys):
    assert sweep("--vary units=5000,2") == 1
    failed, done = read()
    assert failed["cost"] == done["error"] == ""
    assert float(done["cost"]) == pytest.approx(2.330859)
    assert f"parallel units=5000 optimal: {failed['error']}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--vary units=2,0", "units cannot be 0"),
        ("--vary unit=2", "Did you mean 'units'"),
        ("--vary units", "Write it as --vary"),
        ("--vary units=2,,3", "lacks a value"),
        ("--vary units=3:2", "Cannot use the range"),
        ("--vary units=1:2:0", "Cannot use the range"),
        ("--vary units=1:inf", "Cannot use the range"),
        ("--vary units=1:nan", "Cannot use the range"),
        ("--vary units=2 --vary units=3", "varied twice"),
        ("--vary units=2 --set units=3", "both set and varied"),
        ("--vary units=1:1e12", "more than 100,000 cells"),
        ("--vary units=1:9999 --vary setup_cost=1:9999", "more than 100,000 cells"),
        ("--agent ppo --seeds 1000000000000", "more than 100,000 cells"),
        ("--seeds 3", "no agent is trained"),
        ("--policy ppo", "Give it as --agent ppo"),
        ("--policy treshold", "Did you mean 'threshold'"),
        ("--agent threshold", "Unknown agent"),
        ("--scheduler tcp://127.0.0.1:0", "Leave it out with --scheduler"),
    ],
)
def test_bad_input_is_refused_before_any_work(line, message, capsys, tmp_path):
    assert sweep(line) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_foreign_results_file_is_kept(tmp_path, capsys):
    (tmp_path / "results.csv").write_text("mine")
    assert sweep("--out .") == 2
    assert "already holds results.csv" in capsys.readouterr().err
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_ranges_include_their_end_exactly():
    assert expand("none, 0:0.3:0.1, 5:6") == ["none", "0.0", "0.1", "0.2", "0.3", "5", "6"]


def test_text_cannot_become_a_formula_and_numbers_stay_numbers():
    texts = ["=1+1", "+1", "-1", "@SUM(A1)", " \t=1", "\r=1"]
    write(Path("out.csv"), [{"=text": text, "number": -0.1} for text in [*texts, "a\n=b"]])
    *rows, broken = read("out.csv")
    assert [row["'=text"][0] for row in rows] == ["'"] * len(texts)
    assert broken == {"'=text": "a =b", "number": "-0.1"}
