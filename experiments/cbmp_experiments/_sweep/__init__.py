"""The one runner behind `cbmp sweep`, `cbmp reproduce` and `cbmp leaderboard`.

    cells = [Cell("parallel", {"units": n}, "threshold") for n in (2, 3)]
    run_suite(Suite([cells], {"results": Output("results.csv")}, tidy_rows), Path("runs/units"))

docs/sweeps.md describes the behaviour and the files.
"""

from .cell import Cell, Result, Subject, cost_and_gap, cost_columns
from .combinations import expand, grid
from .outputs import RESULTS_FILE, labelled_rows, require_own_folder, tidy_rows
from .runner import run
from .suite import Output, Suite, product, run_suite, write
from .tables import Row, grouped, markdown_table
