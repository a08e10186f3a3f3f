"""What the studies measure in a cell: the exact statistics, and what each paper adds to them."""

from typing import Any

import numpy as np

from cbmp_agents import DeterministicTheory
from cbmp_agents._baselines import with_wear_margin
from cbmp_exact import Statistics, statistics
from cbmp_experiments._sweep import Subject
from cbmp_gym import Policy, States
from cbmp_gym._models import LoadSharing, SingleUnit
from cbmp_gym._system import System, decide
from .equal_load import EQUAL_LOAD, equal_load_as


def measure(subject: Subject) -> dict[str, Any]:
    """The cell's options may fix the `margin` of `wear-margin`, or name a reading of equal load."""
    problem, options = subject.problem, subject.cell.options
    policy: Policy
    if "margin" in options:
        policy = with_wear_margin(problem.system, int(problem.system.to_levels(options["margin"])))
    elif EQUAL_LOAD in options:
        policy = equal_load_as(problem.system, options[EQUAL_LOAD])
    else:
        policy = subject.policy

    found = statistics(problem, policy)
    values = {**options, **getattr(policy, "tuned", {}), **found.summary()}
    terms = values.pop("terms")
    if isinstance(problem, SingleUnit):
        values |= _of_single_unit(problem, found)
    elif isinstance(problem, LoadSharing):
        values |= _of_two_units(problem.system, policy, found)
    return values | terms


def _of_single_unit(problem: SingleUnit, found: Statistics) -> dict[str, float]:
    assert found.production is not None
    return {
        "profit": problem.revenue * problem.horizon - found.cost,
        "maintenance_cost": found.terms["preventive"] + found.terms["corrective"],
        "cost_per_time": found.cost / problem.horizon,
        "mean_rate": found.production / problem.horizon,
        "efficient_rate": DeterministicTheory(problem).efficient_rate,
    }


def _of_two_units(system: System, policy: Policy, found: Statistics) -> dict[str, Any]:
    """The mean difference in wear, and the decisions in the states that the paper quotes."""
    wear = system.to_wear(np.arange(system.levels + 1))
    visit = np.full(len(wear), min(system.planning_periods, 1))
    beside_90 = States(np.column_stack([np.full_like(wear, 90), wear]), visit, 0 * visit)
    joins = wear[decide(system, policy, beside_90).maintain[:, 1]]
    idle = np.zeros(1, dtype=np.int64)
    rates = decide(system, policy, States(np.array([[10.0, 70.0]]), idle, idle)).rates[0]
    states, probabilities, _ = found.distribution
    return {
        "wear_gap": float((np.ptp(states.wear, axis=1) * probabilities).sum()),
        "joins_90_from": float(joins[0]) if len(joins) else None,
        "rate_of_10_beside_70": float(rates[0]),
        "rate_of_70_beside_10": float(rates[1]),
    }
