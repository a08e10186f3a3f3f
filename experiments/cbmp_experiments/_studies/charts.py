"""Draw a study's charts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cbmp_experiments._plots import COLOURS, legend_below, panels, set_title, style
from .findings import Drawn
from .published import settings_text
from .quantity import FORMS
from .study import Chart, Panel

# Markers repeat what colour says.
_MARKERS = "osD^vP"


@style()
def chart_figure(chart: Chart, drawn: Sequence[Drawn]) -> Figure:
    columns = min(chart.columns, len(chart.panels))
    figure, grid = panels(len(chart.panels) // columns, columns, (2.7, 2.3))
    handles: dict[str, Any] = {}
    for axes, panel in zip(grid, chart.panels, strict=True):
        for curve in panel.curves:
            values = [y for point, y in drawn if point.panel is panel and point.curve is curve]
            index = [*handles, curve.label].index(curve.label)
            look: dict[str, Any] = {"color": COLOURS[index], "marker": _MARKERS[index]}
            # Hollow markers, with the first curve on top, keep coinciding curves visible.
            look |= {"fillstyle": "none", "zorder": 10 - index}
            (handles[curve.label],) = axes.plot(
                panel.axis.values, np.array(values, dtype=float), markersize=5, **look
            )
        axes.set_title(panel.title or settings_text(panel.changes))
        axes.set_xlabel("estimated " * (panel.axis.role == "made_for") + panel.axis.parameter)
        axes.set_ylabel(_y_label(panel))
        axes.grid(alpha=0.25)
        if panel.against:
            axes.axhline(0, color="0.5", linewidth=0.6)
    set_title(figure, chart.title)
    legend_below(figure, handles)
    return figure


def _y_label(panel: Panel) -> str:
    if panel.against:
        return f"saving on {panel.against} (%)"
    return FORMS[panel.form].label.format(panel.measurement.replace("_", " "))
