"""Sample paths: one simulated run of each policy, on the same random numbers."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cbmp_field._words import repair_names
from cbmp_gym import Policy
from cbmp_gym._engine import repaired
from cbmp_gym._simulation import SamplePath, sample_path
from cbmp_gym._system import System, in_states, phases_of, state_of
from cbmp_gym._utils import Ints
from .planes import legend_below
from .styling import COLOURS, literal, panels, style

_MOST_NAMED_UNITS = 4
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "oxs^+Dv*"
_MOST_TICKS = 14


@style()
def path_figure(
    system: System, policies: Mapping[str, Policy], *, periods: int = 100, seed: int = 0
) -> Figure:
    """A row for each policy: its wear, any rates, and a plant's demand with its output."""
    has_rates = system.has_rates
    has_demand = system.phases > 1 or (system.is_plant and system.demand.has_target)
    has_demand &= not system.labelled or system.demand.target > 0
    columns = 1 + has_rates + has_demand
    figure, axes = panels(len(policies), columns, (4.6 if has_rates else 7.0, 2.4))
    legend: dict[str, Any] = {}
    for name, policy in policies.items():
        path = sample_path(system, policy, periods=periods, seed=seed)
        row, axes = axes[:columns], axes[columns:]
        legend |= (_draw_states if system.labelled else _draw_wear)(row[0], system, path)
        if has_rates:
            _draw_rates(row[1], system, path)
        if has_demand:
            legend |= _draw_demand(row[-1], system, path)
        for panel in row:
            panel.set(title=literal(name), xlabel="Time")
            panel.set_xlim(0, len(path.rates) * system.period)
    legend_below(figure, legend)
    return figure


def _by_kind(system: System) -> bool:
    """Whether colour tells the kinds apart, where the units are too many for that."""
    return system.units > _MOST_NAMED_UNITS and 1 < len(system.kinds) <= len(COLOURS)


def _look(system: System, unit: int) -> dict[str, Any]:
    if system.units > _MOST_NAMED_UNITS:
        colour = COLOURS[system.kind_of[unit]] if _by_kind(system) else COLOURS.blue
        return {"color": colour, "linewidth": 0.6, "alpha": max(0.05, min(0.6, 8 / system.units))}
    return {"color": COLOURS[unit], "linestyle": _DASHES[unit]}


def _draw_wear(axes: Axes, system: System, path: SamplePath) -> dict[str, Any]:
    wear, legend = path.states.wear, dict[str, Any]()
    times = np.arange(len(wear)) * system.period
    # Two points a period, before and after any maintenance, make a renewal a vertical drop.
    both = np.repeat(wear, 2, axis=0)
    both[1:-2:2] = np.where(path.maintained, system.to_wear(_repaired(system, path)), wear[:-1])
    for unit in range(system.units):
        (line,) = axes.plot(np.repeat(times, 2), both[:, unit], **_look(system, unit))
        if 1 < system.units <= _MOST_NAMED_UNITS:
            legend[f"Unit {unit + 1}"] = line
        if system.hidden:
            (read,) = np.nonzero(path.readings[:, unit] >= 0)
            axes.plot(times[read], path.readings[read, unit], ".", color=line.get_color(), ms=3)
            legend["Reading"] = Line2D([], [], color="0.3", marker=".", markersize=3, linestyle="")
    if _by_kind(system):
        for index, first in enumerate(np.unique(system.kind_of, return_index=True)[1]):
            legend[f"Units like unit {first + 1}"] = Line2D([], [], color=COLOURS[index])
    limits = system.failure_levels
    legend["Failure level"] = Line2D([], [], color="0.5", linewidth=0.8)
    for limit in np.unique(limits):
        # A level that only units of one colour have takes that colour.
        colours = {_look(system, int(unit))["color"] for unit in np.flatnonzero(limits == limit)}
        own = len(limits) > 1 and len(colours) == 1
        axes.axhline(limit, color=colours.pop() if own else "0.5", linewidth=0.8)
    failed = wear[:-1] >= limits
    replaced = path.maintained == 1
    repairs = {
        "Preventive maintenance": replaced & ~failed,
        "Corrective maintenance": replaced & failed,
    }
    for (label, done), marker in zip(
        (repairs | {"Overhaul": path.maintained == 2}).items(), _MARKERS, strict=False
    ):
        when, which = np.nonzero(done)
        if len(when):
            marks = axes.plot(times[when], wear[when, which], marker, color="k", markersize=4)
            legend[label] = marks[0]
    if system.longest_outage:
        out = (_repaired(system, path) > system.levels).any(axis=1) * 1.06 * limits.max()
        legend["A unit is out"] = axes.stairs(out, times, fill=True, color="0.88", zorder=0)
    axes.set(ylabel="Wear", ylim=(0, 1.06 * limits.max()))
    return legend


