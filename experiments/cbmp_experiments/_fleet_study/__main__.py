import sys
from pathlib import Path
from typing import Annotated

import typer

from cbmp_experiments._cli import SchedulerOption, WorkersOption, conclude, exit_code
from cbmp_experiments._plots import save
from cbmp_experiments._sweep import run, tidy_rows, write_csv
from cbmp_gym._utils import require_choice
from .cells import cells, plant_cells, random_cells
from .report import cost_per_unit, rows_of


def study(
    out: Path = Path("runs", "fleets"),
    part: Annotated[list[str] | None, typer.Option(help="Only fleets, plants or random.")] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Compare policies on fleets of 2 to 1,000 units, and on plants. The same command resumes."""
    parts = {"fleets": cells, "plants": plant_cells, "random": random_cells}
    for name in part or ():
        require_choice("--part", name, tuple(parts))
    paths, results = {name: out / f"{name}.csv" for name in part or parts}, []
    for name in list(paths):
        own = run(parts[name](), out, workers=workers, scheduler=scheduler, progress=True)
        write_csv(paths[name], rows := tidy_rows(own) if name == "random" else rows_of(own))
        if name == "fleets" and rows:
            paths["figure"] = out / "fleets.png"
            save(cost_per_unit(rows), paths["figure"])
        results += own
    conclude(results, paths, as_json=False)


if __name__ == "__main__":
    sys.exit(exit_code(lambda: typer.run(study)))
