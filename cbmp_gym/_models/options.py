"""Shocks, running costs, overhauls, repair times and spares. They only fill in a unit's tables."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from cbmp_gym._system import NO_LIMIT, NOT_ALLOWED, Job, Kind, MatrixWear, Stock, along_life
from cbmp_gym._utils import InputError, NonNegative, Positive, Whole
from .lists import OPTIONAL, NonNegativeEach, whole_periods

Amount = Annotated[NonNegative, OPTIONAL]
Amounts = Annotated[NonNegativeEach, OPTIONAL]
Spares = Annotated[Annotated[Whole, Field(le=1_000_000)] | None, OPTIONAL]
LeadTime = Annotated[Positive | None, OPTIONAL]

_TIMES = "preventive_time", "corrective_time", "overhaul_time"
# For each option of a unit, how many lists deep its value is.
OPTIONS = dict.fromkeys(("shock_rate", "running_cost", "overhaul_cost", "overhaul_restoration"), 0)
OPTIONS |= dict.fromkeys(_TIMES, 0) | {"shock_curve": 1, "running_cost_curve": 1}
_LONGEST_WAIT, _MOST_STATES = 10_000, 2_000_000


def options_with_tables(problem: Any) -> list[str]:
    """The parameters in use that a wear law and two prices cannot stand for."""
    given = [name for name in ("running_cost", *_TIMES) if np.any(getattr(problem, name, 0))]
    return given + [x for x in ("overhaul_cost", "spares") if getattr(problem, x, None) is not None]


def with_shocks(kind: Kind, values: dict[str, Any], period: float) -> Kind:
    hazards = [values["shock_rate"] * period * factor for factor in values["shock_curve"]]
    if not any(hazards):
        return kind
    law = replace(kind.wear, shocks=tuple(hazards if len(set(hazards)) > 1 else hazards[:1]))
    return replace(kind, wear=law.absorbing_shocks() if isinstance(law, MatrixWear) else law)


def with_table(
    kind: Kind, values: dict[str, Any], named: Callable[[str], str], period: float, kinds: int
) -> Kind:
    """`kinds` is how many different units the problem has."""
    top, cost = kind.wear.levels, values.get("overhaul_cost")
    times = [whole_periods(named(x), values.get(x, 0), period, _LONGEST_WAIT) for x in _TIMES]
    if kinds * ((top + 1) * (1 + times[2]) + max(times)) > _MOST_STATES:
        raise InputError(
            f"The different units would have over {_MOST_STATES:,} states between them. Lower "
            "levels or the repair times, or make more units alike."
        )
    levels, prices = np.arange(top + 1), (kind.preventive_cost, kind.corrective_cost)
    jobs = [Job.replacement(top, prices, (times[0], times[1]))]
    if cost is not None:
        if (share := values["overhaul_restoration"]) > 1:
            raise InputError(
                f"{named('overhaul_restoration')} is {share:g}. Give the share of the wear that an "
                "overhaul removes, from 0 to 1."
            )
        # A product that should be whole must not round to just below.
        restored = np.append((levels - np.floor(share * levels + 1e-9))[:-1], NOT_ALLOWED)
        by_level = np.full(top + 1, cost), restored.astype(np.int64), np.full(top + 1, times[2])
        jobs.append(Job("overhaul", ("overhaul", "overhaul"), False, *by_level))
    elif times[2]:
        raise InputError("overhaul_time needs overhauls. Set overhaul_cost too.")
    running = values["running_cost"] * along_life(values["running_cost_curve"], levels, top)
    return replace(kind, own_table=kind.table_with(running * period, jobs))


def stock_of(problem: Any) -> Stock:
    if getattr(problem, "spares", None) is None:
        for name in (x for x in ("lead_time", "holding_cost") if getattr(problem, x, None)):
            raise InputError(f"{name} needs a limited stock. Set spares too.")
        return NO_LIMIT
    period = problem.period
    lead = whole_periods("lead_time", problem.lead_time or period, period, _LONGEST_WAIT)
    return Stock(problem.spares, lead, problem.holding_cost)
