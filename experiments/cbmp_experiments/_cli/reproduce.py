"""`cbmp reproduce`: the four papers' results beside ours."""

from pathlib import Path

import typer

from cbmp_experiments._studies import REPORT_FILE, STUDIES, VERDICTS, run_studies
from cbmp_gym._utils import require_choice
from . import options
from .ending import FAILED
from .options import Texts, argument, option
from .output import print_json, print_table, tell


def run(
    names: Texts = argument("[STUDY]...", "Default: all studies.", None),
    only_list: bool = option("--list", "Show the studies; run none.", False),
    out: Path = option("--out DIR", "The folder for the results.", Path("runs/reproduction")),
    workers: int | None = options.WORKERS,
    scheduler: str | None = options.SCHEDULER,
    as_json: bool = options.JSON,
) -> None:
    """Each finished cell is saved at once, and the same command computes only what is missing."""
    for name in names or ():
        require_choice("study", name, tuple(STUDIES))
    studies = [STUDIES[name] for name in dict.fromkeys(names or STUDIES)]
    if only_list:
        titles = {study.name: study.title for study in studies}
        if as_json:
            print_json({"studies": titles})
        else:
            print_table(["Study", "Redoes"], titles.items(), left=2)
        return

    outcomes = run_studies(studies, out, workers=workers, scheduler=scheduler, progress=True)
    counts = {outcome.study.name: outcome.counts for outcome in outcomes}
    errors = list(dict.fromkeys(error for outcome in outcomes for error in outcome.errors))
    if as_json:
        figures = [row for outcome in outcomes for row in outcome.comparisons]
        report = out / REPORT_FILE
        print_json({"studies": counts, "figures": figures, "errors": errors, "report": report})
    else:
        rows = ([name, *map(str, verdicts.values())] for name, verdicts in counts.items())
        print_table(["Study", *map(str.capitalize, VERDICTS)], rows)
        print(f"Saved {out / REPORT_FILE}")
    if errors:
        tell(f"Error: {len(errors)} cell(s) failed; the same command tries them again. {errors[0]}")
        raise typer.Exit(FAILED)
