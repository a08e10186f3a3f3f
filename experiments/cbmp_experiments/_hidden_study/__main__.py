import sys
from pathlib import Path
from typing import Annotated

import typer

from cbmp_experiments._cli import WorkersOption, conclude, exit_code
from cbmp_experiments._plots import save
from cbmp_experiments._sweep import run, write_csv
from .cells import agent_cells, baseline_cells, bracket_cells
from .report import cost_by_noise, rows_of


def study(
    out: Path = Path("runs", "hidden"),
    seeds: Annotated[int, typer.Option(min=0, help="How many to train each agent with.")] = 1,
    workers: WorkersOption = None,
) -> None:
    """Bracket the optimum under hidden wear, and measure policies. The same command resumes."""
    paths = {"brackets": out / "brackets.csv", "policies": out / "policies.csv"}
    # The brackets come first, so that every policy finds its own in the cache.
    solved = run(bracket_cells(), out, workers=workers, progress=True)
    write_csv(paths["brackets"], brackets := rows_of(solved[::-1]))
    measured = run(baseline_cells() + agent_cells(seeds), out, workers=workers, progress=True)
    write_csv(paths["policies"], policies := rows_of(measured))
    if any(row["problem"] == "cbmp" for row in brackets):
        paths["figure"] = out / "reading-sd.png"
        save(cost_by_noise(brackets, policies), paths["figure"])
    conclude(solved + measured, paths, as_json=False)


if __name__ == "__main__":
    sys.exit(exit_code(lambda: typer.run(study)))
