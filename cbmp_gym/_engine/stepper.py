"""A batch of systems advanced one period at a time, behind every environment and `simulate`."""

from typing import Any

import numpy as np

from cbmp_gym._system import CheckedDecisions, States, System
from cbmp_gym._utils import Array, Bools, Floats, Ints, inlined, local_copy, row_kernel
from .actions import ActionLayout, pack_coding
from .dynamics import (
    COST_TERMS,
    charge_maintenance,
    maintenance_stage,
    pack_rules,
    production_stage,
)
from .observations import observation_size, observe_batch, observe_row
from .sampling import TABLE_BY_RATE, WearSampler, add_wear
from .split import finish_rates

_TERM_COUNT = len(COST_TERMS)
_inlining_the_rules = row_kernel(
    "dynamics", "observations", "sampling", "split", "cbmp_gym._system.wear"
)


class Stepper:
    """Copies of one system, which start new.

    It takes a policy's decisions or, given a `layout`, those that the layout read from actions.

    Attributes:
        levels: (batch, units) wear in levels, whole on the grid.
        countdown, age: (batch,) as in `States`.
        visited: (batch,) whether the last period had a visit.
        horizon: the periods in a run; None if it never ends.
    """

    def __init__(
        self, system: System, batch: int, wear: str = "grid", layout: ActionLayout | None = None
    ) -> None:
        self.system = system
        self.horizon = system.horizon_periods or None
        self._sampler = WearSampler(system, wear, layout is not None and not layout.continuous)
        self._rules = pack_rules(system)
        self._coding = pack_coding() if layout is None else layout.coding
        self._noise = np.empty((batch, system.units))
        self._observation_shape = (batch, observation_size(system))
        self.levels = np.zeros((batch, system.units))
        self.countdown = np.zeros(batch, dtype=np.int64)
        self.age = np.zeros(batch, dtype=np.int64)
        self.visited = np.zeros(batch, dtype=np.bool_)

    def keep_to_grid(self, layout: ActionLayout) -> None:
        """From now on, wear as the solver's model does."""
        self._sampler = WearSampler(self.system, "grid", not layout.continuous)

    def states(self) -> States:
        return States(self.system.to_wear(self.levels), self.countdown.copy(), self.age.copy())

    def observe(self) -> Floats:
        observations = np.empty(self._observation_shape, np.float32)
        observe_batch(self._rules, self.levels, self.countdown, self.age, observations)
        return observations

    def renew(self, rows: Bools) -> None:
        """Put some rows back in the new state."""
        for part in (self.levels, self.countdown, self.age, self.visited):
            part[rows] = 0

    def step(
        self, chosen: CheckedDecisions, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """Run one period, overwriting `chosen` with what was carried out.

        Returns:
            Fresh observations (batch, size), rewards (batch,) and costs (batch, len(COST_TERMS)).
        """
        sampler, batch = self._sampler, len(self.age)
        rates, schedule, maintain = chosen
        observations = np.empty(self._observation_shape, np.float32)
        rewards = np.empty(batch)
        # With each term contiguous, the loops that charge it vectorise.
        by_term = np.zeros((_TERM_COUNT, batch))
        sampler.draw(rng, self._noise)
        _run_period(
            self._rules,
            self._coding,
            sampler.law,
            sampler.beyond,
            sampler.guide,
            self._noise,
            (rates, schedule, maintain),
            (self.levels, self.countdown, self.age, self.visited),
            (observations, rewards, by_term),
        )
        if sampler.outside_kernel:
            sampler.add_untabled_wear(self.levels, self._noise)
            observations = self.observe()
        return observations, rewards, by_term.T


@_inlining_the_rules
def _run_period(
    packed_rules: Array,
    packed_coding: Array,
    packed_law: Array,
    beyond: Floats,
    guide: Ints,
    noise: Floats,
    decisions: Any,
    state: Any,
    outcome: Any,
) -> None:
    rules = local_copy(packed_rules[0])
    coding = local_copy(packed_coding[0])
    law = local_copy(packed_law[0])
    by_unit = (state[0].shape[1], decisions[0].shape[1], decisions[2].shape[1], noise.shape[1])
    widths = (*by_unit, outcome[0].shape[1], len(outcome[2]))
    usual = rules.called and rules.chosen and rules.has_target and law.method == TABLE_BY_RATE
    unusual = rules.rebooked or rules.charge_shortage or rules.required or rules.horizon_periods
    # The same call twice: in the first the compiler knows the default load-sharing problem's
    # flags and widths, so it drops the other branches and unrolls the loops over units.
    if (
        usual
        and not unusual
        and coding.splits
        and not coding.continuous
        and widths == (2, 2, 2, 2, 7, _TERM_COUNT)
    ):
        _run_rows(rules, coding, law, beyond, guide, noise, decisions, state, outcome)
    else:
        _run_rows(rules, coding, law, beyond, guide, noise, decisions, state, outcome)


@inlined
def _run_rows(
    rules: Any,
    coding: Any,
    law: Any,
    beyond: Floats,
    guide: Ints,
    noise: Floats,
    decisions: Any,
    state: Any,
    outcome: Any,
) -> None:
    rates, schedule, maintain = decisions
    levels, countdown, age, visited = state
    observations, rewards, by_term = outcome
    costs, failed = by_term.T, float(rules.levels)
    # A short loop for each stage lets the processor overlap many rows; one long loop is slower.
    for row in range(len(levels)):
        visited[row] = maintenance_stage(rules, levels, countdown, schedule, maintain, costs, row)
    # The rewards are written last, so until then they serve as working memory.
    finish_rates(coding, failed, levels, rates, rewards)
    for row in range(len(levels)):
        production_stage(rules, levels, rates, costs, row)
    for row in range(len(levels)):
        add_wear(law, beyond, guide, failed, levels, rates, noise, row)
    for row in range(len(levels)):
        age[row] = age[row] * (1 - visited[row]) + 1
        if rules.horizon_periods and age[row] == rules.horizon_periods:
            charge_maintenance(rules, levels[row, 0], costs, row)
        reward = 0.0
        for term in range(_TERM_COUNT):
            reward -= costs[row, term]
        rewards[row] = reward
        observe_row(rules, levels, countdown, age, observations, row)
