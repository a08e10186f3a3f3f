"""A batch of systems advanced one period at a time, behind every environment and `simulate`."""

from typing import Any

import numpy as np

from cbmp_gym._system import CheckedDecisions, States, System, deliver, states_of
from cbmp_gym._utils import MANY_ROWS, Bools, Floats, Ints, require_choice, worth_specialising
from .actions import ActionLayout, Order, pack_coding
from .draws import move_demand
from .dynamics import all_terms, apply_decisions, pack_plant, pack_rules
from .observations import observation_size, pack_shown, plain_observer, show_stock
from .period import Specialisation, period_kernel
from .sampling import Sampler

WEAR_KINDS = ("grid", "continuous")


class Stepper:
    """Copies of one system, which start new.

    It takes a policy's decisions or, given a `layout`, those that the layout read from actions.

    Attributes:
        state: Its arrays change in place. `levels`, `countdown`, `age` and `phases` are its parts.
        visited: (batch,) whether the last period had a visit.
        order: That in memory of `levels`, and the best for the decisions.
        horizon: the periods in a run; None if it never ends.
        past: The memories of its policies, if it keeps any.
    """

    past: Any = None

    def __init__(
        self, system: System, batch: int, wear: str = "grid", layout: ActionLayout | None = None
    ) -> None:
        self.system = system
        self.horizon = system.horizon_periods or None
        require_choice("wear", wear, WEAR_KINDS)
        # Without actions there is a policy, which takes longer than the period does.
        self._many = layout is not None and batch >= MANY_ROWS
        self._rates_on_grid = layout is not None and not layout.continuous
        self._sampler = Sampler(system, batch, wear == "grid", self._rates_on_grid, self._many)
        self._rules = pack_rules(system)
        self._coding = pack_coding() if layout is None else layout.coding
        self._terms, self._shown_parts = len(all_terms(system)), pack_shown(system)
        self._room = np.empty((2, batch))
        self._observe = plain_observer(system)
        self._observation_shape = (batch, observation_size(system))
        # Specialised loops take a vector of rows at a time, so each unit's entries lie together.
        by_unit = layout and worth_specialising(batch, system.units) and not system.inspects
        self.order: Order = "F" if by_unit else "C"
        start = system.start(batch)
        self.state = start._replace(levels=np.asarray(start.levels, order=self.order))
        self.levels, self.countdown, self.age, self.phases, _ = self.state
        self.visited = np.zeros(batch, dtype=np.bool_)
        self._known = self._structure(layout)
        self._plant = pack_plant(system, self.state)
        self._demand_changes = system.phases > 1 or system.demand.transitions is not None

    def _structure(self, layout: ActionLayout | None) -> Specialisation | None:
        if layout is None or self.order == "C":
            return None
        rules = self._rules[0]
        flags = {
            name: int(rules[name] != 0)
            for name in Specialisation._fields
            if name in rules.dtype.names
        }
        return Specialisation(
            **flags,
            splits=int(layout.splits),
            continuous=int(layout.continuous),
            method=self._sampler.method,
            units=self.system.units,
            observed=self._observation_shape[1],
        )

    def keep_to_grid(self, layout: ActionLayout) -> None:
        """From now on, wear as the solver's model does."""
        self._sampler = Sampler(self.system, len(self.age), True, self._rates_on_grid, self._many)
        self._known = self._structure(layout)

    def states(self) -> States:
        return states_of(self.system, self.state)

    def seen(self) -> States:
        """What a policy is given."""
        return self.states()

    def observe(self) -> Floats:
        return self._observe(self.state)

    def observe_truth(self) -> Floats:
        """The observations as they are with no wear hidden."""
        return Stepper.observe(self)

    def renew(self, rows: Bools) -> None:
        """Put some rows back in the new state."""
        self.levels[rows] = self.system.start_levels
        for part in (*self.state[1:], self.visited):
            part[rows] = 0

    def begin(self, rows: Bools | slice, rng: np.random.Generator) -> None:
        """Start the runs in some rows, once their states are set."""

    def step(
        self, chosen: CheckedDecisions, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """Run one period, overwriting `chosen` with what was carried out.

        Returns:
            Fresh observations (batch, size), rewards (batch,) and costs (batch, terms).
        """
        system, sampler, batch = self.system, self._sampler, len(self.age)
        plant, wear = self._plant, sampler.draw(rng, lambda: self._working(chosen))
        if self._demand_changes:
            plant = pack_plant(system, self.state)
            move_demand(system.demand, self.phases, rng)
        observations, rewards = np.empty(self._observation_shape, np.float32), np.empty(batch)
        # Each term is contiguous. Padding keeps a row's terms from competing for one cache set.
        by_term = np.zeros((self._terms, batch + 8 * self._many))
        period_kernel(self._known)(
            self._rules,
            self._coding,
            sampler.law,
            plant,
            wear,
            self._shown_parts,
            sampler.noise,
            chosen[:3],
            (self.levels, self.countdown, self.age, self.phases, self.visited),
            (self._room, observations, rewards, by_term),
        )
        if system.stock.lead_periods:
            deliver(self.state.orders)
            show_stock(system, self.state.orders, observations)
        return observations, rewards, by_term.T[:batch] if self._many else by_term.T

    def _working(self, chosen: CheckedDecisions) -> Ints:
        done = apply_decisions(self.system, self.state, chosen)
        return np.count_nonzero(done.state.levels < self.system.levels, axis=1)
