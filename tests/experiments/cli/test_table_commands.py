import csv
from pathlib import Path

import pytest

import cbmp_gym
from brute_force_tables import station
from cbmp_gym._models import write_scenario
from command_line import json_of, refusal_of, text_of

MACHINE = Path(__file__).parents[3] / "examples" / "machine.toml"
KIND, STATE, REPAIR = "=p$_1$", r"$\nonsense$[b]", "@re_do"


@pytest.fixture
def labelled(tmp_path, monkeypatch):
    """A scenario whose labels look like markup, and the solution of another."""
    monkeypatch.chdir(tmp_path)
    values = station()
    pump = values["kinds"][0]
    pump["name"], pump["states"][1], pump["repairs"][0]["name"] = KIND, STATE, REPAIR
    write_scenario("own.toml", "custom", {"": values}, "")
    assert cbmp_gym.problem("own.toml") == cbmp_gym.problem("custom", **values)
    text_of("solve own.toml --set shortage_cost=1 --out other.npz")


@pytest.mark.parametrize(
    "line",
    [
        "list own.toml",
        "explain own.toml --policy other.npz",
        "advise own.toml --state 1,0,0",
        "plot own.toml --kind path --out path.svg",
    ],
)
def test_labels_stay_text(labelled, monkeypatch, line):
    monkeypatch.setenv("COLUMNS", "300")
    text = text_of(line)
    text = Path("path.svg").read_text("utf-8").replace(r"\$", "$") if "plot" in line else text
    assert all(label in text for label in (KIND, STATE, REPAIR))


def test_a_repair_is_a_cost_term_by_its_own_name(labelled):
    assert f"cost: {REPAIR}" in text_of("compare own.toml")


def test_a_sweep_varies_the_discount_and_leaves_the_tables_out(tmp_path):
    text_of(f"sweep '{MACHINE}' --vary discount=none,0.9 --workers 1 --out '{tmp_path}'")
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text("utf-8").splitlines()))
    assert [(row["kinds"], row["discount"]) for row in rows] == [
        ("[1 table]", d) for d in ("", "0.9")
    ]
    assert [float(row["cost"]) for row in rows] == pytest.approx([1666.66666667, 14948.55463008])


@pytest.mark.parametrize(
    "command", ["solve", "compare", "evaluate --policy optimal", "explain --policy optimal"]
)
def test_a_discounted_cost_is_called_so(command):
    assert "discounted" not in text_of(f"{command} '{MACHINE}'")
    assert "discounted by 0.9" in text_of(f"{command} '{MACHINE}' --set discount=0.9")


def test_written_tables_have_the_same_optimum(tmp_path):
    path = tmp_path / "tables.toml"
    text_of(f"list load-sharing --tables '{path}'")
    assert json_of(f"solve '{path}'")["cost"] == pytest.approx(
        json_of("solve load-sharing")["cost"]
    )
    smaller = f"list load-sharing --set levels=3 --tables '{path}'"
    assert "--overwrite" in refusal_of(smaller)
    text_of(f"{smaller} --overwrite")
    assert cbmp_gym.problem(path) == cbmp_gym.to_tables(cbmp_gym.problem("load-sharing", levels=3))


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        (f"plot '{MACHINE}'", "--kind path"),
        (f"plot '{MACHINE}' --kind distribution", "--kind path"),
        (f"explain '{MACHINE}' --policy optimal --out map.png", "Leave it out"),
        (f"fit '{MACHINE.with_name('readings.csv')}' --problem '{MACHINE}'", "no gamma wear"),
        ("list cbmp --tables tables.toml", "load-sharing"),
        ("list --tables tables.toml", "load-sharing"),
        ("list load-sharing --set reading_sd=2 --tables tables.toml", "reading_sd=0"),
    ],
)
def test_what_cannot_serve_tables_names_the_remedy(line, remedy):
    assert remedy in refusal_of(line)
