"""A period of a whole batch, as one kernel."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from cbmp_gym._utils import Array, Floats, helper, local_copy, specialised
from .dynamics import (
    TERM_COUNT,
    Plant,
    charge_maintenance,
    maintenance_stage,
    own_terms,
    production_stage,
    tables_of,
)
from .observations import observe_rows
from .sampling import add_wear
from .split import finish_rates

_RULES = "dynamics", "gamma_bands", "observations", "sampling", "split", "cbmp_gym._system.wear"


class Specialisation(NamedTuple):
    """What decides the branches and loops of a period, for kernels that are compiled apart.

    The flags say whether the entry of that name is set, in the rules or else in the coding.

    Attributes:
        method: The sampler's.
        observed: The size of an observation.
    """

    called: int
    chosen: int
    rebooked: int
    charge_shortage: int
    has_target: int
    required: int
    horizon_periods: int
    splits: int
    continuous: int
    method: int
    units: int
    observed: int


@functools.cache
def period_kernel(known: Specialisation | None) -> Callable[..., None]:
    def run_period(
        packed_rules: Array,
        packed_coding: Array,
        packed_law: Array,
        plant: Plant,
        wear: Any,
        shown: Any,
        noise: Floats,
        decisions: Any,
        state: Any,
        outcome: Any,
    ) -> None:
        """`state` has the demand's next phases, and `plant` this period's multipliers."""
        rules, coding = local_copy(packed_rules[0]), local_copy(packed_coding[0])
        law, (rates, schedule, maintain) = local_copy(packed_law[0]), decisions
        levels, countdown, age, phases, visited = state
        room, observations, rewards, by_term = outcome
        costs, failed = by_term.T, float(rules.levels)
        if known is not None:
            # This changes nothing, but lets the compiler see the constants.
            rules.called, rules.chosen, rules.rebooked = known.called, known.chosen, known.rebooked
            rules.charge_shortage, rules.has_target = known.charge_shortage, known.has_target
            rules.required *= known.required
            rules.horizon_periods *= known.horizon_periods
            coding.splits, coding.continuous = known.splits, known.continuous
            law.method, units = known.method, known.units
            widths = levels.shape[1], rates.shape[1], maintain.shape[1], noise.shape[1]
            assert widths == (units, units, units, units)
            assert observations.shape[1] == known.observed
        # A short loop for each stage lets the processor overlap many rows; one long loop is slower.
        for row in range(len(levels)):
            visited[row] = maintenance_stage(
                rules, plant, levels, countdown, schedule, maintain, costs, row
            )
        finish_rates(coding, plant, failed, levels, rates, room)
        for row in range(len(levels)):
            production_stage(rules, plant, levels, rates, costs, row)
        add_wear(law, wear, failed, (levels, rates, noise, room[0]), known is not None)
        for row in range(len(levels)):
            age[row] = age[row] * (1 - visited[row]) + 1
            if rules.horizon_periods and age[row] == rules.horizon_periods:
                charge_maintenance(rules, plant, 0, levels[row, 0], costs, row)
            rewards[row] = _reward(plant, costs, row)
        observe_rows(rules, shown, levels, countdown, age, phases, observations)

    return specialised(run_period, known, *_RULES)


@helper
def _reward(plant: Plant, costs: Floats, row: int) -> float:
    reward = 0.0
    for term in range(TERM_COUNT):
        reward -= costs[row, term]
    return reward - own_terms(tables_of(plant, None), costs, row, 0.0)
