"""The runner on local processes: results, reuse, failures and validation."""

import itertools
import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import cbmp_exact
import cbmp_gym
from cbmp_agents import baseline
from cbmp_agents._trained import settings
from cbmp_experiments._sweep import identity, job, store
from cbmp_experiments._sweep.cell import Cell
from cbmp_experiments._sweep.outputs import tidy_rows
from cbmp_experiments._sweep.runner import run
from cbmp_gym import InputError
from sweep_measures import scripted

VERSION_1 = Path(__file__).parent / "data" / "cell-v1.json"
CELLS = [
    Cell("parallel", {"units": 3, "load_sharing": 1}),
    Cell("parallel", {}, "threshold"),
    Cell("parallel", {}, "threshold", seed=5),
    Cell("parallel", made_for={"load_sharing": 0}),
]


def key_of(cell):
    return identity.digest(identity.inputs_of(cell))


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    return folder, run(CELLS, folder, workers=2)


@pytest.fixture
def saved(first_run, tmp_path):
    return shutil.copytree(first_run[0], tmp_path / "copy")


def test_values_are_those_of_direct_evaluation(first_run):
    optimal, threshold, _, misled = (result.values for result in first_run[1])
    problem = cbmp_gym.problem("parallel")
    direct = cbmp_exact.statistics(problem, baseline(problem, "threshold"))
    ignoring = cbmp_exact.evaluate(problem, baseline(problem, "ignore-load-sharing"))
    assert optimal["cost"] == pytest.approx(1.45, abs=0.006)  # Olde Keizer et al., table 2.
    assert threshold["cost"] == pytest.approx(direct.cost)
    assert threshold["terms"] == pytest.approx(direct.terms)
    assert threshold["tuned"] == {"threshold": 4}
    assert (misled["cost"], misled["gap"]) == pytest.approx((ignoring.cost, ignoring.gap))


def test_rows_have_every_changed_parameter_and_the_same_columns(first_run):
    rows = tidy_rows(first_run[1])
    assert [row["units"] for row in rows] == [3, 2, 2, 2]
    assert [row["made_for_load_sharing"] for row in rows] == [None, None, None, 0]
    assert len({tuple(row) for row in rows}) == 1


def test_a_baseline_is_computed_once_for_all_seeds(first_run):
    assert len(list((first_run[0] / "cells").iterdir())) == len(CELLS) - 1


def test_results_do_not_depend_on_the_number_of_workers(first_run, tmp_path):
    assert run(CELLS, tmp_path, workers=1) == first_run[1]


def test_a_rerun_computes_only_missing_and_damaged_cells(first_run, saved, capsys):
    first = first_run[1]
    (saved / "cells" / f"{first[0].key}.json").unlink()
    altered = saved / "cells" / f"{first[3].key}.json"
    altered.write_text(altered.read_text().replace('"cost": 2.', '"cost": 1.'))
    again = run(CELLS, saved, workers=1, progress=True)
    assert [result.reused for result in again] == [False, True, True, False]
    assert tidy_rows(again) == tidy_rows(first)
    told = capsys.readouterr().err
    assert f"{altered} is damaged" in told
    assert "other cbmp-gym code" not in told


def test_a_cell_by_other_code_of_the_same_version_is_kept_but_not_reused(
    first_run, tmp_path, monkeypatch, capsys
):
    with monkeypatch.context() as patch:
        patch.setattr(identity, "source_fingerprint", lambda: "another")
        key, inputs = key_of(CELLS[1]), identity.inputs_of(CELLS[1])
    path = tmp_path / "cells" / f"{key}.json"
    store.write_cell(path, inputs, {"values": {"cost": 99}, "training": {}})
    assert run(CELLS[1:2], tmp_path, workers=1, progress=True) == first_run[1][1:2]
    assert "holds 1 cell(s) from other cbmp-gym code" in capsys.readouterr().err
    assert store.read_cell(path, key)["values"] == {"cost": 99}


