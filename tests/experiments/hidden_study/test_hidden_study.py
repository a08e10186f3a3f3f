"""The study of hidden wear, run small."""

import pytest

from cbmp_experiments._hidden_study import cells
from cbmp_experiments._hidden_study.report import cost_by_noise, rows_of
from cbmp_experiments._sweep.cell import Cell, Result, Trial, cost_and_gap
from cbmp_experiments._sweep.identity import digest, inputs_of


def test_every_cell_is_valid_and_distinct():
    every = cells.bracket_cells() + cells.baseline_cells() + cells.agent_cells(2)
    assert len({digest(inputs_of(cell)) for cell in every}) == len(every)


def test_the_rows_and_the_picture():
    def measured(*arguments, measure):
        cell = Cell(*arguments, measure=measure)
        return Result(cell, "", measure(Trial(cell)))

    noisy = {"levels": 3, "rate_steps": 1, "full_wear": 20, "revenue": 30, "reading_sd": 8}
    problems = ("inspected", cells.SETTINGS["n2_k2_nomob"].changes), ("cbmp", noisy)
    inspected, gauge = rows_of([measured(*one, measure=cells.bracket) for one in problems])
    assert inspected["sarsop_lower"] < inspected["upper"] < 1.002 * inspected["sarsop_upper"]
    rules = rows_of([measured("cbmp", noisy, "trust-reading", measure=cost_and_gap)])
    drawn = cost_by_noise([inspected, gauge], rules).axes[0].lines[0].get_xydata()
    assert drawn.ravel() == pytest.approx([0, gauge["fully_observed"], 8, rules[0]["cost"]])
