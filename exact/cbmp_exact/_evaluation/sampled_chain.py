"""The chain of a policy that samples its actions.

A move is a state after maintenance together with the rates that it runs at. The policy is a sparse
matrix of chances from states to moves, and wear leads from each move to the next states.
"""

from functools import partial

import numpy as np
from scipy import sparse

from cbmp_exact._solver import method_for
from cbmp_exact._states import GridSpace, MixedChain, ProductSpace, Space, merged_kinds, state_count
from cbmp_exact._utils import TooLargeError, require_memory
from cbmp_gym._system import System
from cbmp_gym._utils import Floats, Ints
from .sampled_actions import Branching
from .tables import Tabulated, unpack

_BATCH_ENTRIES = 2**22
# Even on request, work that would take longer than about this is refused.
_MOST_SECONDS = 3600.0


def tabulate_sampled(system: System, branches: Branching, seconds: float) -> Tabulated:
    """Like `tabulate`, from the chances of the policy's actions."""
    states, actions = state_count(system, reduced=False), min(branches.actions, 1e100)
    # Until the moves are known, suppose that no two actions of a state are alike.
    method = method_for(system)
    memory = method.chain_bytes(reduced=False) + min(32 * states * actions, 2.0**32)
    work = 1e-7 * states * actions + method.seconds(reduced=False)
    _require(system, memory, work, seconds)
    space = method.space(reduced=False)
    if not isinstance(space, ProductSpace):
        space = GridSpace(merged_kinds(system, reduced=False), system.levels)
    cost, probabilities, target, rates = _moves(system, branches, space, int(states))
    wear = method.moves(space, target, rates, partial(_require, system, seconds=seconds))
    chain = MixedChain(space, system.demand, wear, cost, probabilities, target)
    after_failure = [
        chain.before_wear[[state]].indices for state in range(0, len(cost), space.size)
    ]
    return Tabulated(space, chain, after_failure)


def _moves(
    system: System, branches: Branching, space: Space, states: int
) -> tuple[Floats, sparse.csr_array, Ints, Floats]:
    """The cost (states,), the chances (states, moves), and each move's target and rates."""
    cost, blocks = np.zeros(states), []
    options: dict[tuple[float, ...], int] = {}
    batch = max(1, _BATCH_ENTRIES // branches.actions)
    for start in range(0, states, batch):
        some = np.arange(start, min(start + batch, states))
        rows, columns, probabilities = [], [], []
        for branch in branches.of(unpack(system, space, some)):
            cost[start + branch.rows] += branch.cost
            numbers = [
                options.setdefault(tuple(row), len(options)) for row in branch.rates.tolist()
            ]
            target = system.layer_of(branch.after) * space.size + space.rank_of(branch.after)
            row, option = branch.probabilities.nonzero()
            rows.append(branch.rows[row])
            columns.append(np.array(numbers)[option] * states + target[row])
            probabilities.append(branch.probabilities[row, option])
        entries = np.concatenate(probabilities), (np.concatenate(rows), np.concatenate(columns))
        blocks.append(sparse.csr_array(entries, (len(some), len(options) * states)))
        # Stacking and renumbering the blocks holds a few copies of them at once.
        held = sum(block.nnz for block in blocks)
        _require(system, 48 * held + 64 * len(options) * states, 0.0, np.inf)
    for block in blocks:
        block.resize(block.shape[0], len(options) * states)
    matrix = sparse.vstack(blocks, format="csr")
    # Keep the moves that are made, in order of their target.
    made = np.zeros((len(options), states), dtype=np.bool_)
    made.ravel()[matrix.indices] = True
    target, option = made.T.nonzero()
    renumbered = np.zeros(made.shape, dtype=matrix.indices.dtype)
    renumbered[option, target] = np.arange(len(target))
    parts = matrix.data, renumbered.ravel()[matrix.indices], matrix.indptr
    rates = np.array(list(options))[option]
    return cost, sparse.csr_array(parts, (states, len(target))), target, rates


def _require(system: System, memory: float, work: float, seconds: float) -> None:
    job, instead = "Exact evaluation of sampled actions", "use method='simulation'"
    require_memory(system, memory, job, instead)
    if work > min(seconds, _MOST_SECONDS):
        raise TooLargeError(
            f"{job} with units={system.units} would take too long. "
            f"Lower units, levels or rate_steps, or {instead}."
        )
