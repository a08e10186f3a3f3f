"""The long-run behaviour of a chain from its start.

Most policies end in one closed class. There GMRES finds values h, and the least and greatest entry
of cost + P h - h bracket the average cost. The class is found from which moves are possible and
not from how likely they are, since in the long run even the rarest trap is sure to be reached.
Where the bracket does not close, the chain is censored to its anchors and eliminated directly.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from cbmp_exact._utils import ConvergenceError
from cbmp_gym._utils import Bools, Floats
from .censored import MOST_NODES, censored_occupancy
from .chain import Chain
from .krylov import Poisson, gmres
from .rounding import bracket, rounding_error

_MOST_RESTARTS = 100
# Iteration gives shares to about 1e-14. Elimination keeps the digits of rarer ones, at more cost.
_FEW_STATES = 128
# The bracket to aim for, as a share of the cost.
RELATIVE_WIDTH = 1e-8
# The shares to settle for when only rounding is left, and when elimination is out of reach.
_WIDEST_BY_ROUNDING, _WIDEST = 1e-6, 1e-4


class LongRun:
    """A chain's average cost of a period, and where it spends its time.

    Attributes:
        closed: (states,) the closed class that the start ends in, if `one_class`, and else
            every state that it reaches.
    """

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self.closed, self.one_class = _closed_set(chain)

    @cached_property
    def cost(self) -> tuple[float, float]:
        """A bracket on the average cost."""
        lower, upper, allowed = self._iterated_cost
        if upper - lower <= allowed:
            return lower, upper
        if self._eliminated is None:
            # A cost can be too near zero for any share of it to be within reach.
            paid = np.abs(self._chain.cost[self.closed])
            negligible = RELATIVE_WIDTH * paid[paid > 0].min(initial=paid.max())
            if upper - lower <= max(_WIDEST * lower, -_WIDEST * upper, negligible):
                return lower, upper
        terms = self._require_eliminated() * self._chain.cost
        # Elimination only adds and multiplies positive numbers, so its relative error is small.
        cost, error = float(terms.sum()), 1e-11 * float(np.abs(terms).sum())
        return cost - error, cost + error

    @cached_property
    def occupancy(self) -> Floats:
        """(states,) the long-run share of periods that start in each state."""
        lower, upper, allowed = self._iterated_cost
        if self.one_class and upper - lower <= allowed and len(self.closed) > _FEW_STATES:
            occupancy = self._iterated_occupancy()
            if lower - allowed <= occupancy @ self._chain.cost <= upper + allowed:
                return occupancy
        return self._require_eliminated()

    def is_unichain(self) -> bool:
        """Whether every state, and not only the start, ends in the one closed class."""
        everywhere = np.ones_like(self.closed)
        earlier = _closure(int(self.closed.argmax()), lambda x: self._chain.sweep(x, x), everywhere)
        return self.one_class and bool(earlier.all())

    def bias(self, values: Floats) -> Floats:
        """Values that solve the chain's equations, less their long-run mean from each state.

        The equations leave that mean open in each closed class. What is left lies in the range of
        1 - P, where GMRES stays.
        """

        def change(values: Floats) -> Floats:
            return values - self._chain.step(values)

        bias, size = np.zeros_like(values), np.abs(change(values)).max()
        for _ in range(_MOST_RESTARTS):
            if np.abs(residual := change(values - bias)).max() <= 1e-10 * size:
                return bias
            bias += gmres(change, residual, 1e-12)[0]
        raise ConvergenceError(
            "The policy has several closed classes, and reaches them too slowly for their values "
            "to be compared. Set a discount.",
            *self.cost,
        )

    def transient_visits(self) -> Floats:
        """(states,) the expected periods in each state that is left for good."""
        chain, passing = self._chain, self.occupancy == 0
        start = np.eye(1, len(passing), chain.start)[0] * passing
        mass = np.zeros_like(start)
        for _ in range(_MOST_RESTARTS):
            residual = start + passing * chain.push(mass)[1] - mass
            if np.abs(residual).sum() < 1e-10:
                return (passing * chain.push(mass)[0]).clip(0)
            mass += gmres(lambda x: x - passing * chain.push(x)[1], residual, 1e-13)[0]
        raise ConvergenceError(
            "This policy takes too long to reach its long run for its visits on the way to be "
            "counted. Use evaluate, or set a discount.",
            *self.cost,
        )

    @cached_property
    def _iterated_cost(self) -> tuple[float, float, float]:
        """A bracket, and the width that it had to reach."""
        chain, closed = self._chain, self.closed
        poisson = Poisson(chain, closed)
        values, gain, best = np.zeros_like(chain.cost), 0.0, (-np.inf, np.inf)
        allowed, share = 0.0, 1 / 4
        # Values are at least a few times the largest cost, and so is their rounding.
        unavoidable = 16 * rounding_error(chain.cost, chain.roundings)
        for _ in range(_MOST_RESTARTS):
            values, gain, left = poisson.refine(values, gain, 1e-11, share * allowed)
            differences = (chain.cost + chain.step(values) - values)[closed]
            lower, upper = bracket(differences, values, chain.roundings)
            narrowed = upper - lower < 0.5 * (best[1] - best[0])
            best = max(lower, best[0]), min(upper, best[1])
            size = max(best[0], -best[1], 0.0)
            allowed = max(RELATIVE_WIDTH * size, min(unavoidable, _WIDEST_BY_ROUNDING * size))
            hopeless = 2 * rounding_error(values, chain.roundings) > allowed
            if best[1] - best[0] <= allowed:
                break
            if not narrowed and (left > 0.9 or left == 0 or hopeless):
                break
            share /= 2
        return *best, allowed

    def _iterated_occupancy(self) -> Floats:
        chain = self._chain
        seed = np.zeros_like(chain.cost)
        seed[np.flatnonzero(self.closed)[-1]] = 1
        mass = seed = chain.push(seed)[1]
        for _ in range(_MOST_RESTARTS):
            residual = chain.push(mass)[1] - mass
            change, left = gmres(
                lambda x: _net_outflow(chain, x) + seed * x.sum(), residual, 0, 1e-15
            )
            mass = np.maximum(mass + change, 0)
            if left > 0.9 or left * np.abs(residual).max() < 1e-15:
                break
        # A last push rebuilds the rarest states from the common ones, to full relative precision.
        periods = chain.push(chain.push(mass)[1])[0]
        return periods / periods.sum()

    @cached_property
    def _eliminated(self) -> Floats | None:
        origin = np.flatnonzero(self.closed)[-1] if self.one_class else self._chain.start
        return censored_occupancy(self._chain, int(origin))

    def _require_eliminated(self) -> Floats:
        if self._eliminated is None:
            lower, upper, _ = self._iterated_cost
            raise ConvergenceError(
                f"This policy's chain has several closed classes, or nearly so, and over "
                f"{MOST_NODES:,} states to eliminate. The cost of a period lies from "
                f"{lower:.9g} to {upper:.9g}. Lower levels or units, or use method='simulation'.",
                lower,
                upper,
            )
        return self._eliminated


def _net_outflow(chain: Chain, mass: Floats) -> Floats:
    return mass - chain.push(mass)[1]


def _closed_set(chain: Chain) -> tuple[Bools, bool]:
    """The one closed class that the start ends in and True, or all it reaches and False."""
    everywhere = np.ones(len(chain.cost), dtype=np.bool_)

    def later(marked: Floats) -> Floats:
        return np.add(*chain.push(marked))

    def earlier(marked: Floats) -> Floats:
        return chain.sweep(marked, marked)

    reached = _closure(chain.start, later, everywhere)
    candidates = reached
    while True:
        # The lowest state is the likeliest to be recurrent.
        state = int(np.flatnonzero(candidates)[0])
        after, before = _closure(state, later, reached), _closure(state, earlier, reached)
        candidates = after & ~before
        if not candidates.any():
            return (after, True) if (before == reached).all() else (reached, False)


def _closure(state: int, neighbours: Callable[[Floats], Floats], within: Bools) -> Bools:
    marked = np.zeros_like(within)
    marked[state] = True
    while (marked != within).any():
        # A large mark keeps the product of several far tails from underflowing.
        grown = marked | (within & (neighbours(marked * 1e200) > 0))
        if (grown == marked).all():
            break
        marked = grown
    return marked
