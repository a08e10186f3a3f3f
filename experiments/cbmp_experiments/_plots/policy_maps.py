"""What a policy does in each state: rate maps, maintenance regions and replacement tables."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import ndimage

from cbmp_exact._evaluation import ask, block_length, cycle
from cbmp_gym import Policy, States
from cbmp_gym._system import System, state_of
from cbmp_gym._utils import Bools, Floats, Ints
from .planes import Plane, legend_below, map_panels, planes
from .styling import COLOURS, style

NO_VISIT = -1
# Regions are numbered by which of the first two units are maintained: 1, 2, both (3), or none (0).
_REGION_COLOURS = (COLOURS.purple, COLOURS.sky, COLOURS.orange, COLOURS.green)
_REGION_MARKS = ("", "1", "2", "1,2")
_MOST_MARKED_CELLS = 12
_DOTS = "...."
_HATCH = "//"


class PolicyMap(NamedTuple):
    """A policy's decisions on a plane, each of shape (rows, columns).

    Attributes:
        rate: That of one unit; NaN where a visit is called, or where the problem has no rates.
        region: `NO_VISIT`, or which of the first two units a visit would maintain at this wear.
        further: How many of the other units it would maintain.
        overhauls: Whether one of the first two would only be overhauled.
    """

    rate: Floats
    region: Ints
    further: Ints
    overhauls: Bools


def policy_map(plane: Plane, policy: Policy, unit: int = 0) -> PolicyMap:
    table = plane.tabulate(partial(_decisions, plane, policy, unit))
    rate, region, further, overhauls = np.moveaxis(table, -1, 0)
    return PolicyMap(rate, region.astype(np.int64), further.astype(np.int64), overhauls > 0)


def _decisions(plane: Plane, policy: Policy, unit: int, states: States) -> Floats:
    system, state = plane.system, state_of(plane.system, states)
    decided = ask(system, policy, state)[1]
    called = (states.countdown == 0) & (decided.visited | (decided.state.countdown > 0))
    called &= plane.across != "age"
    maintained = decided.maintained
    if system.planning_periods and called.any():
        # The visit meets the demand that is likeliest on its day.
        then = np.linalg.matrix_power(system.demand.matrix, system.planning_periods).argmax(axis=1)
        arrived = state._replace(countdown=np.ones_like(state.countdown), phases=then[state.phases])
        maintained = ask(system, policy, arrived)[1].maintained
    shown = (maintained[:, :2] > 0) @ np.array([1, 2])[: system.units]
    rate = np.where(called | (not system.has_rates), np.nan, decided.rates[:, unit])
    further = np.count_nonzero(maintained[:, 2:], axis=1) * called
    overhauls = (maintained[:, :2] > 1).any(axis=1) & called
    return np.column_stack([rate, np.where(called, shown, NO_VISIT), further, overhauls])


@style()
def policy_figure(
    system: System,
    policies: Mapping[str, Policy],
    others: Sequence[float] = (),
    demands: Sequence[int] = (),
) -> Figure:
    """The policies' decisions side by side, on one scale of rates."""
    # Unless the first two units are alike, the rate of one is no mirror image of the other's.
    both = system.has_rates and bool(system.kind_of[:2].any())
    shown = {
        name + f": rate of unit {unit + 1}" * both: (policy, unit)
        for name, policy in policies.items()
        for unit in range(1 + both)
    }
    sliced = {name: planes(system, policy, others, demands) for name, (policy, _) in shown.items()}
    maps = {name: [policy_map(plane, *shown[name]) for plane in sliced[name]] for name in sliced}
    rates = _rate_scale([one.rate for several in maps.values() for one in several])
    figure, axes = map_panels(sliced)
    legend: dict[str, Any] = {}
    for name, (policy, _) in shown.items():
        for panel, plane, decided in zip(axes[name], sliced[name], maps[name], strict=True):
            plane.draw(panel, decided.rate, cmap=rates.cmap, norm=rates.norm)
            legend |= _draw_regions(panel, plane, decided)
            if plane.across == "age":
                legend |= _draw_trajectory(panel, plane, policy)
    if system.has_rates:
        label = "Production rate" + " of unit 1" * (system.units > 1 and not both)
        figure.colorbar(rates, ax=figure.axes, label=label, aspect=30)
    else:
        legend = {"Replace nothing": Patch(facecolor="white", edgecolor="0.5")} | legend
    legend_below(figure, legend)
    return figure


def _rate_scale(rates: Sequence[Floats]) -> ScalarMappable:
    """Grey, as in the papers, from the lowest rate in use so that small shifts of load show."""
    lowest = min(float(np.nanmin(some, initial=1.0)) for some in rates)
    return ScalarMappable(Normalize(min(np.floor(5 * lowest + 1e-6) / 5, 0.6), 1.0), "gray")


