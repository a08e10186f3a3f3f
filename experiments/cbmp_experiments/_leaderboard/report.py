"""The files of a leaderboard."""

from collections.abc import Sequence
from pathlib import Path

from cbmp_experiments._leaderboard.board import Board
from cbmp_experiments._leaderboard.figure import learning_curves
from cbmp_experiments._leaderboard.table import markdown
from cbmp_experiments._plots import save
from cbmp_experiments._sweep import RESULTS_FILE, Result, training_columns, write_agents, write_csv
from cbmp_gym._utils import atomic_write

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
