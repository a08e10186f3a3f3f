"""The rules of a period, written once for environments, simulation and exact evaluation.

A period has two halves. `settle` carries out the decisions and charges for them, with nothing
random. Then the units wear. Kernels hold wear in levels, as floats: whole on the grid.

Kernels take the `rules`, one record, and a `plant`, which has what differs by unit or by row. It is
None for the papers' models, and then nothing about it is compiled.
"""

import functools
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from cbmp_gym._system import CheckedDecisions, System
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
Plant = tuple[Floats, Floats, Floats, Floats] | None


@functools.lru_cache(maxsize=64)
def pack_rules(system: System) -> Array:
    """The system's flags and numbers as an array of one record, which a kernel takes cheaply."""
    parts: list[Any] = [system.visits, system.demand, system.clock]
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


def pack_plant(system: System, levels: Array, phases: Ints) -> Plant:
    """The `plant` for rows with these `levels` (batch, units) and `phases` (batch,)."""
    if not system.is_plant:
        return None
    if levels.shape != (len(phases), system.units):
        raise InputError(
            f"This plant has {system.units} unit(s), and the states have shape {levels.shape}. "
            "Use the policy on the problem that it was made for."
        )
    preventive, corrective = system.repair_costs
    return preventive, corrective, system.capacities, np.array(system.demand.multipliers)[phases]


@unless_none
def of_plant(plant: Any, array: int, index: int, otherwise: float) -> float:
    return plant[array][index]


class Settled(NamedTuple):
    """A batch after its decisions and before its wear.

    Attributes:
        levels: (batch, units) after maintenance, if that works.
        countdown: (batch,) as the next period will see it.
        rates: (batch, units) as run, so 0 for a failed unit.
        visited: (batch,) whether a visit took place.
        maintained: (batch, units) which units it renewed.
        costs: (batch, len(COST_TERMS)) for this period, without the fixed date's maintenance.
        upkeep: (batch,) the part of those costs that is settled before the rates are chosen.
        phases: (batch,) the demand's, which moves only as the units wear.
    """

    levels: Floats
    countdown: Ints
    rates: Floats
    visited: Bools
    maintained: Bools
    costs: Floats
    upkeep: Floats
    phases: Ints


def settle(
    system: System, levels: Array, countdown: Ints, phases: Ints, chosen: CheckedDecisions
) -> Settled:
    """Carry out a batch of decisions, leaving the arguments unchanged."""
    settled = Settled(
        np.array(levels, dtype=np.float64, order="C"),
        np.array(countdown, dtype=np.int64),
        chosen.rates.copy(),
        np.empty(len(levels), dtype=np.bool_),
        chosen.maintain.copy(),
        np.zeros((len(levels), len(COST_TERMS))),
        np.zeros(len(levels)),
        phases,
    )
    _settle_batch(
        pack_rules(system),
        pack_plant(system, settled.levels, phases),
        None if chosen.inspect is None else (chosen.inspect, system.inspection_costs),
        chosen.schedule,
        *settled[:-1],
    )
    return settled


@row_kernel()
def _settle_batch(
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
        working, capacity = 0, 0.0
        for unit in range(units):
            works = levels[row, unit] < rules.levels
            working += works
            capacity += works * of_plant(plant, CAPACITIES, unit, 1.0)
        multiplier = of_plant(plant, MULTIPLIERS, row, 1.0)
        charge_as_found(rules, multiplier, working, capacity, visit, costs, row)
    _keep_to_crew(plant, rules.crew * visit, levels, maintain, row)
    for unit in range(units):
        renewed = visit & (maintain[row, unit] | (rules.chosen == 0))
        maintain[row, unit] = renewed
        charge_maintenance(rules, plant, unit, levels[row, unit], costs, row, renewed)
    for unit in range(units):
        levels[row, unit] *= 1 - maintain[row, unit]
    return visit


@unless_none
def _keep_to_crew(_: Any, crew: int, levels: Floats, maintain: Bools, row: int) -> None:
    """Of the units asked for, keep the `crew` most worn, and among equals the first."""
    if crew == 0:
        return
    # Bisect for the level of the last one kept. Each turn counts the units above a trial level.
    low, high, above_high = -1.0, np.inf, 0
    while True:
        least, most = np.inf, -1.0
        for unit in range(levels.shape[1]):
            if maintain[row, unit] and low < levels[row, unit] <= high:
                least, most = min(least, levels[row, unit]), max(most, levels[row, unit])
        if least >= most:
            break
        trial, above = (least + most) / 2, 0
        trial = trial if trial < most else least
        for unit in range(levels.shape[1]):
            above += maintain[row, unit] and levels[row, unit] > trial
        if above >= crew:
            low = trial
        else:
            high, above_high = trial, above
    room = crew - above_high
    for unit in range(levels.shape[1]):
        if maintain[row, unit] and levels[row, unit] <= high:
            maintain[row, unit] = levels[row, unit] > low and room > 0
            room -= maintain[row, unit]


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
    """Stop the failed units in place, and charge for the total output."""
    total = 0.0
    for unit in range(levels.shape[1]):
        rate = rates[row, unit]
        rates[row, unit] = rate = rate if levels[row, unit] < rules.levels else 0.0
        total += rate * of_plant(plant, CAPACITIES, unit, 1.0)
    charge_production(rules, of_plant(plant, MULTIPLIERS, row, 1.0), total, costs, row)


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
