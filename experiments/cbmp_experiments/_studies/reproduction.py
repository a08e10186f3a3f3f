"""Run studies, and write what they find."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cbmp_experiments._sweep import Cell, Result, require_own_folder, run, tidy_rows, write
from cbmp_gym import GridWarning
from .charts import chart_figure
from .findings import FINDINGS, finding
from .published import Published, published
from .quantity import distinct
from .report import COMPARISON_COLUMNS, Outcome, chart_file, comparison_row, curve_rows, report
from .study import Study

REPORT_FILE, COMPARISON_FILE = "report.md", "comparison.csv"


def run_studies(studies: Sequence[Study], folder: Path, **runner: Any) -> list[Outcome]:
    """Fill `folder` with CSV files, charts and report.md. `runner` holds keywords for `run`."""
    require_own_folder(folder, [REPORT_FILE, COMPARISON_FILE])
    wanted = distinct(cell for study in studies for cell in cells(study))
    # The grids are the papers' own, so there is nothing that a user should change.
    with warnings.catch_warnings(action="ignore", category=GridWarning):
        results = dict(zip(wanted, run(wanted.values(), folder, **runner), strict=True))
        outcomes = [_conclude(study, results, folder) for study in studies]
    compared = [row for outcome in outcomes for row in outcome.comparisons]
    write(folder / COMPARISON_FILE, compared, COMPARISON_COLUMNS)
    write(folder / REPORT_FILE, report(outcomes))
    return outcomes


def cells(study: Study) -> list[Cell]:
    quantities = [figure.measured for figure in _figures(study) if figure.quantity not in FINDINGS]
    quantities += [point.quantity for point in study.points()]
    return [cell for quantity in quantities for cell in quantity.cells]


def _figures(study: Study) -> list[Published]:
    return [figure for figure in published() if figure.study == study.name]


def _conclude(study: Study, results: Mapping[str, Result], folder: Path) -> Outcome:
    drawn = [(point, point.quantity.value(results)) for point in study.points()]
    comparisons = []
    for figure in _figures(study):
        of_curves = figure.quantity in FINDINGS
        ours = finding(figure, drawn) if of_curves else figure.measured.value(results)
        comparisons.append(comparison_row(figure, ours))
    # Cells that differ only in stating a default are one computation.
    own = list({results[key].key: results[key] for key in distinct(cells(study))}.values())
    errors = [f"{result.cell}: {result.error}" for result in own if result.error]
    outcome = Outcome(study, comparisons, drawn, errors)
    write(folder / f"{study.name}.csv", tidy_rows(own))
    if drawn:
        write(folder / f"{study.name}-curves.csv", curve_rows(outcome))
    for chart in study.charts:
        write(folder / chart_file(study, chart), chart_figure(chart, drawn))
    return outcome
