"""One system as text or as a picture."""

from typing import Any, NamedTuple

import numpy as np

from cbmp_gym._system import System
from cbmp_gym._utils import Array, Bools, Floats, Ints

_BAR_WIDTH = 20
_MAX_TEXT_UNITS = 40
_MAX_LABELLED_UNITS = 12
_WORKING, _FAILED, _RENEWED, _RATE = "#4477aa", "#cc3311", "#228833", "#999999"
_OUT = "#eeddaa"


class Scene(NamedTuple):
    """A state, with what the period before it did: `rates` and `maintained`, both (units,)."""

    system: System
    wear: Floats
    countdown: int
    age: int
    phase: int
    rates: Floats | None
    maintained: Array
    readings: Floats | None = None
    outage: Ints | None = None
    stock: int | None = None

    @property
    def failed(self) -> Bools:
        return self.wear >= self.system.failure_levels


def _headline(scene: Scene) -> str:
    system = scene.system
    if system.finite:
        date = system.horizon_periods * system.period
        status = f"time {scene.age * system.period:g}, maintenance at {date:g}"
    elif not system.visits.called:
        status = (
            f"{(~scene.failed).sum()} of {system.units} working, {system.demand.required} required"
        )
    else:
        due = {0: "no visit pending", 1: "visit due now", 2: "visit in 1 period"}
        status = due.get(scene.countdown, f"visit in {scene.countdown - 1} periods")
    if system.demand.has_target and scene.rates is not None and not system.labelled:
        status += f", output {scene.rates @ system.capacities * system.output_unit:.4g}"
        # A changing target has moved on since that output.
        status += f" of {system.demand.targets[0] * system.output_unit:g}" * (system.phases == 1)
    if system.phases > 1:
        status += f", demand now x{system.demand.multipliers[scene.phase]:g}"
    if scene.stock is not None:
        status += f", spares {scene.stock} of {system.stock.spares}"
    return f"{system.name}: {status}"


def describe(scene: Scene) -> str:
    line_of = _labelled_line if scene.system.labelled else _wear_line
    shown = range(min(len(scene.wear), _MAX_TEXT_UNITS))
    lines = [_headline(scene), *(line_of(scene, unit) for unit in shown)]
    if len(scene.wear) > _MAX_TEXT_UNITS:
        lines.append(f"... and {len(scene.wear) - _MAX_TEXT_UNITS} more units")
    return "\n".join(lines) + "\n"


def _wear_line(scene: Scene, unit: int) -> str:
    wear, limit = scene.wear[unit], np.resize(scene.system.failure_levels, unit + 1)[unit]
    bar = "#" * int(_BAR_WIDTH * wear / limit)
    line = f"unit {unit + 1:>2} [{bar:.<{_BAR_WIDTH}}] wear {wear:5.4g}/{limit:g}"
    if scene.readings is not None and scene.readings[unit] >= 0:
        line += f"  reading {scene.readings[unit]:5.4g}"
    if scene.rates is not None:
        line += f"  rate {scene.rates[unit]:.2f}"
    if repair := int(scene.maintained[unit]):
        repairs = scene.system.table_of(unit).repairs
        line += f"  after {repairs[repair - 1]}" if len(repairs) > 1 else "  maintained"
    if scene.outage is not None and scene.outage[unit]:
        line += f"  OUT for {scene.outage[unit]} more"
    return line + "  FAILED" * bool(wear >= limit)


def _labelled_line(scene: Scene, unit: int) -> str:
    system, repair = scene.system, scene.maintained[unit]
    table = system.table_of(unit)
    line = f"{system.unit_names[unit]}: {table.state_name(int(scene.wear[unit]))}"
    if scene.rates is not None and system.unit_steps[unit]:
        line += f", last rate {scene.rates[unit]:.2f}"
    return line + (f", after {table.repairs[repair - 1]}" if repair else "")


def draw(scene: Scene) -> Array:
    """An RGB image, (400, 640, 3) uint8."""
    # Matplotlib is slow to load, and pyplot would want a display and keep global state.
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4), dpi=100)
    canvas = FigureCanvasAgg(figure)
    figure.suptitle(_headline(scene), fontsize=11)
    if scene.system.labelled:
        # The states have no order, so bars would mean nothing.
        lines = describe(scene).splitlines()[1:]
        text, size = "\n".join(lines), min(12, 170 / len(lines), 760 / max(map(len, lines)))
        figure.text(0.06, 0.86, text, va="top", fontsize=size, linespacing=1.3, parse_math=False)
    else:
        _draw_wear(figure, scene)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _draw_wear(figure: Any, scene: Scene) -> None:
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    system = scene.system
    colours = np.where(scene.failed, _FAILED, np.where(scene.maintained, _RENEWED, _WORKING))
    panels = [("wear", scene.wear, colours, system.failure_levels.max())]
    if system.has_rates:
        rates = np.zeros(0) if scene.rates is None else scene.rates
        panels.append(("last rate", rates, np.full(len(rates), _RATE), 1.0))
    grid = figure.subplots(
        len(panels), sharex=True, squeeze=False, height_ratios=[2, 1][: len(panels)]
    )
    figure.subplots_adjust(top=0.84, bottom=0.12, right=0.96)
    for unit in np.flatnonzero(scene.outage) if scene.outage is not None else ():
        grid[0, 0].axvspan(unit + 0.6, unit + 1.4, color=_OUT, linewidth=0, zorder=0)
    for axes, (label, heights, bar_colours, limit) in zip(grid[:, 0], panels, strict=True):
        positions = np.arange(1, len(heights) + 1)
        if system.units <= _MAX_LABELLED_UNITS:
            axes.bar_label(axes.bar(positions, heights, 0.6, color=bar_colours), fmt="%.3g")
        else:
            # One collection of lines draws a thousand units as quickly as ten.
            width = max(280 / system.units, 0.5)
            axes.vlines(positions, 0, heights, colors=bar_colours, linewidth=width)
        axes.set(ylabel=label, ylim=(0, 1.25 * limit), xlim=(0.3, system.units + 0.7))
        axes.set_yticks([0, limit / 2, limit])
        axes.spines[["top", "right"]].set_visible(False)
    limits, edges = (
        np.broadcast_to(system.failure_levels, system.units),
        np.arange(system.units + 1),
    )
    grid[0, 0].stairs(limits, edges + 0.5, baseline=None, color=_FAILED, linestyle=":")
    if scene.readings is not None:
        (read,) = np.nonzero(scene.readings >= 0)
        grid[0, 0].hlines(scene.readings[read], read + 0.55, read + 1.45, colors="black")
    grid[-1, 0].set_xlabel("unit" if scene.readings is None else "unit (a black line is a reading)")
    grid[-1, 0].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend = {"working": _WORKING, "just maintained": _RENEWED, "failed": _FAILED}
    legend |= {} if scene.outage is None else {"out for repair": _OUT}
    figure.legend(
        handles=[Patch(color=colour, label=label) for label, colour in legend.items()],
        loc="upper center",
        bbox_to_anchor=(0.5, 0.93),
        ncols=4,
        frameon=False,
    )
