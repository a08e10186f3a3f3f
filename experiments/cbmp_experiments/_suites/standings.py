"""The rows and the table of a leaderboard."""

from collections.abc import Sequence
from statistics import median

from cbmp_experiments._sweep import Result, Row, grouped, labelled_rows, markdown_table

_HEADER = ("Problem", "Policy", "Runs", "Median gap", "Range", "Median cost", "Steps", "Seconds")


def runs_by_instance(results: Sequence[Result]) -> list[Row]:
    """Each run's row, with its learning curve."""
    rows = [
        row | {"history": result.training.get("history", ())}
        for row, result in zip(labelled_rows(results), results, strict=True)
    ]
    return [row for runs in grouped(rows, "title").values() for row in runs]


def curve_points(rows: Sequence[Row]) -> list[Row]:
    return [
        row | point | {"training_seconds": point["seconds"]}
        for row in rows
        for point in row["history"]
    ]


def seeds_of(rows: Sequence[Row]) -> list[int]:
    return sorted({row["seed"] for row in rows} - {None})


def standings(rows: Sequence[Row], trial_steps: int | None = None) -> str:
    notes = [
        "A gap is cost / optimum - 1. Agents show the median and range over their seeds "
        f"({', '.join(map(str, seeds_of(rows)))}), and the median steps and seconds of training."
    ]
    if trial_steps is not None:
        notes.append(f"This is a trial with --steps {trial_steps}, not a result of the set.")
    simulated = any(row.get("method") == "simulation" for row in rows)
    notes.append(f"Costs are exact{', except in the rows marked as simulated' * simulated}.")
    lines = [(*key, *_summary(runs)) for key, runs in grouped(rows, "title", "policy").items()]
    table = markdown_table(_HEADER, lines, left=2)
    return f"# Leaderboard {rows[0]['set']}\n\n{' '.join(notes)}\n\n{table}\n"


def _summary(runs: Sequence[Row]) -> tuple[str, ...]:
    done = [run for run in runs if run["error"] is None]
    count = str(len(runs)) if len(done) == len(runs) else f"{len(done)} of {len(runs)}"
    if not done:
        return (count, "failed", "", "", "", "")
    if any(run["method"] == "simulation" for run in done):
        count += ", simulated"
    gaps = [run["gap"] for run in done if run["gap"] is not None]
    trained = done[0]["steps"] is not None
    return (
        count,
        f"{median(gaps):z,.2%}" if gaps else "",
        f"{min(gaps):z,.2%} to {max(gaps):z,.2%}" if len(gaps) > 1 else "",
        f"{median(run['cost'] for run in done):,.4f}",
        f"{median(run['steps'] for run in done):,.0f}" if trained else "",
        f"{median(run['training_seconds'] for run in done):.0f}" if trained else "",
    )
