"""Measured paths against the bands of the fitted model, on the gauge's own scale."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from cbmp_field._curve import Curve
from cbmp_field._fit import ScenarioFit, WearFit, relative_wear
from cbmp_field._log import History, Log
from cbmp_field._words import unit_of_time
from cbmp_gym._utils import Floats, Ints
from .styling import COLOURS, literal, panels, set_title, style

_MOST_PATHS, _MOST_POINTS, _MOST_PANELS = 60, 300, 4
_DRAWS = 4000


@style()
def fitted_wear(result: ScenarioFit, title: str) -> Figure:
    """One panel for each load; or, where loads vary, one on the clock of full load."""
    log, (history, fit, _) = result.log, result.fitted
    paths, curve = _paths(log, history), fit.curve or Curve((), 1.0)
    if len(paths) > _MOST_PATHS:
        title += f" ({_MOST_PATHS} of {len(paths):,} paths)"
        paths = [paths[i] for i in np.linspace(0, len(paths) - 1, _MOST_PATHS).astype(int)]
    loads = np.unique(np.concatenate([log.rate[path[1:]] for path in paths]))
    steady = len(loads) <= _MOST_PANELS and all(np.ptp(log.rate[p[1:]]) == 0 for p in paths)
    figure, axes = panels(1, len(loads) if steady else 1, (4.4, 3.4))
    ends = np.unique(result.parameters.get("failure_level", []))
    for index, panel in enumerate(axes):
        if steady:
            speed = spread = float(relative_wear(fit.parameters, loads[index]))
            if log.max_rate:
                panel.set_title(f"load {loads[index] * log.max_rate:g}")
        else:
            data = history.intervals
            relative = relative_wear(fit.parameters, data.span_rate)
            speed, spread = 1.0, data.total(relative**2).sum() / data.total(relative).sum()
            panel.set_title("bands for the log's average mix of loads")
        shown = [p for p in paths if not steady or log.rate[p[1]] == loads[index]]
        longest = max(_draw_path(panel, log, path, fit, curve, speed) for path in shown)
        for end in ends:
            label = "failure" if end == ends[0] else None
            panel.axhline(log.scale.reading(end), color="black", ls="--", lw=0.8, label=label)
        # A steep curve would carry the bands far past every reading.
        panel.set_ylim(panel.get_ylim())
        _draw_bands(panel, log, fit, curve, np.linspace(0, longest, 100)[1:], speed, spread)
        age = "age" if steady else "equivalent age at full load"
        panel.set_xlabel(literal(f"{age} ({unit_of_time(log.time_unit)})"))
        panel.set_ylabel(literal(log.wear_name))
    axes[0].plot([], [], ".-", color="0.25", linewidth=0.6, markersize=3, label="measured")
    axes[0].legend(loc="best", frameon=True, edgecolor="none")
    set_title(figure, title)
    return figure


def _paths(log: Log, history: History) -> list[Ints]:
    """Each path's rows, as indices into the log, cut where a load is unknown."""
    cuts = (np.diff(history.path) != 0) | np.isnan(log.rate[history.order[1:]])
    pieces = np.split(history.order, np.flatnonzero(cuts) + 1)
    pieces = [piece[np.isnan(log.wear[piece]).argmin() :] for piece in pieces]
    return [piece for piece in pieces if np.isfinite(log.wear[piece]).sum() > 1]


def _draw_path(
    panel: Axes, log: Log, path: Ints, fit: WearFit, curve: Curve, speed: float
) -> float:
    """A path that starts worn is put at the age that its first reading suggests."""
    lengths = np.diff(log.time[path]) * relative_wear(fit.parameters, log.rate[path[1:]])
    wear = log.wear[path]
    age = max(curve.to_steady(wear[:1])[0], 0) / fit.parameters["full_wear"]
    time = (age + np.r_[0, lengths.cumsum()]) / speed
    shown = np.flatnonzero(np.isfinite(wear))[:: 1 + len(path) // _MOST_POINTS]
    readings = log.scale.reading(wear[shown])
    panel.plot(time[shown], readings, ".-", color="0.25", alpha=0.6, linewidth=0.6, markersize=3)
    return float(time[-1])


def _draw_bands(
    panel: Axes, log: Log, fit: WearFit, curve: Curve, time: Floats, speed: float, spread: float
) -> None:
    """`speed` and `spread` are the gamma's mean and scale, relative to those at full load."""
    full, sd = fit.parameters["full_wear"], fit.parameters["wear_sd"]
    mean, scale = speed * full * time[:, None], spread * sd * sd / full
    # The same draws serve every age, so that the bands are smooth.
    rng, levels = np.random.default_rng(0), (np.arange(_DRAWS) + 0.5) / _DRAWS
    paces = 1.0 if fit.paces is None else rng.choice(fit.paces, _DRAWS)
    wear = curve.to_wear(paces * scale * special.gammaincinv(mean / scale, levels))
    readings = log.scale.reading(wear + rng.normal(0, fit.parameters.get("reading_sd", 0), _DRAWS))
    for share, alpha in ((0.9, 0.15), (0.5, 0.3)):
        low, high = np.quantile(readings, [(1 - share) / 2, (1 + share) / 2], axis=1)
        label = f"{share:.0%} band"
        panel.fill_between(time, low, high, color=COLOURS.blue, alpha=alpha, lw=0, label=label)
    centre = log.scale.reading(curve.to_wear(mean[:, 0]))
    panel.plot(time, centre, color=COLOURS.vermilion, label="fitted wear")
