"""The rules of a period, written once for environments, simulation and exact evaluation.

A period has two halves. `settle` carries out the decisions and charges for them, with nothing
random. Then the units wear. Kernels hold wear in levels, as floats: whole on the grid.
"""

from typing import Any, NamedTuple

import numpy as np

from cbmp_gym._models import CBMP, GammaProblem, LoadSharing, Parallel, Problem, SingleUnit
from cbmp_gym._system import CheckedDecisions
from cbmp_gym._utils import Array, Bools, Floats, Ints, inlined, kernel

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
FIXED_DATE, JOINT, SHARED_TARGET, PARALLEL = range(4)

_MODELS = {SingleUnit: FIXED_DATE, CBMP: JOINT, LoadSharing: SHARED_TARGET, Parallel: PARALLEL}
_COUNTS = ("levels", "required", "_planning_periods", "_horizon_periods")
_AMOUNTS = (
    "period",
    "setup_cost",
    "preventive_cost",
    "corrective_cost",
    "revenue",
    "target",
    "_target_tolerance",
    "shortage_penalty",
    "shortage_cost",
    "surplus_bonus",
    "downtime_penalty",
)
_RULES = np.dtype(
    [(name.lstrip("_"), np.int64) for name in ("model", *_COUNTS)]
    + [(name.lstrip("_"), np.float64) for name in _AMOUNTS],
    align=True,
)


def pack_rules(problem: Problem) -> Array:
    """The problem's numbers as an array of one record, which a kernel takes cheaply."""
    model = next(code for kind, code in _MODELS.items() if isinstance(problem, kind))
    values = (getattr(problem, name, 0) for name in _COUNTS + _AMOUNTS)
    return np.array([(model, *values)], dtype=_RULES)


class Settled(NamedTuple):
    """A batch after its decisions and before its wear.

    Attributes:
        levels: (batch, units) after maintenance.
        countdown: (batch,) as the next period will see it.
        rates: (batch, units) as run, so 0 for a failed unit.
        visited: (batch,) whether a visit took place.
        maintained: (batch, units) which units it renewed.
        costs: (batch, len(COST_TERMS)) for this period, without the fixed date's maintenance.
    """

    levels: Floats
    countdown: Ints
    rates: Floats
    visited: Bools
    maintained: Bools
    costs: Floats


def settle(problem: Problem, levels: Array, countdown: Ints, chosen: CheckedDecisions) -> Settled:
    """Carry out a batch of decisions, leaving the arguments unchanged."""
    settled = Settled(
        np.array(levels, dtype=np.float64, order="C"),
        np.array(countdown, dtype=np.int64),
        chosen.rates.copy(),
        np.empty(len(levels), dtype=np.bool_),
        chosen.maintain.copy(),
        np.zeros((len(levels), len(COST_TERMS))),
    )
    _settle_batch(pack_rules(problem), chosen.schedule, *settled)
    return settled


def production_costs(problem: Problem, totals: Floats) -> Floats:
    """One period's cost of each total production rate in `totals` (count,)."""
    costs = np.zeros((len(totals), len(COST_TERMS)))
    _charge_totals(pack_rules(problem), np.ascontiguousarray(totals, dtype=np.float64), costs)
    return costs.sum(axis=1)


def costs_by_total_steps(problem: GammaProblem) -> Floats:
    """(units * rate_steps + 1,) `production_costs` of each total that the grid's rates can have."""
    totals = np.arange(problem.units * problem.rate_steps + 1) / problem.rate_steps
    return production_costs(problem, totals)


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
) -> None:
    rules = packed[0]
    for row in range(len(levels)):
        visited[row] = maintenance_stage(rules, levels, countdown, schedule, maintain, costs, row)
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
    if rules.model == PARALLEL:
        working = 0
        for unit in range(units):
            working += levels[row, unit] < rules.levels
            visit |= maintain[row, unit]
        if working < rules.required:
            costs[row, DOWNTIME] = rules.downtime_penalty
        if visit:
            costs[row, SETUP] = rules.setup_cost
    elif rules.model != FIXED_DATE:
        # Arithmetic stands in for branches here, which random actions would mispredict.
        periods = countdown[row]
        visit = periods == 1
        # Only `cbmp` can schedule the next visit in the period of this one.
        scheduled = schedule[row] & ((periods == 0) | (visit & (rules.model == JOINT)))
        costs[row, SETUP] = scheduled * rules.setup_cost
        countdown[row] = max(periods - 1, 0) + scheduled * rules.planning_periods
        visit |= scheduled & (rules.planning_periods == 0)
    for unit in range(units):
        renewed = visit & (maintain[row, unit] | (rules.model == JOINT))
        maintain[row, unit] = renewed
        level = levels[row, unit]
        charge_maintenance(rules, level, costs, row, renewed)
        levels[row, unit] = level * (1 - renewed)
    return visit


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
    if rules.model == SHARED_TARGET:
        excess = total - rules.target
        if excess < -rules.target_tolerance:
            costs[row, PENALTY] = rules.shortage_penalty * rules.period
            costs[row, SHORTFALL] = -excess * rules.shortage_cost * rules.period
        elif excess > rules.target_tolerance:
            costs[row, SURPLUS] = 0.0 - excess * rules.surplus_bonus * rules.period
    elif rules.model != PARALLEL:
        costs[row, LOST_REVENUE] = (1.0 - total) * rules.revenue * rules.period
