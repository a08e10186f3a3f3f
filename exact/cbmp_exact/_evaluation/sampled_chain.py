"""The chain of a policy that samples its actions.

A move is a state after maintenance together with the rates that it runs at. The policy is a sparse
matrix of chances from states to moves, and wear leads from each move to the next states.
"""

from functools import partial

import numpy as np
from scipy import sparse

from cbmp_exact._mdp import LEAST_LEAVING
from cbmp_exact._solver import MoveWear, method_for
from cbmp_exact._states import GridSpace, merged_kinds, state_count
from cbmp_exact._utils import TooLargeError, require_memory
from cbmp_gym._system import Demand, System
from cbmp_gym._utils import Floats, Ints, kernel_using
from .sampled_actions import Branching
from .tables import Tabulated, unpack

_BATCH_ENTRIES = 2**22
# Even on request, work that would take longer than about this is refused.
_MOST_SECONDS = 3600.0


class SampledChain:
    """See `Chain`. Every state is an anchor.

    Args:
        chances: (states, moves).
        target: (moves,) each move's state before wear.
    """

    def __init__(
        self,
        space: GridSpace,
        demand: Demand,
        wear: MoveWear,
        cost: Floats,
        chances: sparse.csr_array,
        target: Ints,
    ) -> None:
        self.cost, self.start = cost, space.size - 1
        self._space, self._demand, self._wear, self._chances = space, demand, wear, chances
        self.roundings = wear.roundings + 2 * float(np.diff(chances.indptr).max())
        moves = np.arange(len(target))
        leads_to = sparse.csr_array((np.ones(len(moves)), (moves, target)), (len(moves), len(cost)))
        self.before_wear = chances @ leads_to
        # (phases, size) the states with no visit pending.
        self._idle = idle = np.arange(len(cost)).reshape(demand.phases, -1)[:, : space.size]
        self._stay = self._over_phases(self.before_wear.diagonal()[idle])
        # (size, units) the mean wear of a period, counted only where the decisions change nothing.
        self._pace = np.empty(space.remaining.shape)
        staying = chances[idle.ravel()].multiply(leads_to.T.tocsr()[idle.ravel()]).tocsr()
        for unit, left in enumerate(space.remaining.T):
            remaining = np.tile(left.astype(np.float64), len(cost) // space.size)
            pace = staying @ (remaining[target] - wear.expect(remaining)).clip(0)
            self._pace[:, unit] = self._over_phases(pace.reshape(idle.shape))

    def _over_phases(self, by_phase: Floats) -> Floats:
        return np.einsum("p,ps->s", self._demand.shares, by_phase)

    def step(self, values: Floats) -> Floats:
        return self._chances @ self._wear.expect(self._demand.ahead(values))

    def sweep(self, values: Floats, cost: Floats) -> Floats:
        return cost + self.step(values)

    def relax(self, values: Floats, cost: Floats) -> Floats:
        # As in `CountChain`, a simpler chain as the preconditioner carries values across a life.
        residual = self.sweep(values, cost) - values if values.any() else cost
        space, usual = self._space, self._over_phases(residual[self._idle])
        ahead = np.zeros(len(values))
        ahead[self._idle] = _until_change(
            space.remaining, space.place, self._stay, self._pace, usual
        )
        return values + residual + self.before_wear @ ahead

    def push(self, mass: Floats) -> tuple[Floats, Floats]:
        return mass, self._demand.onward(self._wear.spread(self._chances.T @ mass))

    def futures(self) -> Ints:
        return np.arange(len(self.cost))


@kernel_using("cbmp_exact._mdp.chain")
def _until_change(remaining: Ints, place: Ints, stay: Floats, pace: Floats, cost: Floats) -> Floats:
    """Roughly the `cost` until a decision changes the state, if units wore one level at a time."""
    size, units = remaining.shape
    total = np.zeros(len(cost))
    for state in range(size):
        summed, leaving = cost[state], 1 - stay[state]
        for unit in range(units):
            if remaining[state, unit] > 0:
                summed += pace[state, unit] * total[state - place[units - unit, 1]]
                leaving += pace[state, unit]
        total[state] = stay[state] * summed / max(leaving, LEAST_LEAVING)
    return total


def tabulate_sampled(system: System, branches: Branching, seconds: float) -> Tabulated:
    """Like `tabulate`, from the chances of the policy's actions."""
    states, actions = state_count(system, reduced=False), min(branches.actions, 1e100)
    # Until the moves are known, suppose that no two actions of a state are alike.
    method = method_for(system)
    memory = method.chain_bytes(reduced=False) + min(32 * states * actions, 2.0**32)
    work = 1e-7 * states * actions + method.seconds(reduced=False)
    _require(system, memory, work, seconds)
    space = GridSpace(merged_kinds(system, reduced=False), system.levels)
    cost, chances, target, rates = _moves(system, branches, space, int(states))
    wear = method.moves(space, target, rates, partial(_require, system, seconds=seconds))
    chain = SampledChain(space, system.demand, wear, cost, chances, target)
    after_failure = [
        chain.before_wear[[state]].indices for state in range(0, len(cost), space.size)
    ]
    return Tabulated(space, chain, after_failure)


def _moves(
    system: System, branches: Branching, space: GridSpace, states: int
) -> tuple[Floats, sparse.csr_array, Ints, Floats]:
    """The cost (states,), the chances (states, moves), and each move's target and rates."""
    cost, blocks = np.zeros(states), []
    options: dict[tuple[float, ...], int] = {}
    batch = max(1, _BATCH_ENTRIES // branches.actions)
    for start in range(0, states, batch):
        some = np.arange(start, min(start + batch, states))
        rows, columns, chances = [], [], []
        for branch in branches.of(*unpack(system, space, some)):
            cost[start + branch.rows] += branch.cost
            numbers = [
                options.setdefault(tuple(row), len(options)) for row in branch.rates.tolist()
            ]
            target = branch.layers * space.size + space.rank(branch.levels)
            row, option = branch.chances.nonzero()
            rows.append(branch.rows[row])
            columns.append(np.array(numbers)[option] * states + target[row])
            chances.append(branch.chances[row, option])
        entries = np.concatenate(chances), (np.concatenate(rows), np.concatenate(columns))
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
