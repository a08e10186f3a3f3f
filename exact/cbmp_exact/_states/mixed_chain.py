"""The chain of a policy that mixes several moves in each state."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse

from cbmp_exact._mdp import LEAST_LEAVING
from cbmp_gym._system import Demand
from cbmp_gym._utils import Floats, Ints, kernel_using
from .spaces import GridSpace, ProductSpace


class MoveWear(Protocol):
    """One period's wear after each of some moves: a state after maintenance, with its rates."""

    roundings: float

    def expect(self, values: Floats) -> Floats:
        """(moves,) the expectation of `values` (states,) after each move's wear alone."""

    def spread(self, mass: Floats) -> Floats:
        """The transpose of `expect`."""


class MixedChain:
    """See `Chain`. Every state is an anchor.

    Args:
        probabilities: (states, moves).
        target: (moves,) each move's state before wear.
    """

    def __init__(
        self,
        space: GridSpace | ProductSpace,
        demand: Demand,
        wear: MoveWear,
        cost: Floats,
        probabilities: sparse.csr_array,
        target: Ints,
    ) -> None:
        self.cost, self.start = cost, space.start
        self._space, self._demand, self._wear, self._probabilities = (
            space,
            demand,
            wear,
            probabilities,
        )
        self.roundings = wear.roundings + 2 * float(np.diff(probabilities.indptr).max())
        moves = np.arange(len(target))
        leads_to = sparse.csr_array((np.ones(len(moves)), (moves, target)), (len(moves), len(cost)))
        self.before_wear = probabilities @ leads_to
        # (phases, size) the states with no visit pending.
        self._idle = idle = np.arange(len(cost)).reshape(demand.phases, -1)[:, : space.size]
        self._stay = self._over_phases(self.before_wear.diagonal()[idle])
        if isinstance(space, ProductSpace):
            # Its states have no order, so the simpler chain only waits for any change.
            moved: Any = wear
            still = (probabilities @ (leads_to * moved.staying[:, None])).diagonal()[idle]
            still = self._over_phases(still)
            self._wait = still / np.maximum(1 - still, LEAST_LEAVING)
            return
        # (size, units) the mean wear of a period, counted only where the decisions change nothing.
        self._pace = np.empty(space.remaining.shape)
        staying = probabilities[idle.ravel()].multiply(leads_to.T.tocsr()[idle.ravel()]).tocsr()
        for unit, left in enumerate(space.remaining.T):
            remaining = np.tile(left.astype(np.float64), len(cost) // space.size)
            pace = staying @ (remaining[target] - wear.expect(remaining)).clip(0)
            self._pace[:, unit] = self._over_phases(pace.reshape(idle.shape))

    def _over_phases(self, by_phase: Floats) -> Floats:
        return np.einsum("p,ps->s", self._demand.shares, by_phase)

    def step(self, values: Floats) -> Floats:
        return self._probabilities @ self._wear.expect(self._demand.ahead(values))

    def sweep(self, values: Floats, cost: Floats) -> Floats:
        return cost + self.step(values)

    def relax(self, values: Floats, cost: Floats) -> Floats:
        # As in `CountChain`, a simpler chain as the preconditioner carries values across a life.
        residual = self.sweep(values, cost) - values if values.any() else cost
        space, usual = self._space, self._over_phases(residual[self._idle])
        ahead = np.zeros(len(values))
        if isinstance(space, ProductSpace):
            ahead[self._idle] = self._wait * usual
        else:
            simpler = space.remaining, space.place, self._stay, self._pace
            ahead[self._idle] = _until_change(*simpler, usual)
        return values + residual + self.before_wear @ ahead

    def spread(self, mass: Floats) -> Floats:
        return self._demand.onward(self._wear.spread(self._probabilities.T @ mass))

    def push(self, mass: Floats) -> tuple[Floats, Floats]:
        return mass, self.spread(mass)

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
