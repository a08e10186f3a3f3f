"""What an agent sees: a part for the units, the problem's clock, any spares and changing demand.

The units' part is each unit's wear or reading, each unit's failed flag, and each unit's outage if
repairs take time. Beliefs, and the readings of inspections, come instead as one row for each unit,
and so do the features of a user's own tables. The spares show the share in stock, and that which
arrives in each later period. The demand shows its size as a share of the largest, and a flag for
each of its phases.
"""

import functools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from cbmp_gym._system import NO_READING, State, States, System
from cbmp_gym._utils import (
    WIDEST_TO_VECTORISE,
    Array,
    Floats,
    InputError,
    Ints,
    helper,
    keep_rolled,
    local_copy,
    require_choice,
    row_kernel,
    unless_none,
)
from .dynamics import pack_rules

# The number of entries that each kind of clock takes.
_NO_CLOCK, _TIME, _VISIT = 0, 1, 3
OBSERVATION_KINDS = ("reading", "belief")
# A belief over more working levels than this is summarised.
MOST_LEVELS_SHOWN = 20
_MOST_FEATURES = 10_000_000
_QUANTILES = (0.05, 0.5, 0.95)


class Observer:
    """The observations of one kind.

    Attributes:
        plain: Whether they are laid out as by `plain_observer`.
        unit_columns: (units, width) where each unit's entries are, unless they are a user's own.
    """

    def __init__(self, system: System, observation: str) -> None:
        require_choice("observation", observation, OBSERVATION_KINDS)
        self._system, self.believes = system, observation == "belief"
        self.plain = not (self.believes or system.inspects)
        if self.believes and system.labelled:
            raise InputError(
                f"observation='belief' is for wear levels, and {system.name} has the states of its "
                "tables. Leave it out, and set each kind's features."
            )
        if self.believes and system.longest_outage:
            raise InputError("observation='belief' does not show repair times. Leave it out.")
        plain_width = 2 + bool(system.longest_outage)
        if self.believes:
            self._summarises = system.levels > MOST_LEVELS_SHOWN
            width = 3 + len(_QUANTILES) if self._summarises else system.levels + 1
        else:
            width = (
                1 + system.kinds[0].reading_probabilities.shape[1]
                if system.inspects
                else plain_width
            )
        if system.labelled and (entries := observation_size(system)) > _MOST_FEATURES:
            raise InputError(
                f"An observation would have {entries:,} entries, and the limit is "
                f"{_MOST_FEATURES:,}. Give each kind a few features, or use fewer units."
            )
        columns = np.arange(system.units * width)
        self._width, self._plainly = width, plain_observer(system)
        self.unit_columns = columns.reshape(-1, width, order="F" if self.plain else "C")
        self.size = observation_size(system) + (width - plain_width) * system.units

    def order_from(self, unit: int) -> Ints:
        """(size,) the entries in the order that starts from this unit's, and goes round."""
        order = np.arange(self.size)
        if self._system.labelled:
            widths = _unit_widths(self._system)
            order[: widths.sum()] = np.roll(order[: widths.sum()], -widths[:unit].sum())
        else:
            order[self.unit_columns] = np.roll(self.unit_columns, -unit, axis=0)
        return order

    def observe(self, seen: Callable[[], States], state: State) -> Floats:
        """(batch, size) float32. A plain one reads the gauges' `levels`, and nothing `seen`."""
        system, levels = self._system, state.levels
        if system.inspects and not self.believes:
            readings, rows = seen().wear, np.empty((*levels.shape, self._width), np.float32)
            for entry in range(self._width):
                rows[:, :, entry] = readings == NO_READING + entry
            return rows.reshape(len(levels), self.size)
        plain = self._plainly(state)
        if self.plain:
            return plain
        if system.hidden:
            rows = seen().belief
        else:
            rows = np.floor(levels)[:, :, None] == np.arange(system.levels + 1)
        if self._summarises:
            rows = _summary(rows)
        parts = rows.reshape(len(rows), -1), plain[:, 2 * system.units :]
        return np.concatenate(parts, axis=1, dtype=np.float32)


def _summary(beliefs: Array) -> Floats:
    """The mean, the chance of failure, the standard deviation and the quantiles, as shares."""
    shares = np.linspace(0, 1, beliefs.shape[2])
    mean, below = beliefs @ shares, beliefs.cumsum(axis=2)
    spread = np.sqrt(np.maximum(beliefs @ shares**2 - mean**2, 0))
    quantiles = [
        shares[np.count_nonzero(below < probability, axis=2)] for probability in _QUANTILES
    ]
    return np.stack([np.minimum(mean, 1), beliefs[:, :, -1], spread, *quantiles], axis=2)


def _features(system: System) -> list[Floats]:
    return [system.features_of(kind) for kind in system.kinds]


def _unit_widths(system: System) -> Ints:
    if not system.labelled:
        return np.full(system.units, 2 + bool(system.longest_outage))
    tables = [kind.table for kind in system.kinds]
    widths = [own.states if own.features is None else own.features.shape[1] for own in tables]
    return np.array(widths)[system.kind_of]


def _clock_entries(system: System) -> int:
    return _TIME if system.finite else _VISIT if system.visits.called else _NO_CLOCK


def _clock_end(system: System) -> int:
    return int(_unit_widths(system).sum()) + _clock_entries(system)


def observation_size(system: System) -> int:
    demand = (system.phases > 1) * (1 + system.phases)
    return _clock_end(system) + system.stock.lead_periods + demand


