"""The files that a sweep and a leaderboard leave beside their cells."""

from collections.abc import Sequence
from pathlib import Path

from cbmp_experiments._sweep import agent_files
from cbmp_experiments._sweep.cell import Result
from cbmp_experiments._sweep.store import CELLS_FOLDER
from cbmp_gym import InputError

RESULTS_FILE = "results.csv"


def require_own_folder(folder: Path, names: Sequence[str]) -> None:
    """Refuse to replace files of these names unless the runner, which leaves cells, wrote them."""
    for name in names:
        if (folder / name).exists() and not (folder / CELLS_FOLDER).is_dir():
            raise InputError(
                f"{folder} already holds {name}, which would be replaced. "
                "Move it, or choose another folder with --out."
            )


def agent_folder(result: Result) -> str | None:
    """Where the cell's trained agent goes, relative to the results."""
    if not result.training:
        return None
    cell = result.cell
    return f"agents/{cell.problem}-{cell.policy}-seed{cell.seed}-{result.key[:12]}"


def write_agents(folder: Path, results: Sequence[Result]) -> None:
    for result in results:
        if place := agent_folder(result):
            agent_files.export(result.training["files"], folder / place)
