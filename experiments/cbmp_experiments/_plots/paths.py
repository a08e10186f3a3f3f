"""Sample paths: one simulated run of each policy, on the same random numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cbmp_gym import Policy
from cbmp_gym._simulation import SamplePath, sample_path
from cbmp_gym._system import System
from .planes import legend_below
from .styling import BLUE, COLOURS, literal, panels, style

_MOST_NAMED_UNITS = 4
_DASHES = ("-", "--", "-.", ":")


@style()
def path_figure(
    system: System, policies: Mapping[str, Policy], *, periods: int = 100, seed: int = 0
) -> Figure:
    """A row for each policy: its wear, and beside that its rates if the problem has any."""
    has_rates = system.has_rates
    figure, axes = panels(len(policies), 1 + has_rates, (4.6 if has_rates else 7.0, 2.4))
    legend: dict[str, Any] = {}
    for name, policy in policies.items():
        path = sample_path(system, policy, periods=periods, seed=seed)
        row, axes = axes[: 1 + has_rates], axes[1 + has_rates :]
        legend |= _draw_wear(row[0], system, path)
        if has_rates:
            _draw_rates(row[1], system, path)
        for panel in row:
            panel.set(title=literal(name), xlabel="Time")
            panel.set_xlim(0, len(path.rates) * system.period)
    legend_below(figure, legend)
    return figure


def _look(system: System, unit: int) -> dict[str, Any]:
    if system.units > _MOST_NAMED_UNITS:
        return {"color": BLUE, "linewidth": 0.6, "alpha": max(0.05, min(0.6, 8 / system.units))}
    return {"color": COLOURS[unit], "linestyle": _DASHES[unit]}


def _draw_wear(axes: Axes, system: System, path: SamplePath) -> dict[str, Any]:
    wear, legend = path.states.wear, {}
    times = np.arange(len(wear)) * system.period
    # Two points a period, before and after any maintenance, make a renewal a vertical drop.
    both = np.repeat(wear, 2, axis=0)
    both[1:-2:2][path.maintained] = 0.0
    for unit in range(system.units):
        (line,) = axes.plot(np.repeat(times, 2), both[:, unit], **_look(system, unit))
        if 1 < system.units <= _MOST_NAMED_UNITS:
            legend[f"Unit {unit + 1}"] = line
    legend["Failure level"] = axes.axhline(system.failure_level, color="0.5", linewidth=0.8)
    failed = wear[:-1] >= system.failure_level
    for label, marker, kind in (("Preventive", "o", ~failed), ("Corrective", "x", failed)):
        when, which = np.nonzero(path.maintained & kind)
        if len(when):
            marks = axes.plot(times[when], wear[when, which], marker, color="k", markersize=4)
            legend[f"{label} maintenance"] = marks[0]
    axes.set(ylabel="Wear", ylim=(0, 1.06 * system.failure_level))
    return legend


def _draw_rates(axes: Axes, system: System, path: SamplePath) -> None:
    edges = np.arange(len(path.rates) + 1) * system.period
    for unit in range(system.units):
        look: dict[str, Any] = {"linewidth": 1.2} | _look(system, unit)
        axes.stairs(path.rates[:, unit], edges, baseline=None, **look)
    axes.set(ylabel="Production rate", ylim=(-0.03, 1.06))
