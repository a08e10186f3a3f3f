"""The commands on plants: lists going in and coming out, and the examples."""

import re
import warnings
from pathlib import Path

import pytest

import cbmp_exact
import cbmp_gym
from cbmp_experiments._lists import list_text
from command_line import json_of, refusal_of, run, text_of

EXAMPLES = Path(__file__).parents[3] / "examples"
OWN_WEAR = "--set failure_level=1 --set wear_matrix=[[0.9,0.1],[0,1]]"


@pytest.mark.parametrize("name", ["pumps", "fans", "press"])
def test_an_example_is_a_plant_on_a_grid_that_suits_it(name):
    path = EXAMPLES / f"{name}.toml"
    with warnings.catch_warnings(action="error"):
        assert cbmp_gym.problem(path).system.is_plant
    result = json_of(f"solve {path}")
    assert 0 < result["lower"] <= result["upper"] < 1.000001 * result["lower"]


def test_the_manual_quotes_the_pumps_as_they_are(monkeypatch):
    monkeypatch.chdir(EXAMPLES.parent)
    monkeypatch.setenv("COLUMNS", "80")
    page = Path("docs/plants.md").read_text("utf-8")
    assert re.search(r"```toml\n(.*?)```", page, re.S)[1] in (EXAMPLES / "pumps.toml").read_text()
    sessions = re.findall(r"```console\n\$ cbmp (.*?)\n(.*?)```", page, re.S)
    assert len(sessions) == 3
    for line, quoted in sessions:
        # The bracket's last digits and the time depend on the machine.
        assert text_of(line).split("Bracket")[0].split() == quoted.split("Bracket")[0].split()


@pytest.mark.parametrize("text", ["[0.5,1]", "'[0.5, 1]'", "[.5,1.,]"])
def test_a_list_reaches_the_problem(text):
    result = json_of(f"solve parallel --set wear_rate={text}")
    assert result["parameters"]["wear_rate"] == [0.5, 1]
    assert result["cost"] == cbmp_exact.solve(cbmp_gym.problem("parallel", wear_rate=[0.5, 1])).cost


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("solve load-sharing --set full_wear=4,7", '--set "full_wear=[4,7]"'),
        ("solve load-sharing --set 'full_wear=[4 7]'", '--set "full_wear=[4,7]"'),
        ("solve load-sharing --set 'full_wear=(4, 7)'", '--set "full_wear=[4,7]"'),
        ("solve load-sharing --set full_wear=[4, 7]", "put quotes"),
        ("solve load-sharing --set full_wear=[4,5,6]", "units=3"),
        ("sweep load-sharing --vary full_wear=[4, 7]", "put quotes"),
        ("sweep load-sharing --vary full_wear=[4:7]", "in brackets with commas"),
        (f"evaluate parallel {OWN_WEAR} --policy ignore-load-sharing", "no meaning"),
        (f"sweep parallel {OWN_WEAR} --policy ignore-load-sharing", "no meaning"),
        ("sweep single-unit --vary wear_curve=[1,1],[1,2] --policy deterministic", "no meaning"),
        ("plot cbmp --demand 0", "Leave out --demand"),
        ("plot cbmp --set demand=[1,2] --demand 2", "0 (x1), 1 (x2)"),
        ("plot cbmp --set demand=[1,2] --demand 1 --kind path", "Leave out --demand"),
    ],
)
def test_bad_input_names_the_remedy(arguments, remedy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert remedy in refusal_of(arguments)


def test_long_lists_are_cut_short():
    assert list_text([[4.0, 0.25], [1e-9]]) == "[[4,0.25],[1e-09]]"
    assert list_text(list(range(50))) == "[0,1,2,...(50 values)]"
    assert list_text([[1.0] * 30, [1.0] * 2]) == "[2xn values]"
    assert "wear_matrix=[6x5x5" in text_of(f"list {EXAMPLES / 'fans.toml'}")


def test_a_saved_solution_notes_the_parameters_that_only_one_plant_has(tmp_path):
    plain, plant = tmp_path / "plain.npz", tmp_path / "plant.npz"
    text_of(f"solve parallel --set failure_level=1 --out {plain}")
    text_of(f"solve parallel {OWN_WEAR} --set crew=1 --out {plant}")
    given = "crew=1, wear_matrix=[[0.9,0.1],[0,1]]"
    there = run(f"evaluate parallel {OWN_WEAR} --set crew=1 --policy {plain}")
    back = run(f"evaluate parallel --set failure_level=1 --policy {plant}")
    assert f"with crew=none, wear_matrix=none, and runs here with {given}." in there.err
    assert f"with {given}, and runs here with crew=none, wear_matrix=none." in back.err


def test_explain_names_the_demand_and_each_units_own_failure(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    plant = "--set failure_level=[100,40] --set demand=[1,0.5] --set levels=2 --set rate_steps=2"
    line = f"explain load-sharing {plant} --set period=4 --set planning_time=4 --policy equal-load"
    states = json_of(line)["costliest"]
    shown = re.findall(r"^wear (\S+) (\S+), demand (\d)", text_of(line), re.M)
    assert shown
    for (*wear, demand), state in zip(shown, states, strict=True):
        assert int(demand) == state["demand"]
        assert [word == "failed" for word in wear] == [
            state["wear"][0] == 100,
            state["wear"][1] == 40,
        ]
