"""Ask a policy what it does in every state, and build its chain."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from cbmp_exact._counts import CountWear, LabelledWear, ParallelChain, WearMap
from cbmp_exact._evaluation.probe import ask, require_same_again
from cbmp_exact._gamma import GammaChain, GammaSweeper, RateTables, can_share_work, scratch_bytes
from cbmp_exact._mdp import Chain
from cbmp_exact._solver import chain_bytes, require_memory, seconds_estimate
from cbmp_exact._states import CountSpace, GridSpace, Space, layer_count, space_for, space_size
from cbmp_exact._utils import TooLargeError
from cbmp_gym import Policy, Problem, States
from cbmp_gym._engine import Settled
from cbmp_gym._models import GammaProblem, Parallel
from cbmp_gym._system import WearOrder
from cbmp_gym._utils import Floats, Ints

_BATCH_ENTRIES = 2**16
_INSTEAD = "use method='simulation'"


def batches(
    problem: Problem, policy: Policy, space: Space, only: Ints | None = None
) -> Iterator[tuple[Ints, States, Settled]]:
    """`ask` in all the states of a chain, or in `only` some, with each batch's state numbers."""
    numbers = np.arange(layer_count(problem) * space.size) if only is None else only
    batch = max(1, _BATCH_ENTRIES // problem.units)
    for start in range(0, len(numbers), batch):
        some = numbers[start : start + batch]
        countdown, ranks = np.divmod(some, space.size)
        yield some, *ask(problem, policy, space.levels_of(ranks), countdown, np.zeros_like(some))


@dataclass(frozen=True)
class Tabulated:
    """Attributes:
    after_failure: By countdown, the states that the decisions can make of a failed system.
    """

    space: Space
    chain: Chain
    after_failure: list[Ints]


def tabulate(problem: Problem, policy: Policy, *, seconds: float = np.inf) -> Tabulated:
    """The chain of a policy that depends only on wear and the countdown.

    Raises `TooLargeError` if evaluating it would not fit, or would take about `seconds` or more.
    """
    if getattr(policy, "symmetric", False):
        tabulated = _tabulate(problem, policy, seconds, reduced=True)
        if tabulated is not None:
            return tabulated
    tabulated = _tabulate(problem, policy, seconds, reduced=False)
    assert tabulated is not None
    return tabulated


def _tabulate(
    problem: Problem, policy: Policy, seconds: float, *, reduced: bool
) -> Tabulated | None:
    """None if the policy's rates are too many for the reduced space."""
    # Until its rates are known, suppose that the policy uses just one.
    memory, estimate = chain_bytes(problem, reduced=reduced), partial(seconds_estimate, problem)
    _require(problem, policy, memory, estimate(reduced=reduced, rates=1), seconds)
    space = space_for(problem, reduced=reduced)
    cost, target, rates = _decisions(problem, policy, space)
    after_failure = list(target[:: space.size, None])
    if isinstance(problem, Parallel):
        wear: WearMap
        if isinstance(space, CountSpace):
            wear = CountWear(problem, space)
        else:
            wear = LabelledWear(problem, space)
        return Tabulated(space, ParallelChain(wear, cost, target), after_failure)

    assert isinstance(problem, GammaProblem)
    assert isinstance(space, GridSpace)
    tables = RateTables(problem)
    distinct, rows = tables.rows(rates)
    sizes = problem.units, problem.levels, len(distinct)
    memory += 48 * max(len(distinct), problem.rate_steps + 1) * problem.levels
    if can_share_work(*sizes, reduced=space.reduced):
        memory += scratch_bytes(*sizes, reduced=space.reduced)
        work = estimate(reduced=reduced, rates=len(distinct))
    elif space.reduced:
        return None
    else:
        work = 1e-8 * len(cost) * (space.size / 2**problem.units + 100)
    _require(problem, policy, memory, work, seconds)
    sweeper = GammaSweeper(space, tables.table(distinct))
    return Tabulated(space, GammaChain(sweeper, cost, target, rows), after_failure)


def _decisions(problem: Problem, policy: Policy, space: Space) -> tuple[Floats, Ints, Floats]:
    """Each state's cost, its target before wear, and its rates in the target's order of units."""
    states, has_rates = layer_count(problem) * space.size, isinstance(problem, GammaProblem)
    cost, target = np.empty(states), np.empty(states, dtype=np.int64)
    rates = np.empty((states if has_rates else 0, problem.units))
    for numbers, asked, settled in batches(problem, policy, space):
        require_same_again(problem, policy, asked, settled)
        part, levels = slice(numbers[0], numbers[-1] + 1), settled.levels.astype(np.int64)
        cost[part] = np.einsum("ij->i", settled.costs)
        target[part] = settled.countdown * space.size + space.rank(levels)
        if has_rates and space.reduced:
            rates[part] = WearOrder(levels).sort(settled.rates)
        elif has_rates:
            rates[part] = settled.rates
    return cost, target, rates


def _require(problem: Problem, policy: Policy, memory: float, work: float, seconds: float) -> None:
    instead = _INSTEAD
    if not getattr(policy, "symmetric", False) and space_size(problem.units, problem.levels) < 1e7:
        instead += ", or set `symmetric = True` on a policy that treats the units alike"
    require_memory(problem, memory, "Exact evaluation", instead)
    if work > seconds:
        raise TooLargeError(
            f"Exact evaluation with units={problem.units} would take too long. "
            f"Ask for it with method='exact', or {instead}."
        )
