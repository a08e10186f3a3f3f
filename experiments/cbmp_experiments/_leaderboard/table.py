"""The leaderboard as a Markdown table."""

from collections.abc import Sequence
from statistics import median

from cbmp_experiments._leaderboard.board import Board
from cbmp_experiments._sweep import Result

_HEADER = ("Problem", "Policy", "Runs", "Median gap", "Range", "Median cost", "Steps", "Seconds")


def markdown(board: Board, results: Sequence[Result]) -> str:
    rows = [_HEADER, ("---", "---", *["---:"] * (len(_HEADER) - 2))]
    rows += [
        (case.title, policy, *_summary(case.runs(results, policy)))
        for case in board.cases
        for policy in (*board.agents, *case.baselines)
    ]
    notes = [
        "A gap is cost / optimum - 1. Agents show the median and range over their seeds "
        f"({', '.join(map(str, board.seeds))}), and the median steps and seconds of training."
    ]
    if board.steps is not None:
        notes.append(f"This is a trial with --steps {board.steps}, not a result of the set.")
    if any(result.values.get("method") == "simulation" for result in results):
        notes.append("Costs are exact, except in the rows marked as simulated.")
    else:
        notes.append("Costs are exact.")
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return f"# Leaderboard {board.name}\n\n{' '.join(notes)}\n\n{table}\n"


def _summary(runs: Sequence[Result]) -> tuple[str, ...]:
    done = [run for run in runs if run.error is None]
    count = str(len(runs)) if len(done) == len(runs) else f"{len(done)} of {len(runs)}"
    if not done:
        return (count, "failed", "", "", "", "")
    if any(run.values["method"] == "simulation" for run in done):
        count += ", simulated"
    gaps = [run.values["gap"] for run in done if run.values["gap"] is not None]
    trained = [run.training for run in done if run.training]
    return (
        count,
        _percent(median(gaps)) if gaps else "",
        f"{_percent(min(gaps))} to {_percent(max(gaps))}" if len(gaps) > 1 else "",
        f"{median(run.values['cost'] for run in done):,.4f}",
        f"{median(run['steps'] for run in trained):,.0f}" if trained else "",
        f"{median(run['seconds'] for run in trained):.0f}" if trained else "",
    )


def _percent(fraction: float) -> str:
    # Adding zero turns a rounded -0.0 into 0.0.
    return f"{round(fraction, 4) + 0.0:,.2%}"
