"""A batch of systems advanced one period at a time, behind every environment and `simulate`."""

from typing import Any

import numpy as np

from cbmp_gym._system import CheckedDecisions, GammaWear, States, System
from cbmp_gym._utils import (
    Array,
    Bools,
    Floats,
    InputError,
    Ints,
    inlined,
    local_copy,
    require_choice,
    row_kernel,
)
from .actions import ActionLayout, pack_coding
from .dynamics import (
    TERM_COUNT,
    Plant,
    charge_maintenance,
    maintenance_stage,
    pack_plant,
    pack_rules,
    production_stage,
)
from .observations import observation_size, observe, observe_row
from .plant_sampling import GammaSampler, TableSampler, move_demand
from .sampling import TABLE_BY_RATE, WearSampler, add_wear
from .split import finish_rates

WEAR_KINDS = ("grid", "continuous")
_inlining_the_rules = row_kernel(
    "dynamics", "observations", "sampling", "split", "cbmp_gym._system.wear"
)


class Stepper:
    """Copies of one system, which start new.

    It takes a policy's decisions or, given a `layout`, those that the layout read from actions.

    Attributes:
        levels: (batch, units) wear in levels, whole on the grid.
        countdown, age, phases: (batch,) as in `States`, where the last is `demand`.
        visited: (batch,) whether the last period had a visit.
        horizon: the periods in a run; None if it never ends.
    """

    def __init__(
        self, system: System, batch: int, wear: str = "grid", layout: ActionLayout | None = None
    ) -> None:
        self.system = system
        self.horizon = system.horizon_periods or None
        require_choice("wear", wear, WEAR_KINDS)
        self._sampler = _sampler_for(system, wear == "grid", layout)
        self._rules = pack_rules(system)
        self._coding = pack_coding() if layout is None else layout.coding
        # Only a guess, so that no kernel is compiled in vain.
        self._usual = system.units == 2 and bool(layout and layout.splits and not layout.continuous)
        self._noise = np.empty((batch, system.units))
        self._observation_shape = (batch, observation_size(system))
        self.levels = np.zeros((batch, system.units))
        self.countdown = np.zeros(batch, dtype=np.int64)
        self.age = np.zeros(batch, dtype=np.int64)
        self.phases = np.zeros(batch, dtype=np.int64)
        self.visited = np.zeros(batch, dtype=np.bool_)

    def keep_to_grid(self, layout: ActionLayout) -> None:
        """From now on, wear as the solver's model does."""
        self._sampler = _sampler_for(self.system, True, layout)

    def states(self) -> States:
        clocks = self.countdown.copy(), self.age.copy(), self.phases.copy()
        return States(self.system.to_wear(self.levels), *clocks)

    def seen(self) -> States:
        """What a policy is given."""
        return self.states()

    def observe(self) -> Floats:
        return observe(self.system, self.levels, self.countdown, self.age, self.phases)

    def observe_truth(self) -> Floats:
        """The observations as they are with no wear hidden."""
        return Stepper.observe(self)

    def renew(self, rows: Bools) -> None:
        """Put some rows back in the new state."""
        for part in (self.levels, self.countdown, self.age, self.phases, self.visited):
            part[rows] = 0

    def begin(self, rows: Bools | slice, rng: np.random.Generator) -> None:
        """Start the runs in some rows, once their states are set."""

    def step(
        self, chosen: CheckedDecisions, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """Run one period, overwriting `chosen` with what was carried out.

        Returns:
            Fresh observations (batch, size), rewards (batch,) and costs (batch, len(COST_TERMS)).
        """
        sampler, batch = self._sampler, len(self.age)
        rates, schedule, maintain, _ = chosen
        rewards = np.empty(batch)
        # With each term contiguous, the loops that charge it vectorise.
        by_term = np.zeros((TERM_COUNT, batch))
        state = self.levels, self.countdown, self.age, self.visited
        if type(sampler) is WearSampler:
            observations = np.empty(self._observation_shape, np.float32)
            sampler.draw(rng, self._noise)
            arguments = (
                self._rules,
                self._coding,
                sampler.law,
                sampler.beyond,
                sampler.guide,
                self._noise,
                (rates, schedule, maintain),
                state,
                (observations, rewards, by_term),
            )
            self._usual = self._usual and _run_usual_period(*arguments)
            if not self._usual:
                _run_period(*arguments)
            return observations, rewards, by_term.T
        assert not isinstance(sampler, WearSampler)
        plant = pack_plant(self.system, self.levels, self.phases)
        _first_half(self._rules, self._coding, plant, chosen[:3], state, rewards, by_term)
        sampler.wear(self.levels, rates, rng)
        move_demand(self.system.demand, self.phases, rng)
        _last_half(self._rules, plant, state, rewards, by_term)
        return Stepper.observe(self), rewards, by_term.T


def _sampler_for(
    system: System, on_grid: bool, layout: ActionLayout | None
) -> WearSampler | GammaSampler | TableSampler:
    """The first of these runs inside the period's kernel, which is quickest."""
    is_gamma = isinstance(system.kinds[0].wear, GammaWear)
    if not (on_grid or is_gamma):
        subject = system.name if system.uniform_wear else "A unit with a wear_matrix"
        raise InputError(f"{subject} wears in whole levels only. Leave wear at 'grid'.")
    if WearSampler.serves(system):
        return WearSampler(system, on_grid, layout is not None and not layout.continuous)
    return GammaSampler(system, on_grid) if is_gamma else TableSampler(system)


@_inlining_the_rules
def _first_half(
    rules: Array,
    coding: Array,
    plant: Plant,
    decisions: Any,
    state: Any,
    rewards: Floats,
    by_term: Floats,
) -> None:
    _settle_rows(rules[0], coding[0], plant, decisions, state, rewards, by_term.T)


@_inlining_the_rules
def _last_half(rules: Array, plant: Plant, state: Any, rewards: Floats, by_term: Floats) -> None:
    for row in range(len(rewards)):
        rewards[row] = _close_row(rules[0], plant, state, by_term.T, row)


@_inlining_the_rules
def _run_period(
    rules: Array,
    coding: Array,
    law: Array,
    beyond: Floats,
    guide: Ints,
    noise: Floats,
    decisions: Any,
    state: Any,
    outcome: Any,
) -> None:
    own_rules, own_coding, own_law = local_copy(rules[0]), local_copy(coding[0]), local_copy(law[0])
    _run_rows(own_rules, own_coding, own_law, beyond, guide, noise, decisions, state, outcome)


@_inlining_the_rules
def _run_usual_period(
    packed_rules: Array,
    packed_coding: Array,
    packed_law: Array,
    beyond: Floats,
    guide: Ints,
    noise: Floats,
    decisions: Any,
    state: Any,
    outcome: Any,
) -> bool:
    """`_run_period` with the flags and widths of the default load-sharing problem, or else False.

    Knowing them, the compiler drops the other branches and unrolls the loops over units.
    """
    rules = local_copy(packed_rules[0])
    coding = local_copy(packed_coding[0])
    law = local_copy(packed_law[0])
    by_unit = (state[0].shape[1], decisions[0].shape[1], decisions[2].shape[1], noise.shape[1])
    widths = (*by_unit, outcome[0].shape[1], len(outcome[2]))
    usual = rules.called and rules.chosen and rules.has_target and law.method == TABLE_BY_RATE
    unusual = rules.rebooked or rules.charge_shortage or rules.required or rules.horizon_periods
    if not usual or unusual or not coding.splits or coding.continuous:
        return False
    if widths != (2, 2, 2, 2, 7, TERM_COUNT):
        return False
    _run_rows(rules, coding, law, beyond, guide, noise, decisions, state, outcome)
    return True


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
    levels, countdown, age, _ = state
    observations, rewards, by_term = outcome
    _settle_rows(rules, coding, None, decisions, state, rewards, by_term.T)
    for row in range(len(levels)):
        add_wear(law, beyond, guide, float(rules.levels), levels, decisions[0], noise, row)
    for row in range(len(levels)):
        rewards[row] = _close_row(rules, None, state, by_term.T, row)
        observe_row(rules, levels, countdown, age, observations, row)


@inlined
def _settle_rows(
    rules: Any, coding: Any, plant: Plant, decisions: Any, state: Any, room: Floats, costs: Floats
) -> None:
    """All that comes before the wear. `room` (batch,) is working memory."""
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


@inlined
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
