"""A period of a whole batch, as kernels: in one piece, or in halves around another sampler."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from cbmp_gym._utils import (
    WIDEST_TO_VECTORISE,
    Array,
    Floats,
    helper,
    keep_rolled,
    local_copy,
    row_kernel,
    specialised,
)
from .dynamics import TERM_COUNT, Plant, charge_maintenance, maintenance_stage, production_stage
from .observations import observe_row
from .sampling import add_wear
from .split import finish_rates

_RULES = "dynamics", "gamma_bands", "observations", "sampling", "split", "cbmp_gym._system.wear"


class Known(NamedTuple):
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


@helper
def _fold_in(known: Known, rules: Any, coding: Any, decisions: Any, levels: Floats) -> None:
    """Change nothing, but let the compiler see the constants."""
    rules.called, rules.chosen, rules.rebooked = known.called, known.chosen, known.rebooked
    rules.charge_shortage, rules.has_target = known.charge_shortage, known.has_target
    rules.required *= known.required
    rules.horizon_periods *= known.horizon_periods
    coding.splits, coding.continuous = known.splits, known.continuous
    widths, units = (levels.shape[1], decisions[0].shape[1], decisions[2].shape[1]), known.units
    assert widths == (units, units, units)


@functools.cache
def whole_period(known: Known | None) -> Callable[..., None]:
    def run_period(
        packed_rules: Array,
        packed_coding: Array,
        packed_law: Array,
        tables: Any,
        noise: Floats,
        decisions: Any,
        state: Any,
        outcome: Any,
    ) -> None:
        rules, coding = local_copy(packed_rules[0]), local_copy(packed_coding[0])
        law, (levels, countdown, age, _) = local_copy(packed_law[0]), state
        room, observations, rewards, by_term = outcome
        if known is not None:
            _fold_in(known, rules, coding, decisions, levels)
            law.method = known.method
            assert (noise.shape[1], observations.shape[1]) == (known.units, known.observed)
        _settle_rows(rules, coding, None, decisions, state, room, by_term.T)
        arrays = levels, decisions[0], noise, room[0]
        add_wear(law, tables, float(rules.levels), arrays, known is not None)
        for row in range(len(levels)):
            rewards[row] = _close_row(rules, None, state, by_term.T, row)
        for row in range(len(levels)):
            if observations.shape[1] > WIDEST_TO_VECTORISE:
                keep_rolled()
            observe_row(rules, levels, countdown, age, observations, observations.shape[1], row)

    return specialised(run_period, known, *_RULES)


@functools.cache
def first_half(known: Known | None) -> Callable[..., None]:
    def settle_period(
        packed_rules: Array,
        packed_coding: Array,
        plant: Plant,
        decisions: Any,
        state: Any,
        room: Floats,
        by_term: Floats,
    ) -> None:
        rules, coding = local_copy(packed_rules[0]), local_copy(packed_coding[0])
        if known is not None:
            _fold_in(known, rules, coding, decisions, state[0])
        _settle_rows(rules, coding, plant, decisions, state, room, by_term.T)

    return specialised(settle_period, known, *_RULES)


@row_kernel(*_RULES)
def last_half(rules: Array, plant: Plant, state: Any, rewards: Floats, by_term: Floats) -> None:
    own = local_copy(rules[0])
    for row in range(len(rewards)):
        rewards[row] = _close_row(own, plant, state, by_term.T, row)


@helper
def _settle_rows(
    rules: Any, coding: Any, plant: Plant, decisions: Any, state: Any, room: Floats, costs: Floats
) -> None:
    """All that comes before the wear. `room` (2, batch) is working memory."""
    rates, schedule, maintain = decisions
    levels, countdown, _, visited = state
    # A short loop for each stage lets the processor overlap many rows; one long loop is slower.
    for row in range(len(levels)):
        visited[row] = maintenance_stage(
            rules, plant, levels, countdown, schedule, maintain, costs, row
        )
    finish_rates(coding, plant, float(rules.levels), levels, rates, room)
    for row in range(len(levels)):
        production_stage(rules, plant, levels, rates, costs, row)


@helper
def _close_row(rules: Any, plant: Plant, state: Any, costs: Floats, row: int) -> float:
    """All that comes after the wear. Returns the reward."""
    levels, _, age, visited = state
    age[row] = age[row] * (1 - visited[row]) + 1
    if rules.horizon_periods and age[row] == rules.horizon_periods:
        charge_maintenance(rules, plant, 0, levels[row, 0], costs, row)
    reward = 0.0
    for term in range(TERM_COUNT):
        reward -= costs[row, term]
    return reward
