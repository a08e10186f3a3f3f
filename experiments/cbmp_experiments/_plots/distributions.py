"""Where a policy spends its time: stationary distributions."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy import sparse

from cbmp_exact import statistics
from cbmp_exact._evaluation import Distribution
from cbmp_gym import Policy, Problem
from cbmp_gym._system import System
from cbmp_gym._utils import Array, Floats
from .planes import Plane, map_panels, planes, wear_scale
from .styling import style

_LABEL = "Share of periods"
_MOST_CELLS_OF_ONE_UNIT = 100
_MOST_MARKED_CELLS = 8


@style()
def distribution_figure(problem: Problem, policies: Mapping[str, Policy]) -> Figure:
    """The policies' distributions side by side, on one logarithmic scale."""
    shown = {name: marginal_plane(problem.system, policy) for name, policy in policies.items()}
    shares = {
        name: totals(shown[name], statistics(problem, policy).distribution)
        for name, policy in policies.items()
    }
    top = max(some.max() for some in shares.values())
    # Between two and four decades, whichever the shares fill.
    floor = np.clip(min(some.min() for some in shares.values()), top / 1e4, top / 1e2)
    colours = ScalarMappable(LogNorm(floor, top), "viridis")
    figure, axes = map_panels({name: [plane] for name, plane in shown.items()})
    for name, plane in shown.items():
        (panel,) = axes[name]
        if plane.across == "countdown":
            panel.stairs(shares[name].sum(axis=1), plane.y.edges, fill=True)
            panel.set(yscale="log", ylim=(floor, 2 * top), ylabel=_LABEL)
            plane.y.apply(panel.xaxis)
            continue
        plane.draw(panel, np.maximum(shares[name], floor), cmap=colours.cmap, norm=colours.norm)
        if plane.across == "wear" and len(plane.y.values) <= _MOST_MARKED_CELLS:
            _mark_cells(panel, plane, shares[name], dark_below=np.sqrt(floor * top))
    if any(plane.across != "countdown" for plane in shown.values()):
        label = _LABEL + ", summed over the other units" * (problem.system.units > 2)
        figure.colorbar(colours, ax=figure.axes, label=label, aspect=30, extend="min")
    return figure


def marginal_plane(system: System, policy: Policy) -> Plane:
    """The plane for `totals`, which holds no unit fixed."""
    plane = planes(system, policy)[0]
    if system.units > 1:
        return replace(plane, caption="")
    return replace(plane, y=wear_scale(system, "Wear", _MOST_CELLS_OF_ONE_UNIT))


def totals(plane: Plane, weighted: Distribution) -> Array:
    """(rows, columns) the states' weights summed in each cell, over all that the plane omits.

    Sorted states spread evenly over the orders of their units. A plane across the countdown gets a
    single column.
    """
    states, weights, sorted_units = weighted
    levels = plane.system.to_levels(states.wear)
    cells = np.searchsorted(plane.y.values, levels, side="right") - 1
    rows, units = len(plane.y.values), plane.system.units
    if plane.across == "countdown":
        return np.bincount(cells[:, 0], weights, rows)[:, None]
    if plane.across == "wear" and sorted_units:
        starts = np.arange(0, cells.size + 1, units)
        counts = sparse.csr_array((np.ones(cells.size), cells.ravel(), starts), (len(cells), rows))
        pairs = (counts.T @ counts.multiply(weights[:, None])).toarray()
        # A unit makes no pair with itself.
        return np.maximum(pairs - np.diag(counts.T @ weights), 0) / (units * (units - 1))
    if plane.across == "wear":
        x, y = cells[:, 0], cells[:, 1]
    else:
        x, y = np.searchsorted(plane.x.values, states.age, side="right") - 1, cells[:, 0]
    columns = len(plane.x.values)
    return np.bincount(y * columns + x, weights, rows * columns).reshape(rows, columns)


def _mark_cells(axes: Axes, plane: Plane, shares: Floats, dark_below: float) -> None:
    for (row, column), share in np.ndenumerate(shares):
        x, y = float(plane.x.centres[column]), float(plane.y.centres[row])
        text = "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"
        colour = "white" if share < dark_below else "black"
        axes.text(x, y, text, ha="center", va="center", size=7, color=colour)
