"""The Lagrangian: a system whose costs also put a price on being unavailable, or on failures."""

from dataclasses import replace

from cbmp_gym._system import NOT_ALLOWED, Kind, System

_DEMAND_COSTS = "revenue", "shortage_penalty", "shortage_cost", "surplus_bonus", "downtime_penalty"


def priced(system: System, weight: float, down: float = 0.0, failure: float = 0.0) -> System:
    """Any policy's average cost there is `weight` times its cost here, plus `down` times the share
    of time that it is unavailable, plus `failure` times its failure rate."""
    costs = {name: weight * getattr(system.demand, name) for name in _DEMAND_COSTS}
    costs["shortage_penalty"] += down * (system.demand.target > 0)
    costs["downtime_penalty"] += down * system.period * (system.demand.required > 0)
    stopped = 0.0 if system.has_duty else down * system.period
    return replace(
        system,
        kinds=tuple(_priced_kind(kind, weight, stopped, failure) for kind in system.kinds),
        visits=replace(system.visits, setup_cost=weight * system.visits.setup_cost),
        demand=replace(system.demand, **costs),
        stock=replace(system.stock, holding_cost=weight * system.stock.holding_cost),
    )


def _priced_kind(kind: Kind, weight: float, stopped: float, failure: float) -> Kind:
    table = kind.table
    running = weight * table.running_cost + stopped * ~table.works
    repairs = weight * table.repair_cost
    if table.labels:
        running += failure * kind.failure_probabilities
    else:
        # In the long run, a worn unit is repaired exactly as often as it fails.
        repairs += failure * table.failed * (table.leads_to != NOT_ALLOWED)
    table = replace(table, running_cost=running, repair_cost=repairs)
    return replace(
        kind,
        preventive_cost=weight * kind.preventive_cost,
        corrective_cost=weight * kind.corrective_cost + failure,
        own_table=table if kind.own_table or stopped else None,
    )
