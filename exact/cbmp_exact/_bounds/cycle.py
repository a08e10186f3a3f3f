"""One unit's pass over a visit cycle, for many classes of schedules at once.

A class has the date of its call: the periods that it waits first, or `horizon` for no call. Classes
are ordered by date. The stages of a cycle are the periods from the call to the visit, and then one
for each period of waiting. docs/bounds.md has the proof.
"""

from typing import NamedTuple

import numpy as np

from cbmp_exact._mdp import rounding_error
from cbmp_gym._utils import Floats, Ints, kernel
from .unit import PricedUnit

# Exponents are cut here, which only lowers the bound, so that no sum can underflow.
DEEPEST_EXPONENT = 200.0


class _Stage(NamedTuple):
    """One period of the classes from `first` on. The arrays are (those classes, states)."""

    stage: int
    first: int
    powers: Floats
    actions: Ints
    expected: Floats


class Flow(NamedTuple):
    """Where the units go. It only guides the search.

    Attributes:
        ends: (classes, states) the mass at the cycle's end.
        amounts: (classes, stages) how much of the priced thing they take.
        relative_entropy: That of the wear which the bound grants them, against the true wear.
    """

    ends: Floats
    amounts: Floats
    relative_entropy: float


class Cycle:
    """The pass backward from the values `ends` (classes, states).

    Args:
        prices, rest: (horizon + 1, stages) by date, and the constant that goes with each.
        guides: (planning + 1, states) the martingale's w after each stage. Waiting uses the last.

    Attributes:
        values: (classes, states) the least certainty equivalent of the cost, from the start.
        error: An allowance for the rounding in these.
    """

    def __init__(
        self,
        unit: PricedUnit,
        dates: Ints,
        ends: Floats,
        prices: Floats,
        rest: Floats,
        theta: float,
        guides: Floats,
    ) -> None:
        self._unit, self._dates, self._theta, self._guides = unit, dates, theta, guides
        self._prices, self._rest = prices, rest
        self._steps: list[_Stage] = []
        self.values, self.error = ends.copy(), 0.0
        horizon = len(prices) - 1
        firsts = np.searchsorted(dates, np.arange(horizon + 1)).tolist()
        called = self.values[: firsts[-1]]
        self._back(unit.planning, 0, len(called))
        renewed = unit.maintenance + called[:, :1]
        self._renews = renewed < called
        np.minimum(called, renewed, out=called)
        for stage in reversed(range(unit.planning)):
            self._back(stage, 0, len(called))
        called += unit.setup
        for age in reversed(range(horizon)):
            self._back(unit.planning + 1 + age, firsts[age + 1], len(dates))

    def _back(self, stage: int, first: int, last: int) -> None:
        unit, theta = self._unit, self._theta
        values, guide = self.values[first:last], self._guides[min(stage, unit.planning)]
        dates, rows = self._dates[first:last], unit.matrices.reshape(-1, values.shape[1])
        beyond = values - guide
        lowest = beyond.min(axis=1, keepdims=True)
        powers = np.exp(-np.minimum(theta * (beyond - lowest), DEEPEST_EXPONENT))
        # (dates, actions, states) a period's cost, and the martingale's expected value after it
        by_date = self._prices[dates[0] : dates[-1] + 1, stage, None, None] * unit.amount
        by_date += unit.cost + (rows @ guide).reshape(unit.cost.shape)
        least = by_date.min(axis=1)
        factors = np.exp(np.maximum(theta * (least[:, None] - by_date), -3 * DEEPEST_EXPONENT))
        expected = (powers @ rows.T).reshape(len(values), *unit.cost.shape)
        actions, chosen, best = _best_actions(expected, factors, dates - dates[0])
        rest = self._rest[dates, stage, None]
        terms = values, guide, least, rest, self._prices[:, stage], DEEPEST_EXPONENT / theta
        sizes = np.array([np.abs(term).max() for term in terms])
        self.error += (len(guide) + 10) * rounding_error(sizes)
        values[:] = least[dates - dates[0]] + lowest + rest - np.log(best) / theta
        self._steps.append(_Stage(stage, first, powers, actions, chosen))

    def flow(self, starts: Floats) -> Flow:
        """Follow the units from `starts` (classes, states), under the best actions."""
        unit, mass = self._unit, starts.copy()
        amounts, relative_entropy = np.zeros((len(mass), self._prices.shape[1])), 0.0
        for stage, first, powers, actions, expected in reversed(self._steps):
            own = slice(first, first + len(powers))
            if stage == unit.planning:
                renewed = mass[own] * self._renews
                mass[own] -= renewed
                mass[own, 0] += renewed.sum(axis=1)
            amounts[own, stage] = (mass[own] * np.take_along_axis(unit.amount, actions, 0)).sum(1)
            relative_entropy -= float(np.vdot(mass[own], np.log(expected)))
            mass[own] = powers * _spread(mass[own] / expected, unit.matrices, actions)
            relative_entropy += float(np.vdot(mass[own], np.log(powers)))
        return Flow(mass, amounts, relative_entropy)


@kernel
def _best_actions(expected: Floats, factors: Floats, dates: Ints) -> tuple[Ints, Floats, Floats]:
    """The action with the greatest product, its entry of `expected`, and that product."""
    classes, choices, states = expected.shape
    actions = np.zeros((classes, states), dtype=np.int64)
    chosen, best = np.zeros((classes, states)), np.zeros((classes, states))
    for row in range(classes):
        most, taken = best[row], actions[row]
        for action in range(choices):
            own, factor = expected[row, action], factors[dates[row], action]
            for state in range(states):
                product = own[state] * factor[state]
                # Left to rounding, a tie would depend on the units of measure.
                taken[state] = action if product > most[state] * (1 + 1e-10) else taken[state]
                most[state] = max(most[state], product)
        for state in range(states):
            chosen[row, state] = expected[row, taken[state], state]
    return actions, chosen, best


@kernel
def _spread(mass: Floats, matrices: Floats, actions: Ints) -> Floats:
    after = np.zeros(mass.shape)
    for row in range(len(mass)):
        own = after[row]
        for state in range(mass.shape[1]):
            probabilities, held = matrices[actions[row, state], state], mass[row, state]
            for then in range(state, len(own)):
                own[then] += held * probabilities[then]
    return after
