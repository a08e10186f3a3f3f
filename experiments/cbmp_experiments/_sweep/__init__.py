"""The one runner behind `cbmp sweep`, `cbmp reproduce` and `cbmp leaderboard`.

    cells = [Cell("parallel", {"units": n}, "threshold") for n in (2, 3)]
    results = run(cells, "runs/units")    # One Result for each cell, in the cells' order.
    write_csv("runs/units/results.csv", tidy_rows(results))

docs/sweeps.md describes the behaviour and the files.
"""

from .cell import Cell, Result, Trial, cost_and_gap
from .combinations import expand, grid
from .outputs import RESULTS_FILE, require_own_folder, tidy_rows, training_columns, write_agents
from .runner import run
from .tables import write_csv
