import sys
from pathlib import Path

import typer

from cbmp_experiments._cli import SchedulerOption, WorkersOption, conclude, exit_code
from cbmp_experiments._plots import save
from cbmp_experiments._sweep import run, write_csv
from .cells import cells
from .report import cost_per_unit, rows_of


def study(
    out: Path = Path("runs", "fleets"),
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Compare all policies on fleets of 2 to 1,000 units. The same command resumes."""
    results = run(cells(), out, workers=workers, scheduler=scheduler, progress=True)
    rows, paths = rows_of(results), {"results": out / "results.csv", "figure": out / "fleets.png"}
    write_csv(paths["results"], rows)
    save(cost_per_unit(rows), paths["figure"])
    conclude(results, paths, as_json=False)


if __name__ == "__main__":
    sys.exit(exit_code(lambda: typer.run(study)))
