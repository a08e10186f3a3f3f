"""What a fitted scenario remembers, and what a second fit keeps of it."""

import re
import shutil
from pathlib import Path

import pytest

from cbmp_exact import solve
from cbmp_field._scenario import read_notes
from cbmp_gym import problem
from command_line import json_of, refusal_of, run, text_of
from simulated_logs import simulated_log, write_log

FILES = Path(__file__).parent / "files"
EXAMPLES = Path(__file__).parents[3] / "examples"
PUMPS = f"fit {EXAMPLES / 'readings.csv'} --unit unit --time day --wear wear"
LINERS = f"fit {EXAMPLES / 'thickness.csv'} --unit pump --time date --wear 'liner (mm)'"
COSTS = {"preventive_cost", "corrective_cost", "setup_cost", "shortage_penalty"}


def set_in(path, name, value):
    path.write_text(re.sub(f"(?m)^{name} = .*", f"{name} = {value}", path.read_text()))


def test_version_2_opens_whole():
    plant, notes = problem(FILES / "fitted-v2.toml"), read_notes(FILES / "fitted-v2.toml")
    assert (plant.failure_level, round(plant.reading_sd, 2)) == (12, 0.24)
    assert notes.about.model_dump() == {
        "names": ("North", "South"),
        "time_unit": "days",
        "wear_unit": "mm",
        "new_level": 20,
        "falling": True,
    }
    assert (notes.log.rate, notes.log.max_rate) == ("flow", 400)
    assert notes.wrote["placeholders"].keys() >= COSTS


def test_version_1_gives_its_units_and_the_placeholders_that_stand(tmp_path):
    path = Path(shutil.copy(FILES / "fitted-v1.toml", tmp_path))
    set_in(path, "setup_cost", 300)
    advice = json_of(f"advise {path} --wear 1,1 --set preventive_cost=6")
    named = set(re.findall(r"(\w+)=", advice["warnings"][-1]))
    assert (advice["time_unit"], named & COSTS) == ("day", {"corrective_cost", "shortage_penalty"})
    again = json_of(f"{PUMPS} --rate load --problem {path}")
    assert set(again["placeholders"]) & COSTS == COSTS - {"setup_cost"}
    assert again["parameters"]["setup_cost"] == 300


@pytest.mark.parametrize("start", ["--problem {out}", "--problem load-sharing --failure-level 5"])
def test_a_refit_keeps_edits_and_no_placeholder_becomes_the_users(tmp_path, start):
    out = tmp_path / "plant.toml"
    first = json_of(f"{PUMPS} --problem load-sharing --failure-level 5 --out {out}")
    set_in(out, "setup_cost", 300)
    set_in(out, "wear_exponent", 3)
    set_in(out, "wear_sd", 0.2)
    out.write_text(out.read_text() + "crew = 1\n")
    for _ in range(2):
        again = json_of(f"{PUMPS} --rate load {start.format(out=out)} --out {out} --overwrite")
        kept = {"setup_cost": 300, "wear_exponent": 3, "wear_sd": 0.2, "crew": 1}
        assert problem(out).parameters.items() >= kept.items()
        assert set(again["placeholders"]) == set(first["placeholders"]) - {*kept, "idle_wear"}
        assert (
            again["parameters"]["shortage_penalty"] > 1.5 * first["parameters"]["shortage_penalty"]
        )
        assert "Your own wear_sd was kept" in again["warnings"][-1]


def test_a_refit_keeps_the_scale_and_the_failures_reading(tmp_path):
    out = tmp_path / "plant.toml"
    first = json_of(f"{LINERS} --new-level 20 --failure-level 8 --out {out}")
    assert json_of(f"{LINERS} --problem {out}") == first
    assert (
        json_of(f"{LINERS} --problem {out} --failure-level 9")["parameters"]["failure_level"] == 11
    )
    assert (
        json_of(f"{LINERS} --problem {out} --new-level 20.1")["parameters"]["failure_level"] == 12.1
    )


def test_awkward_names_stay_text(tmp_path):
    names = ['a"b\\', "[bold]x[/]", "Übel ☃", "$x$"]
    lines = (EXAMPLES / "readings.csv").read_text().splitlines()[2:]
    quoted = dict(zip("ABCD", ('"' + name.replace('"', '""') + '"' for name in names), strict=True))
    log, out = tmp_path / "log.csv", tmp_path / "plant.toml"
    rows = [quoted[line[0]] + line[1:] for line in lines if line[0] in quoted]
    log.write_text("\n".join(["unit,day,wear,load", *rows]), "utf-8")
    grid = "--problem load-sharing --set levels=4 --set rate_steps=2"
    text_of(f"fit {log} --unit unit --time day --wear wear --failure-level 5 {grid} --out {out}")
    assert read_notes(out).about.names == tuple(names)
    assert all(name in text_of(f"advise {out} --log {log}") for name in names)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("[about]\nname = 1", "Did you mean 'names'"),
        ("[about]\nnew_level = 'x'", "new_level cannot be"),
        ("[log]\nsetup_cost = 1", "Move it under [parameters]"),
        ("fit = 1", "not a table"),
        ("[fit]\nplaceholders = [1]", "placeholders"),
    ],
)
def test_bad_notes_are_refused(tmp_path, text, remedy):
    (path := tmp_path / "plant.toml").write_text(f'problem = "parallel"\n{text}')
    assert remedy in refusal_of(f"advise {path} --wear 1,1")
    assert run(f"list {path}").code == 0


@pytest.mark.parametrize("base", ["cbmp", "load-sharing --set units=1"])
def test_the_grid_suits_nearly_certain_wear(tmp_path, base):
    fit = write_log(tmp_path / "log.csv", simulated_log(0, full=0.5, sd=0.01, even=True))
    out = tmp_path / "plant.toml"
    json_of(f"{fit} --failure-level 100 --problem {base} --set rate_steps=5 --out {out}")
    fitted = problem(out)
    assert fitted.rounding == "mean"
    finer = fitted.replace(levels=8 * fitted.levels)
    assert solve(fitted).cost == pytest.approx(solve(finer).cost, rel=0.03)


def test_a_refit_keeps_the_users_rounding(tmp_path):
    out = tmp_path / "plant.toml"
    json_of(f"{PUMPS} --failure-level 5 --set rounding=nearest --out {out}")
    json_of(f"{PUMPS} --problem {out} --out {out} --overwrite")
    assert problem(out).rounding == "nearest"