def _draw_regions(axes: Axes, plane: Plane, decided: PolicyMap) -> dict[str, Any]:
    regions = np.where(decided.region == NO_VISIT, np.nan, decided.region)
    plane.draw(axes, regions, cmap=ListedColormap(_REGION_COLOURS), vmin=-0.5, vmax=3.5)
    present = [region for region in range(4) if (decided.region == region).any()]
    legend = {
        _region_name(plane.system, region): Patch(color=_REGION_COLOURS[region])
        for region in present
    }
    if not plane.system.has_rates and len(plane.y.values) <= _MOST_MARKED_CELLS:
        _mark_cells(axes, plane, decided)
        further = {"+k: also k other units": Patch(visible=False)}
    else:
        for region in present:
            _mark_region(axes, plane, decided, region)
        further = {"Other units are maintained": Patch(fill=False, hatch=_HATCH, linewidth=0)}
        if decided.further.any():
            _hatch(axes, plane, decided.further > 0, _HATCH)
    if decided.overhauls.any():
        _hatch(axes, plane, decided.overhauls, _DOTS)
        legend["At least one is only overhauled"] = Patch(fill=False, hatch=_DOTS, linewidth=0)
    return legend | further if decided.further.any() else legend


def _region_name(system: System, region: int) -> str:
    replaces = not system.has_rates
    if system.units == 1 and region:
        return "Replace" if replaces else "Call a visit"
    if region == 0 and system.units < 3:
        return "Call a visit, maintain nothing"
    units = ("neither 1 nor 2", "unit 1", "unit 2", "units 1 and 2")[region]
    return f"Replace {units}" if replaces else f"Call a visit for {units}"


def _hatch(axes: Axes, plane: Plane, inside: Bools, hatch: str) -> None:
    # With a point at both sides of every cell, the contour follows the cells' edges.
    x, y = (np.repeat(scale.edges, 2)[1:-1] for scale in (plane.x, plane.y))
    corners = inside.repeat(2, axis=0).repeat(2, axis=1).astype(np.float64)
    axes.contourf(x, y, corners, levels=[0.5, 1.5], colors="none", hatches=[hatch])


def _mark_cells(axes: Axes, plane: Plane, decided: PolicyMap) -> None:
    """The parallel paper's table: each cell names the units replaced."""
    axes.vlines(plane.x.edges, plane.y.edges[0], plane.y.edges[-1], color="0.8", linewidth=0.5)
    axes.hlines(plane.y.edges, plane.x.edges[0], plane.x.edges[-1], color="0.8", linewidth=0.5)
    size = min(9, 60 / len(plane.y.values))
    for row, column in np.argwhere(decided.region != NO_VISIT):
        further = decided.further[row, column]
        lines = (_REGION_MARKS[decided.region[row, column]], f"+{further}" if further else "")
        at = plane.x.centres[column], plane.y.centres[row]
        axes.text(*at, "\n".join(filter(None, lines)), ha="center", va="center", size=size)


def _mark_region(axes: Axes, plane: Plane, decided: PolicyMap, region: int) -> None:
    """Name a region at its deepest point, so that colour is not the only cue."""
    inside = decided.region == region
    if plane.across == "wear":
        depth = ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1]
        if depth.max() < 0.03 * len(inside):
            return
        deepest = np.argwhere(depth == depth.max())
        (row, column), mark = deepest[len(deepest) // 2], _REGION_MARKS[region]
    else:
        rows, column = np.flatnonzero(inside[:, 0]), 0
        if len(rows) < 0.05 * len(inside) or rows[0] + len(rows) < len(inside):
            return
        row = rows[len(rows) // 2]
        mark = f"from {plane.system.to_wear(plane.y.values[rows[0]]).item():.4g}"
    axes.text(plane.x.centres[column], plane.y.centres[row], mark, ha="center", va="center")


def _draw_trajectory(axes: Axes, plane: Plane, policy: Policy) -> dict[str, Any]:
    """The exact mean wear from new, and the band that holds 95% of units."""
    system = plane.system
    length = block_length(system, policy)
    assert length is not None
    wear = system.to_wear(np.arange(system.levels + 1))
    summary = np.zeros((length + 1, 3))
    for age, period in enumerate(cycle(system, policy, length), start=1):
        mass = period.mass_after.reshape(system.phases, -1).sum(axis=0)[::-1]
        summary[age] = mass @ wear, *wear[np.searchsorted(mass.cumsum(), [0.025, 0.975])]
    times = np.arange(length + 1) * system.period
    (mean,) = axes.plot(times, summary[:, 0], color=COLOURS.vermilion)
    band = axes.plot(times, summary[:, 1:], color=COLOURS.vermilion, linestyle="--", linewidth=1)
    return {"Mean wear from new": mean, "Central 95% of wear": band[0]}
