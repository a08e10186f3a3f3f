"""The pictures of the suites."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter, NullLocator

from cbmp_agents import AGENTS
from cbmp_experiments._plots import COLOURS, legend_below, panels, style
from cbmp_experiments._sweep import Row, grouped
from .standings import curve_points, seeds_of

# A logarithmic axis has no zero, so smaller gaps are drawn at this one.
_SMALLEST_GAP = 1e-4
_MARKERS = "os^Dv"
_FLEET_LOOKS: dict[str, dict[str, Any]] = {
    "ppo": {"color": COLOURS.vermilion, "marker": "v"},
    "two-threshold": {"color": COLOURS.orange, "marker": "s"},
    "two-threshold-tilted": {"color": COLOURS.purple, "marker": "D"},
    "relaxation": {"color": COLOURS.green, "marker": "^"},
    "set-ppo": {"color": COLOURS.sky, "marker": "P"},
    "fleet": {"color": COLOURS.blue, "marker": "o"},
}


@style()
def learning_curves(rows: Sequence[Row]) -> Figure:
    """The exact gap against training steps, with a panel for each instance."""
    instances = grouped(rows, "title")
    columns = min(len(instances), 4 if len(instances) > 9 else 3)
    figure, axes = panels(math.ceil(len(instances) / columns), columns, (3.4, 2.6))
    for ax in axes[len(instances) :]:
        ax.remove()
    for ax, ((title,), runs) in zip(axes, instances.items(), strict=False):
        ax.set(title=title, xlabel="Training steps", ylabel="Exact gap", xscale="log", yscale="log")
        points = [point for point in curve_points(runs) if point["gap"] is not None]
        for (agent,), own in grouped(points, "policy").items():
            _draw_agent(ax, agent, own)
        _draw_best_baseline(ax, runs)
        _label_ticks(ax)
    agents = dict.fromkeys(row["policy"] for row in rows if row["policy"] in AGENTS)
    handles = [Line2D([], [], label=agent, **_look(agent)) for agent in agents]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    spread = ": median and range over seeds" if len(seeds_of(rows)) > 1 else ""
    figure.suptitle(f"Leaderboard {rows[0]['set']}{spread}")
    return figure


def _look(agent: str) -> dict[str, Any]:
    """The same for an agent in every figure, whichever others are shown."""
    index = AGENTS.index(agent)
    colour, marker = COLOURS[index % len(COLOURS)], _MARKERS[index % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 3}


def _draw_agent(ax: Axes, agent: str, points: Sequence[Row]) -> None:
    by_steps, look = sorted(grouped(points, "steps").items()), _look(agent)
    gaps = ([max(point["gap"], _SMALLEST_GAP) for point in own] for _, own in by_steps)
    low, middle, high = np.transpose([np.quantile(own, [0, 0.5, 1]) for own in gaps])
    steps = [at for (at,), _ in by_steps]
    ax.fill_between(steps, low, high, color=look["color"], alpha=0.2, linewidth=0)
    ax.plot(steps, middle, label=agent, **look)


def _draw_best_baseline(ax: Axes, runs: Sequence[Row]) -> None:
    gaps = [
        (run["gap"], run["policy"])
        for run in runs
        if run["policy"] not in (*AGENTS, "optimal") and run.get("gap") is not None
    ]
    if gaps:
        gap, name = min(gaps)
        ax.axhline(max(gap, _SMALLEST_GAP), color="0.3", linestyle="--", label=name)
        ax.set_title(f"{ax.get_title()}\ndashed: {name}, the best baseline")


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


@style()
def cost_per_unit(rows: Sequence[Row]) -> Figure | None:
    """Each policy's cost on `load-sharing`, against the size of the fleet."""
    rows = [row for row in _done(rows, "load-sharing") if not row["seed"]]
    if all(row["policy"] == "ppo" for row in rows):
        return None
    figure, (axes,) = panels(1, 1, (6.2, 4.2))

    def draw(label: str, chosen: Sequence[Row], key: str, **look: Any) -> None:
        costs = {row["units"]: row[key] / row["units"] for row in chosen if row[key]}
        handles[label] = axes.plot(list(costs), list(costs.values()), **look)[0]

    handles: dict[str, Any] = {}
    for policy, look in _FLEET_LOOKS.items():
        draw(policy, [row for row in rows if row["policy"] == policy], "cost", ms=4, **look)
    draw("optimum", rows, "optimum", color="black", marker="o", fillstyle="none", ms=9, ls="")
    draw("lower bound", rows, "bound", color="black", ls="--")
    # A PPO agent that never maintains would flatten every other line.
    top = 1.03 * max(row["cost"] / row["units"] for row in rows if row["policy"] != "ppo")
    axes.set_ylim(0.97 * min(row["bound"] / row["units"] for row in rows), top)
    for row in rows:
        if (cost := row["cost"] / row["units"]) > top:
            label = f" ppo: {cost:.2f} at {row['units']:,} units"
            axes.text(row["units"] / 2.5, 0.97 * top, label, color=COLOURS.vermilion)
    sizes = sorted({row["units"] for row in rows})
    axes.set(xscale="log", xlabel="Units", ylabel="Cost per unit and time", title="load-sharing")
    axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.grid(alpha=0.25)
    legend_below(figure, handles)
    return figure


@style()
def cost_by_noise(rows: Sequence[Row]) -> Figure | None:
    """`cbmp`'s optimum and its baselines, against `reading_sd`."""
    runs = grouped(sorted(_done(rows, "cbmp"), key=lambda row: row["reading_sd"]), "policy")
    if ("optimal",) not in runs:
        return None
    seen = runs["optimal",][0]["fully_observed"]

    def column(policy: str, key: str, at_zero: float = seen) -> list[float]:
        return [at_zero, *(row[key] for row in runs.get((policy,), ()))]

    figure, (axes,) = panels(1, 1, (5.4, 3.6))
    handles: dict[str, Any] = {}
    for policy, colour, marker in (
        ("trust-reading", COLOURS.vermilion, "v"),
        ("qmdp", COLOURS.green, "^"),
    ):
        line = column(policy, "reading_sd", 0), column(policy, "cost")
        handles[policy] = axes.plot(*line, markersize=4, color=colour, marker=marker)[0]
    noise = column("optimal", "reading_sd", 0)
    lower, upper = column("optimal", "lower"), column("optimal", "upper")
    band = axes.fill_between(noise, lower, upper, color=COLOURS.blue, alpha=0.45, linewidth=0)
    handles["optimum (proven bracket)"] = band
    handles["fully observed"] = axes.axhline(seen, color="black", linestyle="--", linewidth=1)
    axes.set(xlabel="reading_sd (failure is at 100)", ylabel="Cost per time unit", xticks=noise)
    axes.set(title="cbmp, 200 levels", xlim=(0, 1.02 * noise[-1]))
    axes.grid(alpha=0.25)
    legend_below(figure, handles)
    return figure


def _done(rows: Sequence[Row], problem: str) -> list[Row]:
    return [row for row in rows if row["problem"] == problem and row["error"] is None]
