"""The translation between an agent's arrays and a policy's `States` and `Decisions`."""

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from cbmp_gym._system import CheckedDecisions, Decisions, States, System, decide
from cbmp_gym._utils import Array, Bools, Floats, InputError, Ints, kernel_using, row_kernel
from .actions import ActionLayout
from .dynamics import COST_TERMS, maintenance_stage, pack_rules
from .observations import observation_size, observe_batch
from .split import finish_rates

# Well above the rounding of a float32 action, and well below any rate step.
_SAME_RATE = 1e-6


class Encoding:
    """The spaces of an environment, and its own code for reading them, with no environment.

    Every method takes a batch. `lambda s: encoding.decode(s, act(encoding.observe(s)))` is a
    `Policy` that does exactly what `act` does in the environment.
    """

    def __init__(self, system: System, actions: str = "discrete", production: str = "split"):
        self.system = system
        self.actions = actions
        self.production = production
        self.layout = ActionLayout(system, actions, production)
        self.action_space = self.layout.space
        self.observation_space = spaces.Box(0.0, 1.0, (observation_size(system),), np.float32)
        self._rules = pack_rules(system)

    def observe(self, states: States) -> Floats:
        """Observations, (batch, size) float32."""
        levels, countdown, age = self._unpack(states)
        observations = np.empty((len(levels), *self.observation_space.shape), np.float32)
        observe_batch(self._rules, levels, countdown, age, observations)
        return observations

    def decode(self, states: States, actions: ArrayLike) -> Decisions:
        """The decisions that a batch of actions stands for."""
        levels, countdown, _ = self._unpack(states)
        chosen = self.layout.blank_decisions(len(levels))
        self.layout.read(actions, chosen)
        self._maintain(levels, countdown, chosen.schedule, chosen.maintain.copy())
        _finish_batch(self._rules, self.layout.coding, levels, chosen.rates)
        return Decisions(*chosen)

    def encode(self, states: States, decisions: Decisions | CheckedDecisions) -> Array:
        """The actions nearest to `decisions`. The masks allow them."""
        chosen = decide(self.system, lambda _: Decisions(*decisions), states)
        if self.layout.splits:
            preferred = chosen.rates * self.layout.full_rate
            levels = self._levels_after(states, chosen)
            _finish_batch(self._rules, self.layout.coding, levels, preferred)
            chosen = chosen._replace(rates=preferred)
        entries = self.layout.nearest_entries(chosen)
        if not self.layout.continuous:
            entries *= self._entries_that_matter(states)
        return self.layout.to_actions(entries)

    def expresses(self, states: States, actions: Array, chosen: CheckedDecisions) -> bool:
        """Whether the encoded `actions` run every working unit at the rate in `chosen`."""
        if not self.layout.rates:
            return True
        working = self._levels_after(states, chosen) < self.system.levels
        errors = np.abs(np.asarray(self.decode(states, actions).rates) - chosen.rates)
        return bool((errors[working] <= _SAME_RATE).all())

    def masks(self, states: States) -> Bools:
        """Which actions to allow, as MaskablePPO reads them. Only duplicates are removed."""
        if self.layout.continuous:
            raise InputError("Continuous actions have no masks. Use actions='discrete' or 'flat'.")
        return self.layout.to_masks(self._entries_that_matter(states))

    def _entries_that_matter(self, states: States) -> Bools:
        """(batch, entries), false where an entry is ignored whatever the others are."""
        levels, countdown, _ = self._unpack(states)
        layout = self.layout
        # The rules themselves tell: compare asking for nothing with asking for everything.
        never, always = np.zeros(len(levels), np.bool_), np.ones(len(levels), np.bool_)
        passive_countdown = countdown.copy()
        nothing, everything = np.zeros(levels.shape, np.bool_), np.ones(levels.shape, np.bool_)
        visit_due = self._maintain(levels.copy(), passive_countdown, never, nothing)
        may_visit = self._maintain(levels, countdown, always, everything)
        may_work = levels < self.system.levels
        if layout.splits:
            # A lone unit, or too few for the target, have no choice of split.
            working = may_work.sum(axis=1, keepdims=True)
            may_work &= (working > 1) & (working * layout.full_rate > layout.target)
        may_schedule = (countdown != passive_countdown) | (may_visit != visit_due)
        return np.hstack(
            [
                may_schedule[:, None][:, : layout.schedules],
                everything[:, : layout.maintains],
                may_work[:, : layout.rates],
            ]
        )

    def _levels_after(self, states: States, chosen: CheckedDecisions) -> Floats:
        levels, countdown, _ = self._unpack(states)
        self._maintain(levels, countdown, chosen.schedule, chosen.maintain.copy())
        return levels

    def _maintain(self, levels: Floats, countdown: Ints, schedule: Bools, maintain: Bools) -> Bools:
        """Run the maintenance stage in place, and return where there was a visit."""
        visited = np.empty(len(levels), dtype=np.bool_)
        costs = np.zeros((len(levels), len(COST_TERMS)))
        _maintain_batch(self._rules, levels, countdown, schedule, maintain, visited, costs)
        return visited

    def _unpack(self, states: States) -> tuple[Floats, Ints, Ints]:
        """Fresh levels, countdowns and ages, of shapes that are safe to give to a kernel."""
        wear = np.asarray(states.wear)
        countdown = np.array(states.countdown, dtype=np.int64)
        age = np.array(states.age, dtype=np.int64)
        units = self.system.units
        if wear.shape[1:] != (units,) or not countdown.shape == age.shape == wear.shape[:1]:
            raise InputError(
                f"The states have shapes {wear.shape}, {countdown.shape} and {age.shape}. "
                f"Give wear as (batch, {units}), and countdown and age as (batch,)."
            )
        return self.system.to_fractional_levels(wear), countdown, age


@row_kernel("dynamics")
def _maintain_batch(
    packed: Array,
    levels: Floats,
    countdown: Ints,
    schedule: Bools,
    maintain: Bools,
    visited: Bools,
    costs: Floats,
) -> None:
    rules = packed[0]
    for row in range(len(levels)):
        visited[row] = maintenance_stage(rules, levels, countdown, schedule, maintain, costs, row)


@kernel_using("split")
def _finish_batch(packed: Array, coding: Array, levels: Floats, rates: Floats) -> None:
    finish_rates(coding[0], float(packed[0].levels), levels, rates, np.empty(len(levels)))
