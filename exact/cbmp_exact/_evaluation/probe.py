"""Ask a policy what it does, and check that a table can stand for it.

A table assumes that the policy is not random, ignores the age and, if it says so, treats the units
alike. Each is tested by asking a second time, with other ages and the units in another order.
"""

import numpy as np

from cbmp_exact._utils import NotTabularError
from cbmp_gym import InputError, Policy, States
from cbmp_gym._engine import PostDecision, apply_decisions
from cbmp_gym._system import (
    State,
    System,
    WearOrder,
    decide,
    declared_block_length,
    is_symmetric,
    state_of,
    states_of,
    traits_of,
)
from cbmp_gym._utils import Ints

_SAMPLE = 2048


def block_length(system: System, policy: Policy) -> int | None:
    """The periods between fixed maintenance dates, if the problem or the policy has such dates."""
    if system.discounted and declared_block_length(system, policy):
        raise NotTabularError(
            "A block policy has an exact cost only without a discount. Use method='simulation'."
        )
    return declared_block_length(system, policy) or system.horizon_periods or None


def ask(system: System, policy: Policy, state: State) -> tuple[States, PostDecision]:
    """A batch of grid states, and what the policy's decisions make of them."""
    # The policy may change the arrays that it is given.
    chosen = decide(system, policy, states_of(system, state))
    return states_of(system, state), apply_decisions(system, state, chosen)


def require_tabular(system: System, policy: Policy) -> None:
    """Check a sample of states, before any long work."""
    if obstacle := traits_of(policy).obstacle:
        raise NotTabularError(obstacle)
    if traits_of(policy).is_table:
        return
    random = np.random.default_rng(0)
    count = min(_SAMPLE, max(8, 2**16 // system.units))
    # Each state has its own worst level, so that healthy fleets are sampled as well as worn ones.
    worst = random.integers(1, 2 * system.levels + 1, (count, 1)).clip(max=system.levels)
    levels = random.integers(0, worst + 1, (count, system.units))
    levels %= system.by_unit(lambda kind: kind.states)
    orders = np.zeros(system.stock.lead_periods)
    length = block_length(system, policy)
    countdown = age = np.zeros(count, dtype=np.int64)
    phases = np.arange(count) % system.phases
    if length:
        age = random.integers(0, length, count)
    else:
        # A rule may name a single age, so try every young one, with no visit pending.
        asked = ask(system, policy, State.of(levels, countdown, age, phases, orders))
        require_same_again(system, policy, *asked, older=np.arange(count))
        countdown = random.integers(0, system.stages, count)
    state = State.of(levels, countdown, age, phases, orders)
    require_same_again(system, policy, *ask(system, policy, state))


def require_same_again(
    system: System, policy: Policy, states: States, first: PostDecision, older: Ints | None = None
) -> None:
    """Check that a batch's answer does not depend on what its table leaves out."""
    if traits_of(policy).is_table:
        return
    levels, _, age, *_ = state = state_of(system, states)
    random, reordered = np.random.default_rng(levels.sum()), levels
    if block_length(system, policy):
        older = age
    elif older is None:
        older = np.exp(random.uniform(0, random.choice([4, 6, 7, 12], len(age)))).astype(np.int64)
    symmetric = is_symmetric(system, policy) and len(system.kinds) < system.units
    if symmetric and system.units == 2:
        reordered = levels[:, ::-1]
    elif symmetric and len(system.kinds) == 1:
        reordered = random.permuted(levels, axis=1)
    elif symmetric:
        reordered = WearOrder(random.random(levels.shape), system.kind_of).sort(levels)

    def same(levels: Ints, age: Ints) -> bool:
        answer = ask(system, policy, state._replace(levels=levels, age=age))[1]
        return _same(first, answer, system.kind_of if symmetric else None)

    if same(reordered, older):
        return

    def repeats(levels: Ints, age: Ints) -> bool:
        return all(same(levels, age) for _ in range(3))

    if repeats(levels, age) and not repeats(levels, older):
        raise not_tabular("it depends on the age")
    if symmetric and repeats(levels, age) and not repeats(reordered, age):
        raise InputError(
            "The policy has symmetric = True, but reordering the units changes what it does. "
            "Remove the attribute, or sort the units by wear before deciding."
        )
    raise not_tabular("it decides differently when asked twice")


def not_tabular(reason: str) -> NotTabularError:
    return NotTabularError(
        f"The policy cannot be evaluated exactly, because {reason}. Make it a function of "
        "wear, countdown and demand alone, or use method='simulation'."
    )


def _same(one: PostDecision, other: PostDecision, kind_of: Ints | None) -> bool:
    """Given each unit's kind, like units may come in any order."""
    if kind_of is not None:
        one, other = _sorted(one, kind_of), _sorted(other, kind_of)
    # The margin is for a network's float32 arithmetic.
    return bool(
        (one.state.levels == other.state.levels).all()
        and (one.state.countdown == other.state.countdown).all()
        and (one.state.orders == other.state.orders).all()
        and (one.visited == other.visited).all()
        and np.allclose(one.upkeep, other.upkeep, rtol=1e-9, atol=0)
        and np.abs(one.rates - other.rates).max() < 1e-5
    )


def _sorted(decided: PostDecision, kind_of: Ints) -> PostDecision:
    levels = decided.state.levels
    kinds = [np.broadcast_to(kind_of, levels.shape)] * bool(kind_of.any())
    order = np.lexsort((decided.rates, levels, *kinds))
    return decided._replace(
        state=decided.state._replace(levels=np.take_along_axis(levels, order, axis=1)),
        rates=np.take_along_axis(decided.rates, order, axis=1),
    )
