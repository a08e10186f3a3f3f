"""The study of fleets, run small."""

import pytest

from cbmp_experiments._suites import fleets
from cbmp_experiments._suites.figures import cost_per_unit
from cbmp_experiments._sweep.cell import Cell
from cbmp_experiments._sweep.identity import digest, inputs_of
from cbmp_experiments._sweep.runner import run

COARSE = {"levels": 6, "rate_steps": 5, "full_wear": 15, "wear_sd": 10}


def test_every_cell_is_valid_and_distinct():
    cells = [cell for suite in fleets.FLEETS.values() for cell in suite.stages[0]]
    assert len({digest(inputs_of(cell)) for cell in cells}) == len(cells)


def test_small_fleets_are_exact_and_large_ones_are_paired_with_the_agent(tmp_path, monkeypatch):
    monkeypatch.setattr(fleets, "_UNIT_STEPS", 0)
    cells = [
        Cell(
            "load-sharing",
            {**COARSE, "units": units},
            policy,
            steps=steps,
            settings={"evaluations": 0} if steps else {},
            measure=fleets.measure,
            labels={"units": units},
        )
        for units in (2, 30)
        for policy, steps in (("fleet", 1), ("two-threshold", None))
    ]
    rows = fleets.paired_rows(run(cells, tmp_path, workers=1))
    assert [row["method"] for row in rows] == ["exact"] * 2 + ["simulation"] * 2
    _, exact, agent, rule = rows
    assert exact["gap"] == pytest.approx(exact["cost"] / exact["optimum"] - 1)
    assert rule["gap"] == pytest.approx(rule["cost"] / rule["bound"] - 1)
    assert rule["above_fleet"] == pytest.approx(rule["cost"] - agent["cost"])
    assert exact["margin"] == 0 < rule["margin"]
    drawn = cost_per_unit(rows).axes[0].lines[-1].get_ydata()
    assert drawn == pytest.approx([exact["bound"] / 2, rule["bound"] / 30])
