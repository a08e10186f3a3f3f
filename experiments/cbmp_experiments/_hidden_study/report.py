"""The study's rows, and its picture."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from cbmp_experiments._plots import BLUE, GREEN, VERMILION, legend_below, panels, style
from cbmp_experiments._sweep import Result
from .cells import SETTINGS

Row = dict[str, Any]
_LOOKS: dict[str, dict[str, Any]] = {
    "trust-reading": {"color": VERMILION, "marker": "v"},
    "qmdp": {"color": GREEN, "marker": "^"},
}


def rows_of(results: Sequence[Result]) -> list[Row]:
    rows = []
    for result in (result for result in results if result.error is None):
        cell = result.cell
        row: Row = {"problem": cell.problem, "reading_sd": cell.changes.get("reading_sd")}
        for name, setting in SETTINGS.items():
            if setting.changes == cell.changes:
                row["setting"], row["sarsop_lower"], row["sarsop_upper"] = name, *setting.sarsop
        row["policy"] = cell.policy
        if result.training:
            row |= {"seed": cell.seed, "training_seconds": result.training["seconds"]}
        rows.append(row | dict(result.values))
    return rows


@style()
def cost_by_noise(brackets: Sequence[Row], policies: Sequence[Row]) -> Figure:
    """`cbmp`'s optimum and its baselines, against `reading_sd`."""
    figure, (axes,) = panels(1, 1, (5.4, 3.6))

    def column(rows: Sequence[Row], key: str, at_zero: float) -> list[float]:
        own = sorted(
            (row for row in rows if row["problem"] == "cbmp"), key=lambda row: row["reading_sd"]
        )
        return [at_zero, *(row[key] for row in own)]

    seen = next(row["fully_observed"] for row in brackets if row["problem"] == "cbmp")
    handles: dict[str, Any] = {}
    for policy, look in _LOOKS.items():
        rows = [row for row in policies if row["policy"] == policy]
        line = column(rows, "reading_sd", 0), column(rows, "cost", seen)
        handles[policy] = axes.plot(*line, markersize=4, **look)[0]
    noise = column(brackets, "reading_sd", 0)
    lower, upper = column(brackets, "lower", seen), column(brackets, "upper", seen)
    band = axes.fill_between(noise, lower, upper, color=BLUE, alpha=0.45, linewidth=0)
    handles["optimum (proven bracket)"] = band
    handles["fully observed"] = axes.axhline(seen, color="black", linestyle="--", linewidth=1)
    axes.set(xlabel="reading_sd (failure is at 100)", ylabel="Cost per time unit", xticks=noise)
    axes.set(title="cbmp, 200 levels", xlim=(0, 1.02 * noise[-1]))
    axes.grid(alpha=0.25)
    legend_below(figure, handles)
    return figure
