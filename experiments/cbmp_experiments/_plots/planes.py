"""Two-dimensional slices through a problem's states, and maps of any quantity over them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cbmp_exact._evaluation import block_length
from cbmp_gym import Policy, States
from cbmp_gym._system import System
from cbmp_gym._utils import Array, Floats, Ints
from .slices import Slice, slices_of
from .styling import literal, panels

# A finer grid than this is sampled, since a picture could not show it.
_MOST_CELLS = 400
_MOST_CELLS_OF_ONE_UNIT = 2000
_BATCH_ENTRIES = 2**18
_MOST_COLUMNS = 3
_MOST_SLICES_IN_A_ROW = 4


@dataclass(frozen=True)
class PlaneAxis:
    """One side of a plane.

    Attributes:
        values: (cells,) the level, age or countdown at which each cell starts.
        edges: (cells + 1,) where the cells are drawn.
        ticks: Labels by position.
    """

    label: str
    values: Ints
    edges: Floats
    ticks: dict[float, str]

    @property
    def centres(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2

    def apply(self, axis: Axis) -> None:
        axis.set_label_text(self.label)
        axis.set_ticks(list(self.ticks), list(self.ticks.values()))


@dataclass(frozen=True)
class Plane:
    """A grid of states. `y` is the wear of the only unit, or of unit 2.

    Attributes:
        across: What `x` holds: "age", "countdown", or "wear" for that of unit 1.
        held: The rest of the state.
    """

    system: System = field(repr=False)
    across: str
    x: PlaneAxis
    y: PlaneAxis
    held: Slice

    def tabulate(self, quantity: Callable[[States], Array]) -> Array:
        """(rows, columns, ...) a quantity of shape (batch, ...), in every state of the plane."""
        x, y = (grid.ravel() for grid in np.meshgrid(self.x.values, self.y.values))
        batch = max(1, _BATCH_ENTRIES // self.system.units)
        values = np.concatenate(
            [
                quantity(self._states(x[start : start + batch], y[start : start + batch]))
                for start in range(0, len(x), batch)
            ]
        )
        return values.reshape(len(self.y.values), len(self.x.values), *values.shape[1:])

    def _states(self, x: Ints, y: Ints) -> States:
        levels = np.zeros((len(x), self.system.units), dtype=np.int64)
        levels[:, 2:] = self.held.others
        if self.across == "wear":
            levels[:, 0], levels[:, 1] = x, y
        else:
            levels[:, 0] = y
        countdown, age = (x * (self.across == clock) for clock in ("countdown", "age"))
        return States(self.system.to_wear(levels), countdown, age, np.full(len(x), self.held.phase))

    def draw(self, axes: Axes, values: Array, **appearance: Any) -> None:
        """Map (rows, columns) values on labelled axes. NaN stays blank."""
        axes.pcolormesh(self.x.edges, self.y.edges, values, rasterized=True, **appearance)
        self.x.apply(axes.xaxis)
        self.y.apply(axes.yaxis)
        if self.across == "wear":
            axes.set_aspect(float(np.ptp(self.x.edges) / np.ptp(self.y.edges)))


def planes(
    system: System, policy: Policy, others: Sequence[float] = (), demands: Sequence[int] = ()
) -> list[Plane]:
    """The planes that show a policy, one for each of `slices_of`."""
    if system.units > 1:
        across = "wear"
        x, y = (wear_axis(system, f"Wear of unit {u + 1}", _MOST_CELLS, u) for u in range(2))
    else:
        y = wear_axis(system, "Wear", _MOST_CELLS_OF_ONE_UNIT)
        length = block_length(system, policy)
        across = "countdown" if length is None else "age"
        x = _countdown_axis(system) if length is None else _age_axis(system, length)
    return [Plane(system, across, x, y, held) for held in slices_of(system, others, demands)]


def wear_axis(system: System, label: str, most: int, unit: int = 0) -> PlaneAxis:
    """The working levels, and a last cell for the failed state that is wide enough to see."""
    working = _sampled(system.levels, most)
    levels = np.append(working, system.levels)
    top = system.kinds[system.kind_of[unit]].wear.failure_level
    edges = np.r_[working * top / system.levels, top, top + max(top / system.levels, 0.03 * top)]
    counted = not system.has_rates
    if counted:
        edges -= 0.5
    failed = (edges[-2] + edges[-1]) / 2
    ticks = _round_ticks(min(failed - 0.12 * top, edges[-2] * (1 - 1e-9)), whole=counted)
    return PlaneAxis(label, levels, edges, ticks | {failed: "failed"})


def _age_axis(system: System, length: int) -> PlaneAxis:
    ages = _sampled(length, _MOST_CELLS)
    edges = np.append(ages, length) * system.period
    return PlaneAxis("Time since new", ages, edges, _round_ticks(edges[-1], whole=False))


def _countdown_axis(system: System) -> PlaneAxis:
    """No visit pending, and then the periods before one. In its own period the unit is new."""
    waiting = _sampled(max(system.planning_periods - 1, 0), _MOST_CELLS)[::-1] + 1
    # The first cell is where most of the time is spent, so it takes half the width.
    edges = np.append(-max(len(waiting), 1), np.arange(len(waiting) + 1.0))
    ticks = {edges[0] / 2: "none pending"}
    for cell in _sampled(len(waiting), 4):
        ticks[cell + 0.5] = f"{waiting[cell] * system.period:g}"
    return PlaneAxis("Time until the visit", np.append(0, waiting + 1), edges, ticks)


def _sampled(count: int, most: int) -> Ints:
    return np.arange(0, count, max(1, -(-count // most)))


def _round_ticks(top: float, *, whole: bool) -> dict[float, str]:
    locator = MaxNLocator(8 if whole else 5, integer=whole, min_n_ticks=1, steps=[1, 2, 5, 10])
    return {float(at): f"{at:g}" for at in locator.tick_values(0, top) if 0 <= at <= top}


def map_panels(planes: Mapping[str, Sequence[Plane]]) -> tuple[Figure, dict[str, list[Axes]]]:
    """Titled axes for each name's planes: side by side, or in rows of their own if sliced."""
    slices, count = max(map(len, planes.values())), sum(map(len, planes.values()))
    lines = -(-slices // _MOST_SLICES_IN_A_ROW)
    rows = len(planes) * lines if slices > 1 else -(-count // _MOST_COLUMNS)
    columns = -(-slices // lines) if slices > 1 else -(-count // rows)
    figure, spare = panels(rows, columns, (3.6, 3.6 if slices == 1 else 3.9))
    # Square maps would otherwise leave gaps, and be shorter than their colour bar.
    figure.set_layout_engine("compressed", h_pad=0.08)
    axes: dict[str, list[Axes]] = {name: [] for name in planes}
    for name, its_planes in planes.items():
        for plane in its_planes:
            axes[name].append(spare.pop(0))
            axes[name][-1].set_title("\n".join(filter(None, (literal(name), plane.held.caption))))
        for _ in range(-slices % columns if slices > 1 else 0):
            spare.pop(0).remove()
    for unused in spare:
        unused.remove()
    return figure, axes


def legend_below(figure: Figure, handles: Mapping[str, Any]) -> None:
    if handles:
        columns = max(1, int(figure.get_figwidth() / 2.3))
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=columns)