@pytest.mark.parametrize("content", [b"", b"[]", b"{}", b"\xff\x00", b"[" * 10**5, "half", "other"])
def test_damage_is_recognised(first_run, saved, content):
    keys = [result.key for result in first_run[1]]
    path, other = (saved / "cells" / f"{key}.json" for key in keys[:2])
    derived = {"half": path.read_bytes()[:300], "other": other.read_bytes()}
    path.write_bytes(derived.get(content, content))
    with pytest.raises(store.DamagedCellError):
        store.read_cell(path, keys[0])


def test_version_1_stays_readable():
    key = identity.digest(json.loads(VERSION_1.read_text())["inputs"])
    assert store.read_cell(VERSION_1, key)["values"]["cost"] == pytest.approx(2.520486)


def test_a_newer_version_is_refused_and_kept(first_run, saved):
    path = saved / "cells" / f"{first_run[1][0].key}.json"
    path.write_text('{"format": "cbmp-cell", "version": 2}')
    with pytest.raises(InputError, match="newer cbmp-gym"):
        run(CELLS, saved)
    assert json.loads(path.read_text())["version"] == 2


def test_failures_are_reported_and_the_rest_go_on(tmp_path):
    faults = [None, "raise", "die", "none"]
    cells = [Cell("parallel", measure=scripted, options={"fault": fault}) for fault in faults]
    before, raised, died, after = run(cells, tmp_path, workers=1)
    assert raised.error == "ZeroDivisionError: on purpose"
    assert "died (signal 9)" in died.error
    assert before.values == after.values == {"cost": pytest.approx(2.330859), "threads": 1}
    assert {path.stem for path in (tmp_path / "cells").iterdir()} == {before.key, after.key}


def test_every_input_changes_the_key(monkeypatch):
    cell = Cell("parallel", {}, "ppo")
    changes = {
        "problem": "cbmp",
        "changes": {"units": 3},
        "policy": "maskable-ppo",
        "seed": 1,
        "steps": 5,
        "settings": {"width": 7},
        "made_for": {"setup_cost": 1},
        "measure": scripted,
        "options": {"any": 1},
    }
    keys = [key_of(cell), *(key_of(replace(cell, **{n: value})) for n, value in changes.items())]
    monkeypatch.setitem(settings._BY_PROBLEM, ("ppo", "parallel"), {"learning_rate": 0.123})
    assert len({*keys, key_of(cell)}) == len(changes) + 2


def test_spelling_out_a_default_keeps_the_key():
    assert key_of(Cell("parallel", {"setup_cost": 4, "units": 2})) == key_of(Cell("parallel"))


def test_a_worker_with_other_defaults_refuses_the_cell(monkeypatch):
    cell = Cell("parallel", {}, "ppo")
    request = job.request_for(cell, key_of(cell))
    monkeypatch.setitem(settings._BY_PROBLEM, ("ppo", "parallel"), {"learning_rate": 0.123})
    assert "differs from the driver's" in json.loads(job.answer(request))["error"]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (Cell("parallel", {"units": 0}), "units cannot be 0"),
        (Cell("parallel", {}, "cbm"), "Unknown parallel policy"),
        (Cell("parallel", made_for={"unit": 1}), "Did you mean 'units'"),
        (Cell("parallel", {}, "ppo", seed=-1), "seed cannot be"),
        (Cell("parallel", {}, "ppo", settings={"widht": 1}), "Did you mean 'width'"),
        (Cell("parallel", {}, "ppo", steps=1, settings={"steps": 2}), "given twice"),
        (Cell("parallel", {}, "ppo", made_for={"units": 3}), "fits parallel with units=3"),
        (Cell("parallel", {"units": 40}, "dqn"), "dqn needs"),
        (Cell("parallel", measure=lambda subject: {}), "cannot import"),
        (Cell("parallel", options={"set": {1}}), "not JSON data"),
    ],
)
def test_a_bad_cell_is_refused_before_any_work(tmp_path, cell, message):
    with pytest.raises(InputError, match=message):
        run([Cell("parallel"), cell], tmp_path)
    assert not list(tmp_path.iterdir())


def test_endless_cells_are_refused(tmp_path):
    with pytest.raises(InputError, match="more than 100,000 cells"):
        run(itertools.repeat(Cell("parallel")), tmp_path)
