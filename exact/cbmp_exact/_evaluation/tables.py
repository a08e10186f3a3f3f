"""Ask a policy what it does in every state, and build its chain."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cbmp_exact._mdp import Chain, LongRun, RestartedChain
from cbmp_exact._solver import method_for
from cbmp_exact._states import Space, state_count
from cbmp_exact._utils import TooLargeError, require_memory
from cbmp_gym import Policy
from cbmp_gym._system import State, System, WearOrder, is_symmetric
from cbmp_gym._utils import Floats, Ints
from .probe import ask, require_same_again

BATCH_ENTRIES = 2**16
_INSTEAD = "use method='simulation'"


def unpack(system: System, space: Space, numbers: Ints) -> State:
    """Some states of a chain."""
    layers, ranks = np.divmod(numbers, space.size)
    phases, countdown = np.divmod(layers, system.stages)
    state = space.state_at(ranks, countdown, phases)
    # No period starts with its own orders, so a policy need not know such a state.
    state.orders[:, -1:] = 0
    return state


@dataclass(frozen=True)
class Tabulated:
    """Attributes:
    after_failure: By layer, the states that the decisions can make of a failed system.
    """

    space: Space
    chain: Chain
    after_failure: list[Ints]

    def weighted(self, system: System) -> LongRun:
        """That of the chain whose long-run average is the cost, by `System.per_period`."""
        discount = system.clock.discount
        return LongRun(RestartedChain(self.chain, discount)) if discount < 1 else self.long_run

    @cached_property
    def long_run(self) -> LongRun:
        return LongRun(self.chain)


def tabulate(system: System, policy: Policy, *, seconds: float = np.inf) -> Tabulated:
    """The chain of a policy that depends only on wear, the countdown and the demand.

    Raises `TooLargeError` if evaluating it would not fit, or would take about `seconds` or more.
    """
    if is_symmetric(system, policy):
        tabulated = _tabulate(system, policy, seconds, reduced=True)
        if tabulated is not None:
            return tabulated
    tabulated = _tabulate(system, policy, seconds, reduced=False)
    assert tabulated is not None
    return tabulated


def _tabulate(system: System, policy: Policy, seconds: float, *, reduced: bool) -> Tabulated | None:
    """None if the policy's rates are too many for the reduced space."""
    method = method_for(system)
    require = partial(_require, system, policy, seconds, method.chain_bytes(reduced=reduced))
    # Until its rates are known, suppose that the policy uses just one.
    require(0.0, method.seconds(reduced=reduced, rates=1))
    space = method.space(reduced=reduced)
    cost, target, rates = _decisions(system, policy, space)
    chain = method.chain(space, cost, target, rates, require)
    return Tabulated(space, chain, list(target[:: space.size, None])) if chain else None


def _decisions(system: System, policy: Policy, space: Space) -> tuple[Floats, Ints, Floats]:
    """Each state's cost, its target before wear, and its rates in the target's order of units."""
    states, has_rates = system.layers * space.size, system.has_rates
    cost, target = np.empty(states), np.empty(states, dtype=np.int64)
    rates = np.empty((states if has_rates else 0, system.units))
    batch = max(1, BATCH_ENTRIES // system.units)
    for start in range(0, states, batch):
        part = slice(start, min(start + batch, states))
        asked, decided = ask(system, policy, unpack(system, space, np.r_[part]))
        require_same_again(system, policy, asked, decided)
        cost[part] = np.einsum("ij->i", decided.costs)
        target[part] = system.layer_of(decided.state) * space.size + space.rank_of(decided.state)
        if has_rates and space.reduced:
            rates[part] = WearOrder(decided.state.levels, system.kind_of).sort(decided.rates)
        elif has_rates:
            rates[part] = decided.rates
    return cost, target, rates


def _require(
    system: System, policy: Policy, seconds: float, held: float, memory: float, work: float
) -> None:
    instead = _INSTEAD
    would_help = len(system.kinds) < system.units and state_count(system) < 1e7 * system.layers
    would_help &= method_for(system).reduces
    if would_help and not getattr(policy, "symmetric", False):
        instead += ", or set `symmetric = True` on a policy that treats the units alike"
    require_memory(system, held + memory, "Exact evaluation", instead)
    if work > seconds:
        raise TooLargeError(
            f"Exact evaluation with units={system.units} would take too long. "
            f"Ask for it with method='exact', or {instead}."
        )
