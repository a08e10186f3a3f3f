"""Learning curves: the exact gap against training steps."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from cbmp_agents import AGENTS
from cbmp_experiments._plots import COLOURS, panels, style
from cbmp_experiments._sweep import Result
from .board import Board, Case

# A logarithmic axis has no zero, so smaller gaps are drawn at this one.
_SMALLEST_GAP = 1e-4
_MARKERS = "os^Dv"


@style()
def learning_curves(board: Board, results: Sequence[Result]) -> Figure:
    """A panel for each case."""
    columns = min(len(board.cases), 4 if len(board.cases) > 9 else 3)
    figure, axes = panels(math.ceil(len(board.cases) / columns), columns, (3.4, 2.6))
    for ax in axes[len(board.cases) :]:
        ax.remove()
    for ax, case in zip(axes, board.cases, strict=False):
        ax.set(title=case.title, xlabel="Training steps", ylabel="Exact gap")
        ax.set(xscale="log", yscale="log")
        for agent in board.agents:
            _draw_agent(ax, agent, case.runs(results, agent))
        _draw_best_baseline(ax, case, results)
        _label_ticks(ax)
    handles = [Line2D([], [], label=agent, **_look(agent)) for agent in board.agents]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    spread = ": median and range over seeds" if len(board.seeds) > 1 else ""
    figure.suptitle(f"Leaderboard {board.name}{spread}")
    return figure


def _look(agent: str) -> dict[str, Any]:
    """The same for an agent in every figure, whichever others are shown."""
    index = AGENTS.index(agent)
    colour, marker = COLOURS[index % len(COLOURS)], _MARKERS[index % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 3}


def _draw_agent(ax: Axes, agent: str, runs: Sequence[Result]) -> None:
    gaps: dict[int, list[float]] = {}
    for run in runs:
        for point in run.training.get("history", ()):
            if point["gap"] is not None:
                gaps.setdefault(point["steps"], []).append(max(point["gap"], _SMALLEST_GAP))
    if gaps:
        steps, look = sorted(gaps), _look(agent)
        low, middle, high = np.transpose([np.quantile(gaps[at], [0, 0.5, 1]) for at in steps])
        ax.fill_between(steps, low, high, color=look["color"], alpha=0.2, linewidth=0)
        ax.plot(steps, middle, label=agent, **look)


def _draw_best_baseline(ax: Axes, case: Case, results: Sequence[Result]) -> None:
    gaps = [
        (run.values["gap"], name)
        for name in case.baselines
        for run in case.runs(results, name)
        if name != "optimal" and run.values.get("gap") is not None
    ]
    if gaps:
        gap, name = min(gaps)
        ax.axhline(max(gap, _SMALLEST_GAP), color="0.3", linestyle="--", label=name)
        ax.set_title(f"{case.title}\ndashed: {name}, the best baseline")


def _label_ticks(ax: Axes) -> None:
    low, high = ax.dataLim.intervaly
    if 0 < low <= high < math.inf:
        # Whole decades, so that at least two ticks are labelled.
        decades = math.floor(math.log10(low / 1.1)), math.ceil(math.log10(high * 1.1))
        ax.set_ylim(10.0 ** decades[0], 10.0 ** decades[1])
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda gap, _: f"{100 * gap:,.12g}%"))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_minor_formatter(NullFormatter())
    ax.grid(alpha=0.3)
