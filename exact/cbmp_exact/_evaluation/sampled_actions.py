"""What a policy that samples discrete actions may do, and with what chance.

An action is some flags (schedule, maintain) and some rate entries. The flags alone decide the state
after maintenance, and the rates depend on that state only through which units have failed and the
demand. So the rules run once for each combination of flags, and not for each action.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from cbmp_exact._utils import NotTabularError
from cbmp_gym import States
from cbmp_gym._engine import Encoding, apply_decisions, production_costs, running_costs
from cbmp_gym._system import State, System, states_of, traits_of
from cbmp_gym._utils import Bools, Floats, Ints


class SamplingPolicy(Protocol):
    encoding: Encoding

    def action_probabilities(self, states: States) -> Floats:
        """(batch, actions) the chance of each action, numbered as flat actions are."""


class Branch(NamedTuple):
    """One combination of flags, in the rows of one phase that it leaves with the same failed units.

    Attributes:
        after: Their post-decision states.
        rates: (options, units) the distinct rates that may follow.
        probabilities: (rows, options) of these flags together with those rates.
        cost: (rows,) the period's cost, weighted by the chances and summed.
        maintained: (rows, units).
    """

    rows: Ints
    after: State
    rates: Floats
    probabilities: Floats
    cost: Floats
    maintained: Bools


class Branching(Protocol):
    @property
    def actions(self) -> int:
        """The most that one state can have."""

    def of(self, state: State) -> Iterator[Branch]: ...


class Branches:
    """Attributes:
    flags, rate_actions: How many combinations each part of an action has.
    """

    def __init__(self, system: System, policy: SamplingPolicy) -> None:
        traits_of(policy).require_fit(system)
        if policy.encoding.system.visits.crew != system.visits.crew:
            raise NotTabularError(
                "A sampling agent has an exact cost only with the crew of its own environment. "
                "Use method='simulation'."
            )
        self._system, self._policy, self._layout = system, policy, policy.encoding.layout
        self._flag_count = self._layout.schedules + self._layout.maintains
        self._flag_sizes = tuple(self._layout.sizes[: self._flag_count].tolist())
        self.flags = math.prod(self._flag_sizes)
        self.rate_actions = math.prod(self._layout.sizes[self._flag_count :].tolist())
        self.actions = self.flags * self.rate_actions
        self._options: dict[int, tuple[Floats, sparse.csr_array, Floats]] = {}

    def of(self, state: State) -> Iterator[Branch]:
        system, layout, batch = self._system, self._layout, len(state.levels)
        states, phases = states_of(system, state), state.phases
        joint = self._policy.action_probabilities(states).reshape(batch, self.flags, -1)
        chosen = layout.blank_decisions(batch)
        for number, flags in enumerate(np.ndindex(self._flag_sizes)):
            chosen.schedule[:] = any(flags[: layout.schedules])
            chosen.maintain[:] = flags[layout.schedules :] or False
            decided = apply_decisions(system, state, chosen)
            failed = (decided.state.levels >= system.levels) & bool(
                layout.rates and not system.labelled
            )
            patterns = failed @ 2 ** np.arange(system.units) * system.phases + phases
            for pattern in np.unique(patterns):
                rows = np.flatnonzero(patterns == pattern)
                if pattern not in self._options:
                    self._options[pattern] = self._rate_options(failed[rows[0]], phases[rows[0]])
                rates, merge, production = self._options[pattern]
                probabilities = joint[rows, number] @ merge
                after = decided.state.rows(rows)
                if system.has_tables:
                    each = (np.tile(own, (len(rows), 1)) for own in rates)
                    costs = [running_costs(system, after, own) for own in each]
                    production = np.column_stack(costs)
                cost = (probabilities * (decided.upkeep[rows, None] + production)).sum(axis=1)
                yield Branch(rows, after, rates, probabilities, cost, decided.maintained[rows])

    def _rate_options(self, failed: Bools, phase: int) -> tuple[Floats, sparse.csr_array, Floats]:
        """The distinct rates, which of them each rate action gives, and their cost (options,)."""
        encoding, numbers = self._policy.encoding, np.arange(self.rate_actions)
        # The first flat actions are those with no flag set.
        entries = np.column_stack(np.unravel_index(numbers, self._layout.sizes))
        wear = np.tile(failed * encoding.system.failure_levels, (len(numbers), 1))
        idle = np.zeros_like(numbers)
        states = States(wear, idle, idle, idle + phase)
        decided = encoding.decode(states, self._layout.to_actions(entries))
        running = np.where(failed, 0.0, decided.rates)
        rates, option = np.unique(running, axis=0, return_inverse=True)
        merge = sparse.csr_array((np.ones(len(numbers)), (numbers, option.ravel())))
        return rates, merge, production_costs(self._system, rates @ self._system.capacities, phase)
