"""The rules of a period, written once for environments, simulation and exact evaluation.

A period has two halves. `apply_decisions` carries out the decisions and charges for them, with
nothing random. Then the units wear. Kernels hold wear in levels, as floats: whole on the grid.

Kernels take the `rules`, one record, and a `plant`, which has what differs by unit or by row, and
the units' `tables`. What is None is not compiled: the whole plant in the papers' models, and the
tables where they would only say that a unit works until it fails and is replaced.
"""

import functools
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from cbmp_gym._system import CheckedDecisions, State, System
from cbmp_gym._utils import (
    Array,
    Bools,
    Floats,
    InputError,
    Ints,
    helper,
    local_copy,
    record,
    row_kernel,
    unless_none,
)

COST_TERMS = (
    "setup",
    "preventive",
    "corrective",
    "lost_revenue",
    "shortage_penalty",
    "shortfall",
    "surplus",
    "downtime",
    "inspection",
)
SETUP, PREVENTIVE, CORRECTIVE, LOST_REVENUE, PENALTY, SHORTFALL, SURPLUS, DOWNTIME = range(8)
INSPECTION = 8
TERM_COUNT = len(COST_TERMS)
# The arrays of a plant: three are (units,), and the demand's multipliers are (batch,).
_PREVENTIVE_COSTS, _CORRECTIVE_COSTS, CAPACITIES, MULTIPLIERS = range(4)
Plant = tuple[tuple[Floats, Floats, Floats, Floats], Any] | None
# A table's own terms follow the others.
RUNNING, HOLDING = TERM_COUNT, TERM_COUNT + 1
# The last axes of the arrays in `_pack_tables`.
_OUTPUT, _RUNNING_COST = range(2)
_COST, _LEADS_TO, _TERM, _SPARE = range(4)
_RUNS, _BUSY, _MOST_OUTPUT = range(3)


@functools.lru_cache(maxsize=64)
def all_terms(system: System) -> tuple[str, ...]:
    """The name of each column of the costs. A system's own `cost_terms` are some of them."""
    own = (
        ("running", *["holding"] * system.stock.limited, *system.cost_terms)
        if system.has_tables
        else ()
    )
    return tuple(dict.fromkeys((*COST_TERMS, *own)))


def term_columns(system: System) -> dict[str, int]:
    return {name: all_terms(system).index(name) for name in system.cost_terms}


@functools.lru_cache(maxsize=8)
def _pack_tables(system: System) -> tuple[Ints, Floats, Floats, Floats]:
    """Each unit's kind and its table's rate steps (units, 2), and then by kind and state: what each
    rate yields, what each repair does (from 0 for none), and the rest."""
    tables, columns = [kind.table for kind in system.kinds], term_columns(system)
    steps = system.by_unit(lambda kind: len(kind.table.output) - 1)
    shape = len(tables), max(table.states for table in tables)
    by_rate = np.zeros((*shape, steps.max() + 2, 2))
    by_repair = np.zeros((*shape, max(system.repair_counts.max(), 1) + 1, 4))
    by_repair[..., _LEADS_TO], by_state = -1, np.zeros((*shape, 3))
    for kind, table in enumerate(tables):
        size, repairs = table.states, len(table.repairs)
        by_rate[kind, :size, : len(table.output)] = np.transpose([table.output, table.running_cost])
        booked = np.reshape([columns[term] for pair in table.terms for term in pair], (repairs, 2))
        terms, spare = booked[:, 1 * table.failed], np.outer(table.spare, np.ones(size))
        effects = np.transpose([table.repair_cost, table.leads_to, terms, spare])
        by_repair[kind, :size, 1 : repairs + 1] = effects
        by_state[kind, :size] = np.transpose([table.runs, table.busy, table.output.max(axis=0)])
    return np.column_stack([system.kind_of, steps]), by_rate, by_repair, by_state


@functools.lru_cache(maxsize=64)
def pack_rules(system: System) -> Array:
    """The system's flags and numbers as an array of one record, which a kernel takes cheaply."""
    parts: list[Any] = [system.visits, system.demand, system.clock, system.stock]
    # Casting to the declared types gives every system one kind of record, compiled once.
    casts: Any = (bool, int, float)
    return record(
        **{
            field.name: casts[casts.index(field.type)](getattr(part, field.name))
            for part in parts
            for field in fields(part)
            if field.type in casts
        },
        levels=system.levels,
        preventive_cost=float(system.kinds[0].preventive_cost),
        corrective_cost=float(system.kinds[0].corrective_cost),
        target_tolerance=system.target_tolerance,
    )


