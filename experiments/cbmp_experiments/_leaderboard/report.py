"""The files of a leaderboard."""

from collections.abc import Sequence
from pathlib import Path
from statistics import median

from cbmp_experiments._plots import save
from cbmp_experiments._sweep import RESULTS_FILE, Result, training_columns, write_agents, write_csv
from cbmp_gym._utils import atomic_write
from .board import Board
from .figure import learning_curves

FILES = {
    "results": RESULTS_FILE,
    "curves": "curves.csv",
    "table": "table.md",
    "figure": "curves.png",
}
_RUN = ("set", "problem", "variant", "policy", "seed", "steps", "training_seconds")
_CURVE_COLUMNS = (*_RUN, "cost", "gap")
_RESULT_COLUMNS = (
    *_RUN,
    *("cost", "method", "optimum", "gap"),
    *("simulated_cost", "simulated_lower", "simulated_upper", "simulated_reliable"),
    *("agent_folder", "error"),
)
_HEADER = ("Problem", "Policy", "Runs", "Median gap", "Range", "Median cost", "Steps", "Seconds")


def write_report(board: Board, results: Sequence[Result], folder: Path) -> None:
    rows, points = [], []
    for case in board.cases:
        for policy in (*board.agents, *case.baselines):
            for result in case.runs(results, policy):
                run = {"set": board.name, "problem": case.problem, "variant": case.variant}
                about = {**run, "policy": policy, **training_columns(result)}
                rows.append({**about, **result.values, "error": result.error})
                points += [
                    {**about, **point, "training_seconds": point["seconds"]}
                    for point in result.training.get("history", ())
                ]
    write_agents(folder, results)
    write_csv(folder / FILES["results"], rows, _RESULT_COLUMNS)
    write_csv(folder / FILES["curves"], points, _CURVE_COLUMNS)
    with atomic_write(folder / FILES["table"]) as stream:
        stream.write(markdown(board, results).encode())
    save(learning_curves(board, results), folder / FILES["figure"])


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
