import sys
from pathlib import Path

import typer

from cbmp_experiments._cli import SchedulerOption, WorkersOption, conclude, exit_code
from cbmp_experiments._plots import save
from cbmp_experiments._sweep import run, write_csv
from .cells import cells, plant_cells
from .report import cost_per_unit, rows_of


def study(
    out: Path = Path("runs", "fleets"),
    plants_only: bool = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Compare policies on fleets of 2 to 1,000 units, and on plants. The same command resumes."""
    fleets = [] if plants_only else cells()
    results = run(fleets + plant_cells(), out, workers=workers, scheduler=scheduler, progress=True)
    paths = {"plants": out / "plants.csv"}
    write_csv(paths["plants"], rows_of(results[len(fleets) :]))
    if rows := rows_of(results[: len(fleets)]):
        paths |= {"results": out / "results.csv", "figure": out / "fleets.png"}
        write_csv(paths["results"], rows)
        save(cost_per_unit(rows), paths["figure"])
    conclude(results, paths, as_json=False)


if __name__ == "__main__":
    sys.exit(exit_code(lambda: typer.run(study)))