def pack_plant(system: System, state: State) -> Plant:
    """The tables end with the state's own `orders` of a limited stock, which a repair changes."""
    if not system.is_plant:
        return None
    levels, phases = state.levels, state.phases
    if levels.shape != (len(phases), system.units):
        raise InputError(
            f"This plant has {system.units} unit(s), and the states have shape {levels.shape}. "
            "Use the policy on the problem that it was made for."
        )
    (preventive, corrective), multipliers = system.repair_costs, np.array(system.demand.multipliers)
    assert state.orders.shape == (len(phases), system.stock.lead_periods)
    orders = state.orders if system.stock.limited else None
    tables = (*_pack_tables(system), orders) if system.has_tables else None
    return (preventive, corrective, system.capacities, multipliers[phases]), tables


@unless_none
def tables_of(plant: Any, _: None) -> Any:
    return plant[1]


@unless_none
def of_plant(plant: Any, array: int, index: int, otherwise: float) -> float:
    return plant[0][array][index]


class PostDecision(NamedTuple):
    """A batch after its decisions and before its wear.

    Attributes:
        state: The post-decision state. Its levels are those after maintenance, if that works, and
            its countdown is as the next period will see it.
        rates: (batch, units) as run, so 0 for a failed unit.
        visited: (batch,) whether a visit took place.
        maintained: (batch, units) the repairs that it did, as in `Decisions.maintain`.
        costs: (batch, terms) for this period, without the fixed date's maintenance.
        upkeep: (batch,) the part of those costs that comes before the rates are chosen.
    """

    state: State
    rates: Floats
    visited: Bools
    maintained: Array
    costs: Floats
    upkeep: Floats


def apply_decisions(system: System, state: State, chosen: CheckedDecisions) -> PostDecision:
    """Carry out a batch of decisions, leaving the arguments unchanged."""
    levels = np.array(state.levels, dtype=np.float64, order="C")
    countdown, batch = np.array(state.countdown, dtype=np.int64), len(levels)
    parts = chosen.rates.copy(), np.empty(batch, dtype=np.bool_), chosen.maintain.copy()
    costs = np.zeros((batch, len(all_terms(system)))), np.zeros(batch)
    inspections = None if chosen.inspect is None else (chosen.inspect, system.inspection_costs)
    state = state._replace(orders=state.orders.copy())
    packed = pack_rules(system), pack_plant(system, state), inspections
    _decide_batch(*packed, chosen.schedule, levels, countdown, *parts, *costs)
    after = state._replace(
        levels=levels.astype(state.levels.dtype, copy=False), countdown=countdown
    )
    return PostDecision(after, *parts, *costs)


@row_kernel()
def _decide_batch(
    packed: Array,
    plant: Plant,
    inspections: tuple[Bools, Floats] | None,
    schedule: Bools,
    levels: Floats,
    countdown: Ints,
    rates: Floats,
    visited: Bools,
    maintain: Bools,
    costs: Floats,
    upkeep: Floats,
) -> None:
    rules = local_copy(packed[0])
    for row in range(len(levels)):
        visit = maintenance_stage(rules, plant, levels, countdown, schedule, maintain, costs, row)
        visited[row] = _charge_inspections(inspections, rules, costs, row, visit)
        for term in range(costs.shape[1]):
            upkeep[row] += costs[row, term]
        production_stage(rules, plant, levels, rates, costs, row)


@unless_none
def _charge_inspections(inspections: Any, rules: Any, costs: Floats, row: int, visit: bool) -> bool:
    """From the flags (batch, units) and prices (units,). An inspection, too, takes a visit."""
    inspect, prices = inspections
    for unit in range(len(prices)):
        visit |= inspect[row, unit]
        costs[row, INSPECTION] += inspect[row, unit] * prices[unit]
    costs[row, SETUP] = visit * rules.setup_cost
    return visit


