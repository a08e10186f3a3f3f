"""The study's rows, and its picture."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from cbmp_exact import lower_bound
from cbmp_experiments._plots import (
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    legend_below,
    panels,
    style,
)
from cbmp_experiments._sweep import Result
from cbmp_gym._simulation import half_width
from .plants import PLANTS

Row = dict[str, Any]
_LOOKS: dict[str, dict[str, Any]] = {
    "ppo": {"color": VERMILION, "marker": "v"},
    "two-threshold": {"color": ORANGE, "marker": "s"},
    "two-threshold-tilted": {"color": PURPLE, "marker": "D"},
    "relaxation": {"color": GREEN, "marker": "^"},
    "set-ppo": {"color": SKY, "marker": "P"},
    "fleet": {"color": BLUE, "marker": "o"},
}


def rows_of(results: Sequence[Result]) -> list[Row]:
    """`above_fleet` is the cost minus the fleet agent's, and `margin` its paired 95% half-width."""
    done = [result for result in results if result.error is None]
    agents = {_fleet_of(r): r.values for r in done if r.cell.policy == "fleet"}
    rows = []
    for result in sorted(done, key=_fleet_of):
        values, (problem, units, plant) = dict(result.values), _fleet_of(result)
        values["bound"] = lower_bound(result.cell.measured_problem())
        chains, agent = values.pop("chains", None), agents.get(_fleet_of(result))
        row = {"problem": problem, "units": units, "policy": result.cell.policy}
        row |= {"seed": result.cell.seed if result.cell.trains else None}
        row |= {"plant": plant} if plant else {}
        row |= {f"training_{name}": result.training.get(name) for name in ("steps", "seconds")}
        row |= values | {"gap": values["cost"] / (values["optimum"] or values["bound"]) - 1}
        if agent and result.cell.policy != "fleet":
            row["above_fleet"] = values["cost"] - agent["cost"]
            row["margin"] = half_width(np.subtract(chains, agent["chains"])) if chains else 0.0
        rows.append(row)
    return rows


def _fleet_of(result: Result) -> tuple[str, int, str]:
    changes = result.cell.changes
    plant = next((name for name, own in PLANTS.items() if own == changes), "")
    return result.cell.problem, changes["units"], plant


@style()
def cost_per_unit(rows: Sequence[Row]) -> Figure:
    rows = [row for row in rows if row["problem"] == "load-sharing" and not row["seed"]]
    figure, (axes,) = panels(1, 1, (6.2, 4.2))

    def draw(label: str, chosen: Sequence[Row], key: str, **look: Any) -> None:
        costs = {row["units"]: row[key] / row["units"] for row in chosen if row[key]}
        handles[label] = axes.plot(list(costs), list(costs.values()), **look)[0]

    handles: dict[str, Any] = {}
    for policy, look in _LOOKS.items():
        draw(policy, [row for row in rows if row["policy"] == policy], "cost", ms=4, **look)
    draw("optimum", rows, "optimum", color="black", marker="o", fillstyle="none", ms=9, ls="")
    draw("lower bound", rows, "bound", color="black", ls="--")
    # A PPO agent that never maintains would flatten every other line.
    top = 1.03 * max(row["cost"] / row["units"] for row in rows if row["policy"] != "ppo")
    axes.set_ylim(0.97 * min(row["bound"] / row["units"] for row in rows), top)
    for row in rows:
        if (cost := row["cost"] / row["units"]) > top:
            label = f" ppo: {cost:.2f} at {row['units']:,} units"
            axes.text(row["units"] / 2.5, 0.97 * top, label, color=VERMILION)
    sizes = sorted({row["units"] for row in rows})
    axes.set(xscale="log", xlabel="Units", ylabel="Cost per unit and time", title="load-sharing")
    axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.grid(alpha=0.25)
    legend_below(figure, handles)
    return figure
