"""Lay out the maps of several policies in one figure."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cbmp_experiments._plots.planes import Plane
from cbmp_experiments._plots.styling import literal, panels

_MOST_COLUMNS = 3


def map_panels(planes: Mapping[str, Sequence[Plane]]) -> tuple[Figure, dict[str, list[Axes]]]:
    """Titled axes for each name's planes: side by side, or a row each if there are slices."""
    slices, count = max(map(len, planes.values())), sum(map(len, planes.values()))
    rows = len(planes) if slices > 1 else -(-count // _MOST_COLUMNS)
    figure, spare = panels(rows, -(-count // rows), (3.6, 3.6 if slices == 1 else 3.9))
    # Square maps would otherwise leave gaps, and be shorter than their colour bar.
    figure.set_layout_engine("compressed", h_pad=0.08)
    axes: dict[str, list[Axes]] = {name: [] for name in planes}
    for name, its_planes in planes.items():
        for plane in its_planes:
            axes[name].append(spare.pop(0))
            axes[name][-1].set_title("\n".join(filter(None, (literal(name), plane.caption))))
    for unused in spare:
        unused.remove()
    return figure, axes


def legend_below(figure: Figure, handles: Mapping[str, Any]) -> None:
    if handles:
        columns = max(1, int(figure.get_figwidth() / 2.3))
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=columns)
