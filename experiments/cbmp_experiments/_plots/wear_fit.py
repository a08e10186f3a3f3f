"""Measured wear paths against the bands of the fitted model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from cbmp_experiments._fit import History, Log, WearFit, relative_wear
from cbmp_gym._utils import Floats, Ints
from .styling import BLUE, VERMILION, literal, panels, set_title, style

_MOST_PATHS, _MOST_POINTS, _MOST_PANELS = 60, 300, 4


@style()
def fitted_wear(log: Log, history: History, fit: WearFit, title: str) -> Figure:
    """One panel for each load; or, where loads vary, one on the clock of full load."""
    paths = _paths(log, history)
    if len(paths) > _MOST_PATHS:
        title += f" ({_MOST_PATHS} of {len(paths):,} paths)"
        paths = [paths[i] for i in np.linspace(0, len(paths) - 1, _MOST_PATHS).astype(int)]
    loads = np.unique(np.concatenate([log.rate[path[1:]] for path in paths]))
    steady = len(loads) <= _MOST_PANELS and all(np.ptp(log.rate[p[1:]]) == 0 for p in paths)
    figure, axes = panels(1, len(loads) if steady else 1, (4.4, 3.4))
    for index, panel in enumerate(axes):
        shown = [p for p in paths if not steady or log.rate[p[1]] == loads[index]]
        longest = max(_draw_path(panel, log, path, None if steady else fit) for path in shown)
        if steady:
            speed = spread = float(relative_wear(fit.parameters, loads[index]))
            panel.set_xlabel(literal(f"time since the path's first reading ({log.time_unit})"))
            if log.max_rate:
                panel.set_title(f"load {loads[index] * log.max_rate:g}")
        else:
            data = history.intervals
            relative = relative_wear(fit.parameters, data.span_rate)
            speed, spread = 1.0, data.total(relative**2).sum() / data.total(relative).sum()
            panel.set_xlabel(literal(f"equivalent time at full load ({log.time_unit})"))
            panel.set_title("bands for the log's average mix of loads")
        _draw_bands(panel, fit, np.linspace(0, longest, 200)[1:], speed, spread)
        panel.set_ylabel(literal(f"rise in {log.wear_name}"))
    axes[0].plot([], [], ".-", color="0.25", linewidth=0.6, markersize=3, label="measured")
    axes[0].legend(loc="upper left")
    set_title(figure, title)
    return figure


def _paths(log: Log, history: History) -> list[Ints]:
    """Each path's rows, as indices into the log, cut where a load is unknown."""
    cuts = (np.diff(history.path) != 0) | np.isnan(log.rate[history.order[1:]])
    pieces = np.split(history.order, np.flatnonzero(cuts) + 1)
    pieces = [piece[np.isnan(log.wear[piece]).argmin() :] for piece in pieces]
    return [piece for piece in pieces if np.isfinite(log.wear[piece]).sum() > 1]


def _draw_path(panel: Axes, log: Log, path: Ints, clock: WearFit | None) -> float:
    lengths = np.diff(log.time[path])
    if clock:
        lengths = lengths * relative_wear(clock.parameters, log.rate[path[1:]])
    time, wear = np.r_[0, lengths.cumsum()], log.wear[path] - log.wear[path[0]]
    shown = np.flatnonzero(np.isfinite(wear))[:: 1 + len(path) // _MOST_POINTS]
    panel.plot(time[shown], wear[shown], ".-", color="0.25", alpha=0.6, linewidth=0.6, markersize=3)
    return float(time[-1])


def _draw_bands(panel: Axes, fit: WearFit, time: Floats, speed: float, spread: float) -> None:
    """`speed` and `spread` are the gamma's mean and scale, relative to those at full load."""
    full, sd = fit.parameters["full_wear"], fit.parameters["wear_sd"]
    mean, scale = speed * full * time, spread * sd * sd / full
    for share, alpha in ((0.9, 0.15), (0.5, 0.3)):
        low, high = (
            scale * special.gammaincinv(mean / scale, (1 + s * share) / 2) for s in (-1, 1)
        )
        panel.fill_between(
            time, low, high, color=BLUE, alpha=alpha, lw=0, label=f"{share:.0%} band"
        )
    panel.plot(time, mean, color=VERMILION, label="fitted mean")