def _repaired(system: System, path: SamplePath) -> Ints:
    """(periods, units) the states after any repairs."""
    levels = state_of(system, path.states).levels[:-1]
    return repaired(system, levels, path.maintained)[0].astype(np.int64)


def _draw_states(axes: Axes, system: System, path: SamplePath) -> dict[str, Any]:
    """Each kind has a band of its own. A repair's mark is at the state that it found."""
    tables, legend = [kind.table for kind in system.kinds], dict[str, Any]()
    floors = np.cumsum([0, *(table.states for table in tables)])
    found, after = (
        x + floors[system.kind_of] for x in (path.states.wear[:-1], _repaired(system, path))
    )
    for unit, name in enumerate(system.unit_names):
        # Each period: the state found, the state after any repair, and that until the next period.
        states = np.column_stack([found[:, unit], after[:, unit], after[:, unit]]).ravel()
        (line,) = axes.plot(np.arange(1, len(states) + 1) // 3, states, **_look(system, unit))
        if 1 < system.units <= _MOST_NAMED_UNITS:
            legend[literal(name)] = line
    done = np.array([repair_names(system, row) for row in path.maintained])
    repairs = dict.fromkeys(name for table in tables for name in table.repairs)
    for name, marker in zip(repairs, cycle(_MARKERS)):
        when, which = np.nonzero(done == name)
        if len(when):
            marks = axes.plot(when, found[when, which], marker, color="k", markersize=4)
            legend[literal(f"Repair: {name}")] = marks[0]
    firsts = np.unique(system.kind_of, return_index=True)[1]
    labels = [
        f"{(table.labels and table.labels.kind) or f'like {system.unit_names[first]}'}: "
        * (len(tables) > 1)
        + table.state_name(state)
        for table, first in zip(tables, firsts, strict=True)
        for state in range(table.states)
    ]
    ticks = range(0, len(labels), -(-len(labels) // _MOST_TICKS))
    axes.set_yticks(ticks, [literal(labels[tick]) for tick in ticks])
    axes.hlines(floors[1:-1] - 0.5, 0, len(found), color="0.8", linewidth=0.8)
    axes.set(ylabel="State", ylim=(-0.5, len(labels) - 0.5))
    return legend


def _draw_rates(axes: Axes, system: System, path: SamplePath) -> None:
    edges = np.arange(len(path.rates) + 1) * system.period
    for unit in range(system.units):
        look: dict[str, Any] = {"linewidth": 1.2} | _look(system, unit)
        axes.stairs(path.rates[:, unit], edges, baseline=None, **look)
    axes.set(ylabel="Production rate", ylim=(-0.03, 1.06))


def _draw_demand(axes: Axes, system: System, path: SamplePath) -> dict[str, Any]:
    edges, demand = np.arange(len(path.rates) + 1) * system.period, system.demand
    sizes = np.array(demand.multipliers)[phases_of(system, path.states)[:-1]]
    if not demand.has_target:
        axes.stairs(demand.revenue * sizes, edges, fill=True, color="0.8")
        axes.set_ylabel("Revenue at full rate")
        return {}
    target = axes.stairs(demand.target * sizes * system.output_unit, edges, fill=True, color="0.8")
    made = path.rates @ system.capacities * system.output_unit
    if system.labelled:
        each = enumerate(zip(path.rates.T, _repaired(system, path).T, strict=True))
        made = np.sum([in_states(system.table_of(unit).output, *own) for unit, own in each], 0)
    output = axes.stairs(made, edges, baseline=None, color="k")
    axes.set_ylabel("Output")
    return {"Target": target, "Output": output}