def show_stock(system: System, orders: Ints, observations: Floats) -> None:
    """Fill in the one part that `observe_rows` leaves out."""
    stock, first = system.stock, _clock_end(system)
    counts = np.column_stack([stock.on_hand(orders), orders[:, :-1]])
    observations[:, first : first + stock.lead_periods] = counts / max(stock.spares, 1)


def read_orders(system: System, observations: Floats) -> Ints:
    """The reverse of `show_stock`."""
    stock, first = system.stock, _clock_end(system)
    counts = np.rint(observations[:, first : first + stock.lead_periods] * stock.spares).clip(0)
    orders = np.roll(counts, -1, axis=1).astype(np.int64)
    orders[:, -1:] = (stock.spares - counts.sum(axis=1, keepdims=True)).clip(0)
    return orders


def observation_space(system: System, size: int) -> Any:
    """From 0 to 1, or as far beyond as a user's features go."""
    low, high = np.zeros(size, np.float32), np.ones(size, np.float32)
    if system.labelled:
        ends = [
            (own.min(axis=0, initial=0), own.max(axis=0, initial=1)) for own in _features(system)
        ]
        least, most = np.hstack([ends[kind] for kind in system.kind_of])
        low[: len(least)], high[: len(most)] = least, most
    return spaces.Box(low, high, dtype=np.float32)


@functools.lru_cache(maxsize=8)
def pack_shown(system: System) -> tuple[Any, Any]:
    """What `observe_rows` looks up, or None: each unit's kind, entries, first column and step
    between columns with all the features (kinds, states, entries), and what each phase of the
    demand shows (phases, entries)."""
    features = demand = None
    if system.labelled or system.longest_outage:
        widths, states = _unit_widths(system), max(kind.states for kind in system.kinds)
        table = np.zeros((len(system.kinds), states, widths.max()), np.float32)
        for padded, own in zip(table, _features(system), strict=True):
            padded[: len(own), : own.shape[1]] = own
        firsts = widths.cumsum() - widths if system.labelled else np.arange(system.units)
        steps = np.full(system.units, 1 if system.labelled else system.units)
        features = np.column_stack([system.kind_of, widths, firsts, steps]), table
    if system.phases > 1:
        sizes = np.array(system.demand.multipliers) / (max(system.demand.multipliers) or 1.0)
        demand = np.column_stack([sizes, np.eye(len(sizes))]).astype(np.float32)
    return features, demand


def plain_observer(system: System) -> Callable[[State], Floats]:
    return partial(_observe, system, pack_shown(system), observation_size(system))


def _observe(system: System, shown: Any, size: int, state: State) -> Floats:
    observations = np.empty((len(state.levels), size), np.float32)
    _observe_batch(pack_rules(system), shown, *state[:4], observations)
    if system.stock.limited:
        show_stock(system, state.orders, observations)
    return observations


def read_clock(system: System, observations: Floats) -> tuple[Ints, Ints, Ints]:
    """The countdown, age and phase (batch,) that observations show. One not shown is 0."""
    size = _clock_end(system)
    last = observations[:, size - 1] * bool(_clock_entries(system))
    spans = system.planning_periods, system.horizon_periods
    countdown, age = (np.rint(last * span).astype(np.int64) for span in spans)
    return countdown, age, observations[:, -system.phases :].argmax(axis=1)


@row_kernel()
def _observe_batch(
    packed: Array, shown: Any, levels: Floats, countdown: Ints, age: Ints, phases: Ints, out: Floats
) -> None:
    observe_rows(local_copy(packed[0]), shown, levels, countdown, age, phases, out)


@helper
def observe_rows(
    rules: Any, shown: Any, levels: Floats, countdown: Ints, age: Ints, phases: Ints, out: Floats
) -> None:
    units = levels.shape[1]
    for row in range(len(levels)):
        if out.shape[1] > WIDEST_TO_VECTORISE:
            keep_rolled()
        clock = _show_features(shown[0], levels, out, row, 0)
        if clock == 0:
            clock = 2 * units
            for unit in range(units):
                level = levels[row, unit]
                out[row, unit] = level * (1 / rules.levels)
                out[row, units + unit] = level >= rules.levels
        if rules.horizon_periods:
            out[row, clock] = age[row] / rules.horizon_periods
        elif rules.called:
            periods = countdown[row]
            out[row, clock] = periods > 0
            out[row, clock + 1] = periods == 1
            out[row, clock + 2] = periods * (1 / max(rules.planning_periods, 1))
        _show_demand(shown[1], phases, out, row, None)


@unless_none
def _show_features(features: Any, levels: Floats, out: Floats, row: int, filled: int) -> int:
    units, table = features
    for unit in range(levels.shape[1]):
        kind, state = np.uint32(units[unit, 0]), np.uint32(levels[row, unit])
        width, first, step = units[unit, 1], units[unit, 2], units[unit, 3]
        # A copy vectorises only where its step is known.
        for entry in range(width if step == 1 else 0):
            out[row, np.uint64(first + entry)] = table[kind, state, entry]
        for entry in range(0 if step == 1 else width):
            out[row, np.uint64(first + entry * step)] = table[kind, state, entry]
        filled += width
    return filled


@unless_none
def _show_demand(demand: Floats, phases: Ints, out: Floats, row: int, _: None) -> None:
    first = out.shape[1] - demand.shape[1]
    for entry in range(demand.shape[1]):
        keep_rolled()
        out[row, np.uint64(first + entry)] = demand[np.uint64(phases[row]), entry]