@helper
def maintenance_stage(
    rules: Any,
    plant: Plant,
    levels: Floats,
    countdown: Ints,
    schedule: Bools,
    maintain: Bools,
    costs: Floats,
    row: int,
) -> bool:
    """Schedule and maintain in place, and say whether there was a visit."""
    units, tables = levels.shape[1], tables_of(plant, None)
    visit, busy = False, _drop_what_cannot_be_done(tables, rules, levels, maintain, row, 0)
    if rules.called:
        # Arithmetic stands in for branches here, which random actions would mispredict.
        periods = countdown[row]
        visit = periods == 1
        scheduled = schedule[row] & ((periods == 0) | (visit & (rules.rebooked != 0)))
        costs[row, SETUP] = scheduled * rules.setup_cost
        countdown[row] = max(periods - 1, 0) + scheduled * rules.planning_periods
        visit |= scheduled & (rules.planning_periods == 0)
    elif rules.chosen:
        for unit in range(units):
            visit |= maintain[row, unit] != 0
        costs[row, SETUP] = visit * rules.setup_cost
    if rules.required or rules.charge_shortage:
        working, capacity = 0, 0.0
        for unit in range(units):
            works = levels[row, unit] < rules.levels
            working += works
            most = works * of_plant(plant, CAPACITIES, unit, 1.0)
            capacity += _of_state(tables, unit, levels[row, unit], _MOST_OUTPUT, most)
        multiplier = of_plant(plant, MULTIPLIERS, row, 1.0)
        charge_as_found(rules, multiplier, working, capacity, visit, costs, row)
    _keep_to_crew(plant, visit & (rules.crew != 0), rules.crew - busy, levels, maintain, row, None)
    if _repair_by_table(tables, visit, rules.chosen, levels, maintain, costs, row, False):
        return visit
    for unit in range(units):
        renewed = visit & ((maintain[row, unit] != 0) | (rules.chosen == 0))
        maintain[row, unit] = renewed
        charge_maintenance(rules, plant, unit, levels[row, unit], costs, row, renewed)
    for unit in range(units):
        levels[row, unit] *= 1 - maintain[row, unit]
    return visit


@unless_none
def _of_state(tables: Any, unit: int, level: float, entry: int, _: float) -> float:
    return tables[3][np.uint32(tables[0][unit, 0]), np.uint32(level), entry]


@unless_none
def _drop_what_cannot_be_done(
    tables: Any, rules: Any, levels: Floats, maintain: Array, row: int, _: int
) -> int:
    """For want of a spare, or since it is not allowed. Returns how many units are busy."""
    units, _by_rate, by_repair, by_state, orders = tables
    busy = 0.0
    for unit in range(levels.shape[1]):
        kind, state = np.uint32(units[unit, 0]), np.uint32(levels[row, unit])
        leads_to = by_repair[kind, state, np.uint32(maintain[row, unit]), _LEADS_TO]
        maintain[row, unit] *= leads_to >= 0
        busy += by_state[kind, state, _BUSY]
    _keep_to_stock(orders, tables, rules, levels, maintain, row, None)
    return int(busy)


@unless_none
def _keep_to_stock(
    orders: Ints, tables: Any, rules: Any, levels: Floats, maintain: Array, row: int, _: None
) -> None:
    _keep_most_worn(tables, _in_stock(rules, orders, row), levels, maintain, row)


@helper
def _in_stock(rules: Any, orders: Ints, row: int) -> int:
    stock = rules.spares
    for wait in range(orders.shape[1]):
        stock -= orders[row, wait]
    return stock


@unless_none
def _uses_spare(tables: Any, unit: int, level: float, repair: int, _: bool) -> bool:
    return tables[2][np.uint32(tables[0][unit, 0]), np.uint32(level), np.uint32(repair), _SPARE] > 0


@unless_none
def _repair_by_table(
    tables: Any,
    visit: bool,
    chosen: int,
    levels: Floats,
    maintain: Array,
    costs: Floats,
    row: int,
    _: bool,
) -> bool:
    units, by_repair, orders = tables[0], tables[2], tables[4]
    for unit in range(levels.shape[1]):
        repair = np.uint32(visit * (maintain[row, unit] if chosen else 1))
        cell = np.uint32(units[unit, 0]), np.uint32(levels[row, unit]), repair
        maintain[row, unit] = repair
        costs[row, np.uint32(by_repair[(*cell, _TERM)])] += by_repair[(*cell, _COST)]
        levels[row, unit] = by_repair[(*cell, _LEADS_TO)] if repair else levels[row, unit]
        _reorder(orders, row, by_repair[(*cell, _SPARE)] > 0, None)
    return True


@unless_none
def _reorder(orders: Ints, row: int, used: bool, _: None) -> None:
    orders[row, -1] += used


@unless_none
def _keep_to_crew(
    _: Any, limited: bool, crew: int, levels: Floats, maintain: Array, row: int, __: None
) -> None:
    if limited:
        _keep_most_worn(None, crew, levels, maintain, row)


@helper
def _asks(tables: Any, levels: Floats, maintain: Array, row: int, unit: int) -> bool:
    repair = maintain[row, unit]
    return repair != 0 and _uses_spare(tables, unit, levels[row, unit], repair, True)


