"""What the rules charge, in the forms that solvers, bounds and agents ask about."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from cbmp_gym._system import CheckedDecisions, State, System, choice_type, in_states
from cbmp_gym._utils import Array, Bools, Floats, Ints, helper, kernel_using, row_kernel
from .dynamics import (
    DOWNTIME,
    LOST_REVENUE,
    PENALTY,
    SHORTFALL,
    SURPLUS,
    TERM_COUNT,
    PostDecision,
    apply_decisions,
    charge_as_found,
    charge_production,
    pack_rules,
)


def production_costs(system: System, totals: Floats, phase: int = 0) -> Floats:
    """One period's cost of each total output in `totals`, an array of any shape."""
    costs = np.array(totals, dtype=np.float64, order="C")
    multiplier, terms = system.demand.multipliers[phase], np.empty((1, TERM_COUNT))
    _charge_totals(pack_rules(system), multiplier, costs.reshape(-1), terms)
    return costs


def running_costs(system: System, after: State, rates: Floats) -> Floats:
    """(batch,) what production adds to a period, from a post-decision state."""
    nothing: tuple[Array, Array] = (
        np.zeros(len(rates), np.bool_),
        np.zeros(rates.shape, choice_type(system)),
    )
    done = apply_decisions(
        system, after._replace(countdown=0 * after.phases), CheckedDecisions(rates, *nothing)
    )
    return done.costs.sum(axis=1) - done.upkeep


def total_output(system: System, done: PostDecision) -> Floats:
    """(batch,) in the user's unit of output."""
    if not system.has_tables:
        return done.rates @ system.capacities * system.output_unit
    by_unit = enumerate(zip(done.rates.T, done.state.levels.T.astype(np.int64), strict=True))
    outputs = [in_states(system.table_of(unit).output, *own) for unit, own in by_unit]
    return np.sum(outputs, axis=0) * system.output_unit


def unavailable(system: System, state: State, done: PostDecision) -> Bools:
    """(batch,) whether a period has a shortage or downtime, whatever those cost. For a unit without
    a duty, whether it does not work once any repair has begun."""
    if not system.has_duty:
        return ~system.kinds[0].table.works[done.state.levels[:, 0].astype(np.int64)]
    chosen = CheckedDecisions(done.rates, done.visited, done.maintained)
    return np.asarray(
        apply_decisions(_penalised(system), state, chosen).costs[:, [PENALTY, DOWNTIME]].any(1)
    )


@lru_cache(maxsize=8)
def _penalised(system: System) -> System:
    return replace(system, demand=replace(system.demand, shortage_penalty=1, downtime_penalty=1))


def costs_as_found(
    system: System, working: Ints, capacity: Floats, phase: int = 0
) -> tuple[Floats, Floats]:
    """What a period costs before any rate is chosen, and what a visit adds to that beyond its setup
    and maintenance, given how many units work at its start (count,) and their capacity."""
    costs = np.zeros((2, len(working)))
    found = np.array(working, dtype=np.int64), np.array(capacity, dtype=np.float64)
    _charge_each_finding(pack_rules(system), system.demand.multipliers[phase], *found, costs)
    return costs[0], costs[1] - costs[0]


def failed_cost(system: System) -> float:
    """The cost per time unit of a system that is left failed."""
    nothing = np.zeros(1)
    production = [production_costs(system, nothing, phase)[0] for phase in range(system.phases)]
    down = costs_as_found(system, np.zeros(1, dtype=np.int64), nothing)[0][0]
    holding = system.stock.spares * system.stock.holding_cost
    return float(down + system.demand.shares @ production) / system.period + holding


def value_scale(system: System) -> float:
    """About how far optimal values can lie apart: the dearest visit and the wait for it. Not 0."""
    crew = system.visits.crew or system.units
    visits = -(-system.units // crew)
    visit = visits * system.visits.setup_cost + system.units * system.repair_costs.max()
    ends = np.array([0.0, system.capacity])
    production = np.ptp([production_costs(system, ends, phase) for phase in range(system.phases)])
    periods = visits * (system.planning_periods + 1 + system.visits.charge_shortage)
    periods += visits * system.longest_outage + system.units * system.stock.lead_periods
    downtime = (visits + system.units * system.stock.lead_periods) * system.demand.downtime_penalty
    production += system.stock.holding_cost * system.period
    if system.has_tables:
        # No repair need end a dear state, so its running cost may last a life.
        running = system.by_unit(lambda kind: np.ptp(kind.table.running_cost)).sum()
        visit += (running + production * system.labelled) * system.typical_life
    return max(float(visit + periods * production + downtime), 1e-100)


@kernel_using("dynamics")
def _charge_each_finding(
    packed: Array, multiplier: float, working: Ints, capacity: Floats, costs: Floats
) -> None:
    terms = np.empty((1, TERM_COUNT))
    for visit in (False, True):
        for row in range(len(working)):
            for term in range(TERM_COUNT):
                terms[0, term] = 0.0
            charge_as_found(packed[0], multiplier, working[row], capacity[row], visit, terms, 0)
            for term in range(TERM_COUNT):
                costs[int(visit), row] += terms[0, term]


@row_kernel("dynamics")
def _charge_totals(packed: Array, multiplier: float, totals: Floats, terms: Floats) -> None:
    for row in range(len(totals)):
        totals[row] = production_cost(packed[0], multiplier, totals[row], terms)


@helper
def production_cost(rules: Any, multiplier: float, total: float, terms: Floats) -> float:
    """One period's cost of a total output. `terms` (1, len(COST_TERMS)) is working memory."""
    for term in range(LOST_REVENUE, SURPLUS + 1):
        terms[0, term] = 0.0
    charge_production(rules, multiplier, total, terms, 0)
    return terms[0, LOST_REVENUE] + terms[0, PENALTY] + terms[0, SHORTFALL] + terms[0, SURPLUS]
