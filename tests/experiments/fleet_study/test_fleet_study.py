"""The study of fleets, run small."""

import pytest

from cbmp_experiments._fleet_study import cells as cells_module
from cbmp_experiments._fleet_study.report import cost_per_unit, rows_of
from cbmp_experiments._sweep.cell import Cell
from cbmp_experiments._sweep.identity import digest, inputs_of
from cbmp_experiments._sweep.runner import run

COARSE = {"levels": 6, "rate_steps": 5, "full_wear": 15, "wear_sd": 10}


def test_every_cell_is_valid_and_distinct():
    cells = cells_module.cells() + cells_module.plant_cells() + cells_module.random_cells()
    assert len({digest(inputs_of(cell)) for cell in cells}) == len(cells)


def test_small_fleets_are_exact_and_large_ones_are_paired_with_the_agent(tmp_path, monkeypatch):
    monkeypatch.setattr(cells_module, "_UNIT_STEPS", 0)
    cells = [
        Cell(
            "load-sharing",
            {**COARSE, "units": units},
            policy,
            steps=steps,
            settings={"evaluations": 0} if steps else {},
            measure=cells_module.measure,
        )
        for units in (2, 30)
        for policy, steps in (("fleet", 1), ("two-threshold", None))
    ]
    rows = rows_of(run(cells, tmp_path, workers=1))
    assert [row["method"] for row in rows] == ["exact"] * 2 + ["simulation"] * 2
    _, exact, agent, rule = rows
    assert exact["gap"] == pytest.approx(exact["cost"] / exact["optimum"] - 1)
    assert rule["gap"] == pytest.approx(rule["cost"] / rule["bound"] - 1)
    assert rule["above_fleet"] == pytest.approx(rule["cost"] - agent["cost"])
    assert exact["margin"] == 0 < rule["margin"]
    drawn = cost_per_unit(rows).axes[0].lines[-1].get_ydata()
    assert drawn == pytest.approx([exact["bound"] / 2, rule["bound"] / 30])
