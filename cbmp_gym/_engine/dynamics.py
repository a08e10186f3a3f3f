"""The rules of a period, written once for environments, simulation and exact evaluation.

A period has two halves. `settle` carries out the decisions and charges for them, with nothing
random. Then the units wear. Kernels hold wear in levels, as floats: whole on the grid.
"""

import functools
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from cbmp_gym._system import CheckedDecisions, System
from cbmp_gym._utils import Array, Bools, Floats, Ints, inlined, kernel, record

COST_TERMS = (
    "setup",
    "preventive",
    "corrective",
    "lost_revenue",
    "shortage_penalty",
    "shortfall",
    "surplus",
    "downtime",
)
SETUP, PREVENTIVE, CORRECTIVE, LOST_REVENUE, PENALTY, SHORTFALL, SURPLUS, DOWNTIME = range(8)


@functools.lru_cache(maxsize=64)
def pack_rules(system: System) -> Array:
    """The system's flags and numbers as an array of one record, which a kernel takes cheaply."""
    parts: list[Any] = [system.visits, system.demand, system.clock]
    # Casting to the declared types gives every system one kind of record, compiled once.
    return record(
        **{f.name: f.type(getattr(part, f.name)) for part in parts for f in fields(part)},  # type: ignore[operator]
        levels=system.levels,
        preventive_cost=float(system.unit.preventive_cost),
        corrective_cost=float(system.unit.corrective_cost),
        target_tolerance=system.target_tolerance,
    )


class Settled(NamedTuple):
    """A batch after its decisions and before its wear.

    Attributes:
        levels: (batch, units) after maintenance.
        countdown: (batch,) as the next period will see it.
        rates: (batch, units) as run, so 0 for a failed unit.
        visited: (batch,) whether a visit took place.
        maintained: (batch, units) which units it renewed.
        costs: (batch, len(COST_TERMS)) for this period, without the fixed date's maintenance.
        upkeep: (batch,) the part of those costs that is settled before the rates are chosen.
    """

    levels: Floats
    countdown: Ints
    rates: Floats
    visited: Bools
    maintained: Bools
    costs: Floats
    upkeep: Floats


def settle(system: System, levels: Array, countdown: Ints, chosen: CheckedDecisions) -> Settled:
    """Carry out a batch of decisions, leaving the arguments unchanged."""
    settled = Settled(
        np.array(levels, dtype=np.float64, order="C"),
        np.array(countdown, dtype=np.int64),
        chosen.rates.copy(),
        np.empty(len(levels), dtype=np.bool_),
        chosen.maintain.copy(),
        np.zeros((len(levels), len(COST_TERMS))),
        np.zeros(len(levels)),
    )
    _settle_batch(pack_rules(system), chosen.schedule, *settled)
    return settled


def production_costs(system: System, totals: Floats) -> Floats:
    """One period's cost of each total production rate in `totals` (count,)."""
    costs = np.zeros((len(totals), len(COST_TERMS)))
    _charge_totals(pack_rules(system), np.ascontiguousarray(totals, dtype=np.float64), costs)
    return costs.sum(axis=1)


def costs_by_total_steps(system: System) -> Floats:
    """(units * rate_steps + 1,) `production_costs` of each total that the grid's rates can have."""
    totals = np.arange(system.units * system.rate_steps + 1) / system.rate_steps
    return production_costs(system, totals)


def costs_as_found(system: System) -> tuple[Floats, Floats]:
    """Both (units + 1,), by the units working at its start: what a period costs before any rate is
    chosen, and what a visit adds to that beyond its setup and maintenance."""
    costs = np.zeros((2, system.units + 1, len(COST_TERMS)))
    _charge_each_count(pack_rules(system), costs)
    without_visit, with_visit = costs.sum(axis=2)
    return without_visit, with_visit - without_visit


def failed_cost(system: System) -> float:
    """The cost per time unit of a system that is left failed."""
    period = costs_as_found(system)[0][0] + production_costs(system, np.zeros(1))[0]
    return float(period) / system.period


