"""The study of hidden wear, run small."""

import pytest

from cbmp_experiments._suites import hidden
from cbmp_experiments._suites.figures import cost_by_noise
from cbmp_experiments._sweep import Cell, Result, Subject, cost_and_gap, labelled_rows, product
from cbmp_experiments._sweep.identity import digest, inputs_of


def test_every_cell_is_valid_and_distinct():
    every = [cell for stage in hidden.hidden_wear(2).stages for cell in stage]
    assert len({digest(inputs_of(cell)) for cell in every}) == len(every)


def test_the_rows_and_the_picture():
    noisy = {"levels": 3, "rate_steps": 1, "full_wear": 20, "revenue": 30, "reading_sd": 8}
    instance = Cell("cbmp", noisy, labels={"reading_sd": 8})
    cells = product(
        [hidden.INSPECTED["n2_k2_nomob"], instance], ["optimal"], measure=hidden.bracket
    )
    cells += product([instance], ["trust-reading"], measure=cost_and_gap)
    rows = labelled_rows([Result(cell, "", cell.measure(Subject(cell))) for cell in cells])
    inspected, gauge, rule = rows
    assert inspected["sarsop_lower"] < inspected["upper"] < 1.002 * inspected["sarsop_upper"]
    drawn = cost_by_noise(rows).axes[0].lines[0].get_xydata()
    assert drawn.ravel() == pytest.approx([0, gauge["fully_observed"], 8, rule["cost"]])