@helper
def _keep_most_worn(tables: Any, count: int, levels: Floats, maintain: Array, row: int) -> None:
    """Of the units asked for, keep the `count` in the highest states, and among equals the first.

    Given the `tables`, it concerns only the repairs that use a spare.
    """
    # Bisect for the level of the last one kept. Each turn counts the units above a trial level.
    low, high, above_high = -1.0, np.inf, 0
    while True:
        least, most = np.inf, -1.0
        for unit in range(levels.shape[1]):
            if _asks(tables, levels, maintain, row, unit) and low < levels[row, unit] <= high:
                least, most = min(least, levels[row, unit]), max(most, levels[row, unit])
        if least >= most:
            break
        trial, above = (least + most) / 2, 0
        trial = trial if trial < most else least
        for unit in range(levels.shape[1]):
            above += _asks(tables, levels, maintain, row, unit) and levels[row, unit] > trial
        if above >= count:
            low = trial
        else:
            high, above_high = trial, above
    room = count - above_high
    for unit in range(levels.shape[1]):
        if _asks(tables, levels, maintain, row, unit) and levels[row, unit] <= high:
            kept = levels[row, unit] > low and room > 0
            maintain[row, unit] *= kept
            room -= kept


@helper
def charge_as_found(
    rules: Any,
    multiplier: float,
    working: int,
    capacity: float,
    visit: bool,
    costs: Floats,
    row: int,
) -> None:
    if working < rules.required:
        costs[row, DOWNTIME] = rules.downtime_penalty
    if visit and rules.charge_shortage:
        charge_production(rules, multiplier, min(capacity, rules.target * multiplier), costs, row)


@helper
def charge_maintenance(
    rules: Any, plant: Plant, unit: int, level: float, costs: Floats, row: int, done: bool = True
) -> None:
    corrective = of_plant(plant, _CORRECTIVE_COSTS, unit, rules.corrective_cost)
    preventive = of_plant(plant, _PREVENTIVE_COSTS, unit, rules.preventive_cost)
    costs[row, CORRECTIVE] += (done & (level >= rules.levels)) * corrective
    costs[row, PREVENTIVE] += (done & (level < rules.levels)) * preventive


@helper
def production_stage(
    rules: Any, plant: Plant, levels: Floats, rates: Floats, costs: Floats, row: int
) -> None:
    """Stop in place the units that cannot run, and charge for running and for the total output."""
    total, tables = 0.0, tables_of(plant, None)
    for unit in range(levels.shape[1]):
        level, rate = levels[row, unit], rates[row, unit]
        runs = _of_state(tables, unit, level, _RUNS, 1.0 * (level < rules.levels))
        rates[row, unit] = rate = rate if runs else 0.0
        output = rate * of_plant(plant, CAPACITIES, unit, 1.0)
        total += _run_by_table(tables, unit, level, runs, rates, costs, row, output)
    charge_production(rules, of_plant(plant, MULTIPLIERS, row, 1.0), total, costs, row)
    _charge_holding(_orders_of(tables, None), rules, costs, row, None)


@unless_none
def _orders_of(tables: Any, _: None) -> Any:
    return tables[4]


@unless_none
def _charge_holding(orders: Ints, rules: Any, costs: Floats, row: int, _: None) -> None:
    costs[row, HOLDING] = _in_stock(rules, orders, row) * rules.holding_cost * rules.period


@unless_none
def _run_by_table(
    tables: Any,
    unit: int,
    level: float,
    runs: float,
    rates: Floats,
    costs: Floats,
    row: int,
    _: float,
) -> float:
    """Returns the unit's output. A unit with a single rate runs at 1, whatever was asked."""
    kind, steps, by_rate = np.uint32(tables[0][unit, 0]), tables[0][unit, 1], tables[1]
    rates[row, unit] = rate = rates[row, unit] if steps else runs
    below, state = np.uint32(rate * steps), np.uint32(level)
    above, share = np.uint32(below + 1), rate * steps - below
    low, high = (
        by_rate[kind, state, below, _RUNNING_COST],
        by_rate[kind, state, above, _RUNNING_COST],
    )
    costs[row, RUNNING] += low + share * (high - low)
    low, high = by_rate[kind, state, below, _OUTPUT], by_rate[kind, state, above, _OUTPUT]
    return low + share * (high - low)


@unless_none
def own_terms(_: Any, costs: Floats, row: int, total: float) -> float:
    """The sum of the terms that only tables have."""
    for term in range(TERM_COUNT, costs.shape[1]):
        total += costs[row, term]
    return total


@helper
def charge_production(rules: Any, multiplier: float, total: float, costs: Floats, row: int) -> None:
    if rules.has_target:
        excess = total - rules.target * multiplier
        if excess < -rules.target_tolerance:
            costs[row, PENALTY] += rules.shortage_penalty * rules.period
            costs[row, SHORTFALL] -= excess * rules.shortage_cost * rules.period
        elif excess > rules.target_tolerance:
            costs[row, SURPLUS] = 0.0 - excess * rules.surplus_bonus * rules.period
    elif rules.revenue:
        costs[row, LOST_REVENUE] = (1.0 - total) * (rules.revenue * multiplier) * rules.period
