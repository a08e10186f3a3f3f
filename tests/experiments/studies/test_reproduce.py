import csv
from dataclasses import replace

import pytest

import brute_force
import cbmp_gym
from cbmp_experiments._studies.catalogue import STUDIES
from cbmp_experiments._studies.equal_load import EQUAL_LOAD, equal_load_as
from cbmp_experiments._studies.findings import finding
from cbmp_experiments._studies.published import published
from cbmp_experiments._studies.reproduction import cells, run_studies
from cbmp_experiments._studies.study import Axis, Chart, Panel, Series, Study
from cbmp_experiments._sweep.identity import inputs_of
from command_line import json_of, refusal_of

SHARED = {"levels": 6, "rate_steps": 5, "period": 3, "planning_time": 3}


def rows_of(path):
    with path.open() as stream:
        return list(csv.DictReader(stream))


def figure_of(quantity, study):
    return next(one for one in published() if (one.quantity, one.study) == (quantity, study))


def test_every_study_is_valid_and_every_published_figure_has_one():
    for study in STUDIES.values():
        assert [inputs_of(cell) for cell in cells(study)]
    for figure in published():
        assert figure.study in STUDIES or figure.source == "independent solver"


def test_the_command_compares_writes_and_resumes(tmp_path):
    result = json_of(f"reproduce parallel-ignoring --workers 1 --out {tmp_path}")
    assert result["studies"] == {
        "parallel-ignoring": {"agrees": 32, "disagrees": 0, "not computed": 0}
    }
    rows = rows_of(tmp_path / "comparison.csv")
    assert [float(row["ours"]) for row in rows] == [row["ours"] for row in result["figures"]]
    assert (tmp_path / "report.md").read_text().count("| table 6 |") == 32

    saved = {path: path.stat().st_mtime_ns for path in (tmp_path / "cells").iterdir()}
    assert json_of(f"reproduce parallel-ignoring --out {tmp_path}") == result
    assert saved == {path: path.stat().st_mtime_ns for path in (tmp_path / "cells").iterdir()}


def test_the_command_lists_studies_and_refuses_bad_input(tmp_path):
    assert list(json_of("reproduce --list")["studies"]) == list(STUDIES)
    assert "Did you mean 'cbmp-base'?" in refusal_of("reproduce cbmp-bas")
    (tmp_path / "report.md").write_text("Mine")
    assert "already holds report.md" in refusal_of(f"reproduce cbmp-base --out {tmp_path}")


def test_curves_hold_savings_and_a_failing_cell_leaves_a_gap(tmp_path):
    curves = [Series("stated", "optimal"), Series("other", "optimal", {}, {EQUAL_LOAD: "unknown"})]
    axis = Axis("planning_time", (0, 3))
    panel = Panel("load-sharing", axis, curves, against="equal-load", changes=SHARED)
    (outcome,) = run_studies([Study("own", "", [Chart("chart", "", [panel])])], tmp_path, workers=1)

    problem = cbmp_gym.problem("load-sharing", **SHARED)
    equal = brute_force.optimal_cost(problem, brute_force.equal_load(problem))
    savings = {(row["curve"], row["x"]): row["y"] for row in rows_of(tmp_path / "own-curves.csv")}
    expected = 100 * (1 - brute_force.optimal_cost(problem) / equal)
    assert float(savings["stated", "3"]) == pytest.approx(expected, abs=1e-3)
    assert savings["other", "0"] == ""
    assert len(outcome.errors) == 2
    assert "KeyError: 'unknown'" in (tmp_path / "report.md").read_text()
    assert (tmp_path / "own-chart.png").read_bytes().startswith(b"\x89PNG")


def test_an_estimate_changes_the_policy_and_not_the_system():
    panel = STUDIES["cbmp-estimation"].charts[0].panels[0]
    (cell,) = panel.quantity(panel.curves[0], 1).cells
    assert cell.measured_problem() == cbmp_gym.problem("cbmp")
    assert cell.assumed_problem() == cbmp_gym.problem("cbmp", full_wear=1, wear_sd=2)


@pytest.mark.parametrize(
    ("relation", "ours", "verdict"),
    [
        ("equal", 22.9, "agrees"),
        ("equal", 23.1, "disagrees"),
        ("equal", 16.9, "disagrees"),
        ("at least", 50, "agrees"),
        ("at least", 16.9, "disagrees"),
        ("at most", 23.1, "disagrees"),
        ("equal", None, "not computed"),
    ],
)
def test_verdicts(relation, ours, verdict):
    figure = replace(published()[0], published="20", tolerance=3, relation=relation)
    assert figure.verdict(ours) == verdict


def test_findings_summarise_whole_curves_or_nothing():
    figure = figure_of("synergy_from", "cbmp-planning")
    # The joint saving exceeds the sum of 2 at a planning time of 4, and for good from 30.
    drawn = [
        (point, 1 + 2 * (point.curve.policy == "optimal" and (point.x == 4 or point.x >= 30)))
        for point in STUDIES["cbmp-planning"].points()
    ]
    assert finding(figure, drawn) == 30
    assert finding(figure, [*drawn[:-1], (drawn[-1][0], None)]) is None

    without_setup = figure_of("largest_saving", "load-sharing-sensitivity")
    points = list(STUDIES["load-sharing-sensitivity"].points())
    drawn = [(point, 5 + point.quantity.cells[0].changes.get("setup_cost", 3)) for point in points]
    assert finding(without_setup, drawn) == 5


@pytest.mark.parametrize(
    ("reading", "rate"), [("no-takeover", 0.4), ("above-target", None), ("full-rate", 1)]
)
def test_readings_of_equal_load_match_the_oracle(reading, rate):
    problem = cbmp_gym.problem("load-sharing", **SHARED, target=0.8)

    def production(levels):
        return (rate or (1 if 6 in levels else 0.6),) * 2

    cost = brute_force.policy_cost(problem, equal_load_as(problem.system, reading))
    assert cost == pytest.approx(brute_force.optimal_cost(problem, production), abs=2e-6)
