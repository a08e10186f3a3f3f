import csv
from pathlib import Path

import pytest

from cbmp_gym import InputError, problem
from cbmp_gym._models.scenario import MAX_BYTES, write_scenario
from command_line import json_of

VERSION_1 = Path(__file__).parent / "fixtures" / "scenario-v1.toml"


def test_a_scenario_is_its_base_problem_with_changes():
    expected = problem("load-sharing", units=3, full_wear=4.5, levels=20)
    assert problem(VERSION_1) == problem(str(VERSION_1)) == expected
    assert problem(VERSION_1, units=5).target == 4


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends_change_nothing(tmp_path, encoding, newline):
    path = tmp_path / "plant.toml"
    path.write_bytes(VERSION_1.read_text("utf-8").replace("\n", newline).encode(encoding))
    assert problem(path) == problem(VERSION_1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('problme = "cbmp"', "Did you mean 'problem'"),
        ('problem = "cbpm"', "Did you mean 'cbmp'"),
        ('problem = "cbmp"\n[parameters]\nfull_waer = 1', "Did you mean 'full_wear'"),
        ('problem = "cbmp"\nfull_wear = 1', "Move it under"),
        ('problem = "cbmp"\n[parameters]\nfull_wear = "1"', "without quotes"),
        ('problem = "cbmp"\n[parameters]\nfull_wear = -1', "full_wear cannot be -1"),
        ('problem = "cbmp"\nparameters = 1', "not a table"),
        ('version = 3\nproblem = "cbmp"', "Upgrade"),
        ('problem = "custom"\n[[kinds]]', r"line \[\[parameters.kinds]]"),
        ('problem = "custom"\n[[parameters.repairs]]', r"line \[\[parameters.kinds.repairs]]"),
        ('problem = "custom"\n[parameters]\ntransitions = [[1]]', "Put it under"),
        ('problem = "custom"\n[[parameters.kinds]]\ndiscount = 0.9', "Move it under"),
        (
            'problem = "custom"\n[[parameters.kinds]]\n[[parameters.kinds.repairs]]\nbusy = []',
            "above",
        ),
        ("", "names no problem"),
        ("problem = cbmp", "not valid TOML.*line 1"),
        pytest.param("#" * (MAX_BYTES + 1), "limit", id="huge"),
    ],
)
def test_a_bad_scenario_is_refused_by_name(tmp_path, text, message):
    path = tmp_path / "plant.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=f"plant.toml.*{message}"):
        problem(path)


def test_a_missing_scenario_is_not_called_an_unknown_problem(tmp_path):
    with pytest.raises(InputError, match="Cannot read the scenario"):
        problem(str(tmp_path / "plant.toml"))


def test_written_values_are_exact_and_remarks_stay_comments(tmp_path):
    path = tmp_path / "plant.toml"
    write_scenario(path, "cbmp", {"a\nrevenue = 9\x00": {"full_wear": 4 / 3}}, 'b\rproblem = "x"')
    assert problem(path) == problem("cbmp", full_wear=4 / 3)


def test_commands_take_a_scenario(tmp_path):
    path = tmp_path / "plant.toml"
    write_scenario(path, "parallel", {"Ours": {"units": 3, "setup_cost": 2}}, "")
    assert json_of(f"list {path}")["problems"]["parallel"]["parameters"]["units"] == 3
    cost = json_of("solve parallel --set units=3 --set setup_cost=7 --no-cache")["cost"]
    assert json_of(f"solve {path} --set setup_cost=7 --no-cache")["cost"] == cost
    swept = json_of(f"sweep {path} --vary setup_cost=7 --workers 1 --out {tmp_path / 'sweep'}")
    (row,) = csv.DictReader(Path(swept["results"]).read_text("utf-8-sig").splitlines())
    assert (row["problem"], float(row["cost"])) == ("parallel", pytest.approx(cost, abs=1e-5))
