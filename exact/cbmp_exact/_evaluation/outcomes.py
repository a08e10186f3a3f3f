"""What a policy may decide in some states, whether or not it samples its actions."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cbmp_exact._states import Space
from cbmp_gym import Policy, States
from cbmp_gym._engine import PostDecision, apply_decisions
from cbmp_gym._system import CheckedDecisions, State, System, decide, select, states_of, traits_of
from cbmp_gym._utils import Floats, Ints
from .probe import require_tabular
from .sampled_actions import Branches
from .sampled_chain import tabulate_sampled
from .tables import BATCH_ENTRIES, Tabulated, tabulate, unpack


class Outcomes(NamedTuple):
    """A batch of pairs of a state and a decision.

    Attributes:
        numbers, probability: (batch,) each one's state, and the decision's probability there.
    """

    numbers: Ints
    probability: Floats
    states: States
    done: PostDecision


def chain_of(system: System, policy: Policy) -> Tabulated:
    if sampling := traits_of(policy).sampling:
        return tabulate_sampled(system, Branches(system, sampling), np.inf)
    require_tabular(system, policy)
    return tabulate(system, policy)


def outcomes_of(
    system: System, policy: Policy, state: State
) -> Iterator[tuple[Ints, Floats, CheckedDecisions]]:
    """In batches: some rows of `state`, and a decision in each with its probability."""
    sampling, count = traits_of(policy).sampling, len(state.levels)
    actions = math.prod(sampling.encoding.layout.sizes.tolist()) if sampling else 1
    for rows in np.array_split(
        np.arange(count), -(-count * actions * system.units // BATCH_ENTRIES)
    ):
        if not len(rows):
            continue
        states = states_of(system, state.rows(rows))
        if not sampling:
            yield rows, np.ones(len(rows)), decide(system, policy, states)
            continue
        layout, probabilities = sampling.encoding.layout, sampling.action_probabilities(states)
        own, action = probabilities.nonzero()
        entries = np.column_stack(np.unravel_index(action, layout.sizes))
        decisions = sampling.encoding.decode(select(states, own), layout.to_actions(entries))
        yield rows[own], probabilities[own, action], CheckedDecisions(*decisions)


def outcomes_in(system: System, policy: Policy, space: Space, numbers: Ints) -> Iterator[Outcomes]:
    """In some states of a chain."""
    for some in np.array_split(numbers, -(-len(numbers) // BATCH_ENTRIES)):
        state = unpack(system, space, some)
        for rows, probability, chosen in outcomes_of(system, policy, state):
            met = state.rows(rows)
            yield Outcomes(
                some[rows],
                probability,
                states_of(system, met),
                apply_decisions(system, met, chosen),
            )
