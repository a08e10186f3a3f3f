"""Maps of where a policy spends its time, and of where it loses against the optimum."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, PowerNorm
from matplotlib.figure import Figure
from scipy import sparse

from cbmp_exact import Explanation, statistics
from cbmp_exact._evaluation import Distribution
from cbmp_exact._mdp import Tolerance
from cbmp_exact._utils import known
from cbmp_gym import InputError, Policy, Problem
from cbmp_gym._system import System, phases_of
from cbmp_gym._utils import Array, Floats, Ints
from .planes import Plane, map_panels, planes, wear_axis
from .slices import Slice, demand_caption
from .styling import style

_MOST_CELLS_OF_ONE_UNIT = 100
_MOST_MARKED_CELLS = 8


@style()
def distribution_figure(
    problem: Problem, policies: Mapping[str, Policy], demands: Sequence[int] = ()
) -> Figure:
    """The policies' distributions side by side, on one logarithmic scale.

    Each position in `demands` gets a panel, for the periods that have this demand.
    """
    system = problem.system
    slices = [Slice(phase=at, caption=demand_caption(system, at)) for at in dict.fromkeys(demands)]
    shown: dict[str, list[Plane]] = {}
    shares = []
    for name, policy in policies.items():
        plane, whole = marginal_plane(system, policy), statistics(problem, policy).distribution
        shown[name] = [replace(plane, held=held) for held in slices] or [plane]
        parts = [_given_demand(system, whole, held.phase) for held in slices] or [whole]
        shares += [totals(plane, part) for part in parts]
    top = max(some.max() for some in shares)
    # Between two and four decades, whichever the shares fill.
    floor = np.clip(min(some.min() for some in shares), top / 1e4, top / 1e2)
    label = "Share of periods" + " with this demand" * bool(slices)
    figure, drawn = _draw_totals(shown, shares, LogNorm(floor, top), "viridis", label)
    for (panel, plane), some in zip(drawn, shares, strict=True):
        if plane.across == "wear" and len(plane.y.values) <= _MOST_MARKED_CELLS:
            _mark_cells(panel, plane, some, dark_below=np.sqrt(floor * top))
    return figure


@style()
def excess_figure(system: System, policy: Policy, explanation: Explanation) -> Figure:
    """A map of the excess cost for each kind of decision that the system has."""
    plane, weighted = marginal_plane(system, policy), explanation.distribution
    noise = Tolerance(None, system.smallest_cost).width(explanation.optimum)
    decided = {
        "scheduling": not system.finite,
        "units": system.visits.chosen,
        "production": system.has_rates,
    }
    shown, maps = {}, []
    for (part, summed), excess in zip(explanation.parts.items(), explanation.excess.T, strict=True):
        if decided[part]:
            shown[f"{part}: {known(summed, noise, 3)}"] = [plane]
            maps.append(totals(plane, weighted._replace(probabilities=excess)))
    top = max(noise, *(excess.max() for excess in maps)) or 1.0
    # The root keeps losses that are thin but widespread visible beside a few sharp ones.
    return _draw_totals(shown, maps, PowerNorm(0.5, 0, top), "magma_r", "Excess cost")[0]


def _draw_totals(
    shown: Mapping[str, list[Plane]], maps: list[Array], scale: Normalize, colours: str, label: str
) -> tuple[Figure, list[tuple[Axes, Plane]]]:
    """A panel for each plane's map of `totals`, all on one scale."""
    figure, axes = map_panels(shown)
    drawn = [pair for name in shown for pair in zip(axes[name], shown[name], strict=True)]
    logarithmic, (low, high) = isinstance(scale, LogNorm), scale.inverse(np.array([0.0, 1.0]))
    for (panel, plane), some in zip(drawn, maps, strict=True):
        if plane.across == "countdown":
            panel.stairs(some.sum(axis=1), plane.y.edges, fill=True)
            panel.set_yscale("log" if logarithmic else "linear")
            panel.set(ylim=(low, high * (2 if logarithmic else 1.05)), ylabel=label)
            plane.y.apply(panel.xaxis)
        else:
            plane.draw(panel, np.maximum(some, low), cmap=colours, norm=scale)
    if any(plane.across != "countdown" for _, plane in drawn):
        label += ", summed over the other units" * (plane.system.units > 2)
        bar, extend = ScalarMappable(scale, colours), "min" if logarithmic else "neither"
        figure.colorbar(bar, ax=figure.axes, label=label, aspect=30, extend=extend)
    return figure, drawn


def _given_demand(system: System, whole: Distribution, phase: int) -> Distribution:
    weights = whole.probabilities * (phases_of(system, whole.states) == phase)
    if not weights.any():
        raise InputError(f"Demand {phase} never comes before the horizon. Give another --demand.")
    return whole._replace(probabilities=weights / weights.sum())


def marginal_plane(system: System, policy: Policy) -> Plane:
    """The plane for `totals`, which holds nothing fixed."""
    caption = "all demands together" * (system.phases > 1)
    plane = replace(planes(system, policy)[0], held=Slice(caption=caption))
    if system.units > 1:
        return plane
    return replace(plane, y=wear_axis(system, "Wear", _MOST_CELLS_OF_ONE_UNIT))


def totals(plane: Plane, weighted: Distribution) -> Array:
    """(rows, columns) the states' weights summed in each cell, over all that the plane omits.

    Sorted states spread evenly over the orders of their like units. A plane across the countdown
    gets a single column.
    """
    states, weights, sorted_units = weighted
    levels = plane.system.to_levels(states.wear)
    cells = np.searchsorted(plane.y.values, levels, side="right") - 1
    rows = len(plane.y.values)
    if plane.across == "countdown":
        return np.bincount(cells[:, 0], weights, rows)[:, None]
    if plane.across == "wear" and sorted_units:
        return _pairs(plane.system.kind_of, cells, weights, rows)
    if plane.across == "wear":
        x, y = cells[:, 0], cells[:, 1]
    else:
        x, y = np.searchsorted(plane.x.values, states.age, side="right") - 1, cells[:, 0]
    columns = len(plane.x.values)
    return np.bincount(y * columns + x, weights, rows * columns).reshape(rows, columns)


def _pairs(kind_of: Ints, cells: Ints, weights: Floats, rows: int) -> Floats:
    """`totals` for a random unit of unit 1's kind across, and another of unit 2's kind up."""

    def counts(own: Ints) -> sparse.csr_array:
        starts = np.arange(0, own.size + 1, own.shape[1])
        return sparse.csr_array((np.ones(own.size), own.ravel(), starts), (len(own), rows))

    x, y = (cells[:, kind_of == kind] for kind in kind_of[:2])
    pairs = (counts(y).T @ counts(x).multiply(weights[:, None])).toarray()
    if kind_of[0] != kind_of[1]:
        return pairs / (x.shape[1] * y.shape[1])
    # A unit makes no pair with itself.
    return np.maximum(pairs - np.diag(counts(x).T @ weights), 0) / (x.shape[1] * (x.shape[1] - 1))


def _mark_cells(axes: Axes, plane: Plane, shares: Floats, dark_below: float) -> None:
    for (row, column), share in np.ndenumerate(shares):
        x, y = float(plane.x.centres[column]), float(plane.y.centres[row])
        text = "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"
        colour = "white" if share < dark_below else "black"
        axes.text(x, y, text, ha="center", va="center", size=7, color=colour)
