"""The translation between an agent's arrays and a policy's `States` and `Decisions`."""

import numpy as np
from numpy.typing import ArrayLike

from cbmp_gym._system import (
    NOT_ALLOWED,
    CheckedDecisions,
    Decisions,
    State,
    States,
    System,
    decide,
    state_of,
)
from cbmp_gym._utils import Array, Bools, Floats, InputError
from .actions import ActionLayout
from .dynamics import apply_decisions
from .observations import Observer, observation_space
from .split import split_rates

# Well above the rounding of a float32 action, and well below any rate step.
_SAME_RATE = 1e-6


class Encoding:
    """The spaces of an environment, and its own code for reading them, with no environment.

    Every method takes a batch. `lambda s: encoding.decode(s, act(encoding.observe(s)))` is a
    `Policy` that does exactly what `act` does in the environment.
    """

    def __init__(
        self,
        system: System,
        actions: str = "discrete",
        production: str = "split",
        observation: str = "reading",
    ) -> None:
        self.system = system
        self.actions = actions
        self.production = production
        self.observation = observation
        self.layout, self.observer = (
            ActionLayout(system, actions, production),
            Observer(system, observation),
        )
        self.action_space = self.layout.space
        self.observation_space = observation_space(system, self.observer.size)

    def observe(self, states: States) -> Floats:
        """Observations, (batch, size) float32."""
        return self.observer.observe(lambda: states, self._unpack(states))

    def decode(self, states: States, actions: ArrayLike) -> Decisions:
        """The decisions that a batch of actions stands for."""
        unpacked = self._unpack(states)
        chosen = self.layout.blank_decisions(len(unpacked.levels))
        self.layout.read(actions, chosen)
        return Decisions(*self._finished(unpacked, chosen)[1])

    def encode(self, states: States, decisions: Decisions | CheckedDecisions) -> Array:
        """The actions nearest to `decisions`. The masks allow them."""
        given = Decisions(decisions[0], decisions[1], decisions[2], decisions.inspect)
        chosen = decide(self.system, lambda _: given, states)
        if self.layout.splits:
            chosen = chosen._replace(rates=chosen.rates * self.layout.full_rate)
        finished = self._finished(self._unpack(states), chosen)[1]
        chosen = finished if self.layout.splits else finished._replace(rates=chosen.rates)
        entries = self.layout.nearest_entries(chosen)
        if not self.layout.continuous:
            entries *= self._entries_that_matter(states)
        return self.layout.to_actions(entries)

    def expresses(self, states: States, actions: Array, chosen: CheckedDecisions) -> bool:
        """Whether the encoded `actions` run every working unit at the rate in `chosen`."""
        if not self.layout.rates:
            return True
        levels = self._finished(self._unpack(states), chosen)[0]
        working = self._runs(levels) & (self.system.unit_steps > 0)
        errors = np.abs(np.asarray(self.decode(states, actions).rates) - chosen.rates)
        return bool((errors[working] <= _SAME_RATE).all())

    def masks(self, states: States) -> Bools:
        """Which actions to allow, as MaskablePPO reads them. Only duplicates are removed."""
        if self.layout.continuous:
            raise InputError("Continuous actions have no masks. Use actions='discrete' or 'flat'.")
        repairs = None
        if self.system.has_tables and self.layout.maintains:
            state, tables = self._unpack(states), [kind.table for kind in self.system.kinds]
            # A first column stands for no repair.
            by_kind = [np.pad(table.leads_to.T, ((0, 0), (1, 0))) for table in tables]
            repairs = self._look_up(by_kind, state.levels) != NOT_ALLOWED
            if self.system.stock.limited:
                spare = np.hstack([(False, *tables[kind].spare) for kind in self.system.kind_of])
                repairs &= ~np.outer(self.system.stock.on_hand(state.orders) == 0, spare)
        return self.layout.to_masks(self._entries_that_matter(states), repairs)

    def _look_up(self, by_kind: list[Array], levels: Array) -> Array:
        """The units' rows of their kinds' (states, ...), side by side."""
        own = zip(self.system.kind_of, levels.astype(np.int64).T, strict=True)
        return np.column_stack([by_kind[kind][states] for kind, states in own])

    def _runs(self, levels: Floats) -> Bools:
        if not self.system.has_tables:
            return levels < self.system.levels
        return self._look_up([kind.table.runs for kind in self.system.kinds], levels)

    def _entries_that_matter(self, states: States) -> Bools:
        """(batch, entries), false where an entry is ignored whatever the others are."""
        system, layout, state = self.system, self.layout, self._unpack(states)
        levels, phases = state.levels, state.phases
        # The rules themselves tell: compare asking for nothing with asking for a visit.
        nothing = layout.blank_decisions(len(levels))
        everything = nothing._replace(
            schedule=~nothing.schedule, maintain=np.ones_like(nothing.maintain)
        )
        passive, active = (apply_decisions(system, state, asked) for asked in (nothing, everything))
        # Where a repair itself makes the visit, another than the first may still be possible.
        may_visit = active.visited | (system.visits.chosen and not system.visits.called)
        may_work = self._runs(levels)
        may_maintain = np.broadcast_to(may_visit[:, None], levels.shape)
        may_work |= may_maintain
        if layout.splits:
            # A lone unit, or too few for the target, have no choice of split.
            spare = may_work @ system.capacities - system.demand.targets[phases]
            steps = (spare + system.target_tolerance) * system.rate_steps
            may_work &= ((may_work.sum(axis=1) > 1) & (steps >= system.capacities.min()))[:, None]
        may_schedule = active.state.countdown != passive.state.countdown
        may_schedule |= may_visit != passive.visited
        return np.hstack(
            [
                may_schedule[:, None][:, : layout.schedules],
                may_maintain[:, : layout.maintains],
                may_work[:, : layout.rates],
            ]
        )

    def _finished(self, state: State, chosen: CheckedDecisions) -> tuple[Floats, CheckedDecisions]:
        """The levels after maintenance, and `chosen` with its rates split and within the crew."""
        # The rates are not yet shares, so the rules are not given them.
        done = apply_decisions(
            self.system, state, chosen._replace(rates=np.zeros(chosen.rates.shape))
        )
        split_rates(self.system, self.layout.coding, done.state, rates := chosen.rates.copy())
        limited = self.system.visits.crew or self.system.has_tables
        maintain = done.maintained if limited else chosen.maintain
        return done.state.levels, chosen._replace(rates=rates, maintain=maintain)

    def _unpack(self, states: States) -> State:
        """A fresh record, which is safe to give to a kernel."""
        wear = np.asarray(states.wear)
        countdown = np.array(states.countdown, dtype=np.int64)
        age = np.array(states.age, dtype=np.int64)
        units = self.system.units
        if wear.shape[1:] != (units,) or not countdown.shape == age.shape == wear.shape[:1]:
            raise InputError(
                f"The states have shapes {wear.shape}, {countdown.shape} and {age.shape}. "
                f"Give wear as (batch, {units}), and countdown and age as (batch,)."
            )
        levels = self.system.to_fractional_levels(wear)
        # Rounding must not move wear on the grid off its level, or it would break a crew's ties.
        whole = levels.round()
        levels = np.where(self.system.to_wear(whole) == wear, whole, levels)
        return state_of(self.system, states, levels)
