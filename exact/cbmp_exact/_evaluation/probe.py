"""Ask a policy what it does, and check that a table can stand for it.

A table assumes that the policy is not random, ignores the age and, if it says so, treats the units
alike. Each is tested by asking a second time, with other ages and the units in another order.
"""

import numpy as np

from cbmp_exact._utils import NotTabularError
from cbmp_gym import InputError, Policy, States
from cbmp_gym._engine import Settled, settle
from cbmp_gym._system import System, decide, declared_block_length, traits_of
from cbmp_gym._utils import Ints

_SAMPLE = 2048


def block_length(system: System, policy: Policy) -> int | None:
    """The periods between fixed maintenance dates, if the problem or the policy has such dates."""
    return declared_block_length(system, policy) or system.horizon_periods or None


def ask(
    system: System, policy: Policy, levels: Ints, countdown: Ints, age: Ints
) -> tuple[States, Settled]:
    """A batch of grid states, and what the policy's decisions make of them."""
    states = States(system.to_wear(levels), countdown, age)
    # The policy may change the arrays that it is given.
    chosen = decide(system, policy, States(states.wear.copy(), countdown.copy(), age.copy()))
    return states, settle(system, levels, countdown, chosen)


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
    length = block_length(system, policy)
    countdown = age = np.zeros(count, dtype=np.int64)
    if length:
        age = random.integers(0, length, count)
    else:
        # A rule may name a single age, so try every young one, with no visit pending.
        asked = ask(system, policy, levels, countdown, age)
        require_same_again(system, policy, *asked, older=np.arange(count))
        countdown = random.integers(0, system.layers, count)
    require_same_again(system, policy, *ask(system, policy, levels, countdown, age))


def require_same_again(
    system: System, policy: Policy, states: States, first: Settled, older: Ints | None = None
) -> None:
    """Check that a batch's answer does not depend on what its table leaves out."""
    if traits_of(policy).is_table:
        return
    levels, countdown, age = system.to_levels(states.wear), states.countdown, states.age
    random, reordered = np.random.default_rng(levels.sum()), levels
    if block_length(system, policy):
        older = age
    elif older is None:
        older = np.exp(random.uniform(0, random.choice([4, 6, 7, 12], len(age)))).astype(np.int64)
    symmetric = getattr(policy, "symmetric", False) and system.units > 1
    if symmetric:
        reordered = levels[:, ::-1] if system.units == 2 else random.permuted(levels, axis=1)
    if _same(first, ask(system, policy, reordered, countdown, older)[1], symmetric):
        return

    def repeats(levels: Ints, age: Ints) -> bool:
        answers = [ask(system, policy, levels, countdown, age)[1] for _ in range(3)]
        return all(_same(first, answer, symmetric) for answer in answers)

    if repeats(levels, age) and not repeats(levels, older):
        raise _not_tabular("it depends on the age")
    if symmetric and repeats(levels, age) and not repeats(reordered, age):
        raise InputError(
            "The policy has symmetric = True, but reordering the units changes what it does. "
            "Remove the attribute, or sort the units by wear before deciding."
        )
    raise _not_tabular("it decides differently when asked twice")


def _not_tabular(reason: str) -> NotTabularError:
    return NotTabularError(
        f"The policy cannot be evaluated exactly, because {reason}. Make it a function of "
        "wear and countdown alone, or use method='simulation'."
    )


def _same(one: Settled, other: Settled, in_any_order: bool) -> bool:
    if in_any_order:
        one, other = _sorted(one), _sorted(other)
    # The margin is for a network's float32 arithmetic.
    return bool(
        (one.levels == other.levels).all()
        and (one.countdown == other.countdown).all()
        and (one.visited == other.visited).all()
        and np.abs(one.rates - other.rates).max() < 1e-5
    )


def _sorted(settled: Settled) -> Settled:
    order = np.lexsort((settled.rates, settled.levels))
    return settled._replace(
        levels=np.take_along_axis(settled.levels, order, axis=1),
        rates=np.take_along_axis(settled.rates, order, axis=1),
    )