def value_scale(system: System) -> float:
    """About how far optimal values can lie apart: the dearest visit and the wait for it. Not 0."""
    dearest = max(system.unit.preventive_cost, system.unit.corrective_cost)
    visit = system.visits.setup_cost + system.units * dearest
    production = np.ptp(production_costs(system, np.array([0.0, system.units])))
    periods = system.planning_periods + 1 + system.visits.charge_shortage
    return max(float(visit + periods * production + system.demand.downtime_penalty), 1e-100)


@kernel
def _charge_each_count(packed: Array, costs: Floats) -> None:
    for visit in range(2):
        for working in range(costs.shape[1]):
            _charge_as_found(packed[0], working, visit == 1, costs[visit], working)


@kernel
def _charge_totals(packed: Array, totals: Floats, costs: Floats) -> None:
    for row in range(len(totals)):
        _charge_production(packed[0], totals[row], costs, row)


@kernel
def _settle_batch(
    packed: Array,
    schedule: Bools,
    levels: Floats,
    countdown: Ints,
    rates: Floats,
    visited: Bools,
    maintain: Bools,
    costs: Floats,
    upkeep: Floats,
) -> None:
    rules = packed[0]
    for row in range(len(levels)):
        visited[row] = maintenance_stage(rules, levels, countdown, schedule, maintain, costs, row)
        for term in range(costs.shape[1]):
            upkeep[row] += costs[row, term]
        production_stage(rules, levels, rates, costs, row)


@inlined
def maintenance_stage(
    rules: Any,
    levels: Floats,
    countdown: Ints,
    schedule: Bools,
    maintain: Bools,
    costs: Floats,
    row: int,
) -> bool:
    """Schedule and maintain in place, and say whether there was a visit."""
    units = levels.shape[1]
    visit = False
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
            visit |= maintain[row, unit]
        costs[row, SETUP] = visit * rules.setup_cost
    if rules.required or rules.charge_shortage:
        working = 0
        for unit in range(units):
            working += levels[row, unit] < rules.levels
        _charge_as_found(rules, working, visit, costs, row)
    for unit in range(units):
        renewed = visit & (maintain[row, unit] | (rules.chosen == 0))
        maintain[row, unit] = renewed
        level = levels[row, unit]
        charge_maintenance(rules, level, costs, row, renewed)
        levels[row, unit] = level * (1 - renewed)
    return visit


@inlined
def _charge_as_found(rules: Any, working: int, visit: bool, costs: Floats, row: int) -> None:
    if working < rules.required:
        costs[row, DOWNTIME] = rules.downtime_penalty
    if visit and rules.charge_shortage:
        _charge_production(rules, min(working, rules.target), costs, row)


@inlined
def charge_maintenance(
    rules: Any, level: float, costs: Floats, row: int, done: bool = True
) -> None:
    if level >= rules.levels:
        costs[row, CORRECTIVE] += done * rules.corrective_cost
    else:
        costs[row, PREVENTIVE] += done * rules.preventive_cost


@inlined
def production_stage(rules: Any, levels: Floats, rates: Floats, costs: Floats, row: int) -> None:
    """Stop the failed units in place, and charge for the total output."""
    total = 0.0
    for unit in range(levels.shape[1]):
        if levels[row, unit] >= rules.levels:
            rates[row, unit] = 0.0
        total += rates[row, unit]
    _charge_production(rules, total, costs, row)


@inlined
def _charge_production(rules: Any, total: float, costs: Floats, row: int) -> None:
    if rules.has_target:
        excess = total - rules.target
        if excess < -rules.target_tolerance:
            costs[row, PENALTY] += rules.shortage_penalty * rules.period
            costs[row, SHORTFALL] -= excess * rules.shortage_cost * rules.period
        elif excess > rules.target_tolerance:
            costs[row, SURPLUS] = 0.0 - excess * rules.surplus_bonus * rules.period
    elif rules.revenue:
        costs[row, LOST_REVENUE] = (1.0 - total) * rules.revenue * rules.period
