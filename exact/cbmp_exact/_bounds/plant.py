"""The Lagrangian relaxation of a plant: each kind alone, with prices on all that units share.

In each phase of the demand there is a price for output, a price for a place with the crew, and for
each kind a fee for a visit, which divides the setup among the kinds. The bound is concave in them,
and cutting planes within a trust region find the best. docs/bounds.md has the proof.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cbmp_exact._utils import TooLargeError
from cbmp_gym._engine import value_scale
from cbmp_gym._system import System
from cbmp_gym._utils import Floats
from .lagrangian import corners
from .unit import SubproblemSolution, UnitSubproblem, priced_unit

# Limits on the estimated work, never timed, so that a bound is reproducible.
_WORK, _MOST_IN_A_ROUND = 3e8, 6e7
_FEWEST_ROUNDS, _MOST_ROUNDS = 10, 200
_PRECISION = 1e-4


class PricedPlant(NamedTuple):
    """Attributes:
    bound: A proven lower bound on the plant's optimal cost.
    values: (kinds, layers, levels + 1) each kind's own, at the best prices.
    failure: What HiGHS said, if it failed and so ended the search for prices early.
    """

    bound: float
    values: Floats
    failure: str


@lru_cache(maxsize=8)
def priced_plant(system: System) -> PricedPlant:
    moves = np.count_nonzero(system.demand.matrix) * system.stages
    probabilities = (moves + len(system.conditions) * system.has_rates / 10) * (
        system.levels + 1
    ) ** 2
    work = len(system.kinds) * (probabilities + 20_000)
    if work > _MOST_IN_A_ROUND:
        raise TooLargeError(
            "The plant has too many states to bound each kind's cost. Lower "
            f"{system.grid_parameter}, the number of different units, or the length of demand."
        )
    search = _CuttingPlanes(system)
    best = search.best(int(np.clip(_WORK / work, _FEWEST_ROUNDS, _MOST_ROUNDS)))
    values = np.array([response.values for response in best.responses])
    values = values.reshape(len(values), system.layers, -1)
    return PricedPlant(best.bound / system.period, values, search.failure)


class _DualPoint(NamedTuple):
    point: Floats
    bound: float
    responses: list[SubproblemSolution]


class _CuttingPlanes:
    """A point is (2 + kinds, phases): the prices of output and of the crew, and each kind's fee.

    All are in units of `_sizes`, which makes the search the same in any units of measure.
    """

    def __init__(self, system: System) -> None:
        self._system, self._counts, self.failure = system, np.array(system.kind_sizes), ""
        repairs = system.repair_costs.mean(axis=1)
        renewal = float(repairs[0] + system.visits.setup_cost / system.units or repairs[1])
        renewal = renewal or value_scale(system) / system.units
        # About what one unit costs in a period.
        self._scale = renewal / system.typical_life
        output = self._scale * system.units / system.capacity
        self._sizes = np.array([output, renewal / 4, *[self._scale] * len(system.kinds)])[:, None]
        self._units = [
            UnitSubproblem(priced_unit(system, kind), system.demand, renewal)
            for kind in system.kinds
        ]
        self._totals, self._costs = corners(system)
        self._cuts: list[sparse.coo_array] = []
        self._heights: list[float] = []
        for phase in range(system.phases):
            for total, cost in zip(self._totals[phase], self._costs[phase], strict=True):
                slopes = np.zeros((len(self._sizes), system.phases))
                slopes[0, phase] = total / system.units
                self._add_cut(len(system.kinds) + phase, cost / system.units, slopes)

    def best(self, rounds: int) -> _DualPoint:
        start = np.zeros((len(self._sizes), self._system.phases))
        start[0] = 1.5
        best, radius = self._try(start), 0.5
        for _ in range(rounds):
            point, hoped = self._best_by_cuts(best.point, radius)
            size = max(abs(best.bound), 1e-3 * self._scale * self._system.units)
            if hoped - best.bound <= _PRECISION * size * min(radius, 1):
                break
            tried = self._try(point)
            achieved = (tried.bound - best.bound) / (hoped - best.bound)
            radius *= 2 if achieved > 0.6 else 0.7 if achieved < -0.5 else 1
            best = tried if achieved > 0 else best
        return best

    def _try(self, point: Floats) -> _DualPoint:
        system, prices = self._system, point * self._sizes
        output, crew, fees = prices[0], prices[1].clip(0) * bool(system.visits.crew), prices[2:]
        # The fees must repay exactly what a full crew is charged, whatever the search's rounding.
        fees = fees - (self._counts @ fees + system.visits.crew * crew) / system.units
        responses = []
        for kind, (unit, fee) in enumerate(zip(self._units, fees, strict=True)):
            responses.append(response := unit.respond(np.array([output, crew, fee])))
            slopes = np.zeros_like(point)
            slopes[[0, 1, 2 + kind]] = response.amounts
            self._add_cut(kind, response.cost, slopes)
        rest = (self._costs + output[:, None] * self._totals).min(axis=1)
        # A total within the tolerance of the target meets it, which the corners leave out.
        steepest = (system.demand.shortage_cost + system.demand.surplus_bonus) * system.period
        rest -= 2 * system.target_tolerance * (np.abs(output) + steepest)
        bound = self._counts @ [response.lower for response in responses]
        return _DualPoint(point, float(bound + system.demand.shares @ rest), responses)

    def _add_cut(self, term: int, cost: float, slopes: Floats) -> None:
        """Record that a term, which is a kind's or a phase's, is at most cost + slopes * prices."""
        terms = np.arange(len(self._counts) + self._system.phases) == term
        row = np.append(-(slopes * self._sizes).ravel() / self._scale, terms)
        self._cuts.append(sparse.coo_array(row[None]))
        self._heights.append(cost / self._scale)

    def _best_by_cuts(self, centre: Floats, radius: float) -> tuple[Floats, float]:
        """The best point near `centre` if the cuts were the whole truth, and its bound."""
        from scipy import optimize  # Slow to import, and only fleets need it.

        system = self._system
        weights = np.append(self._counts / system.units, system.demand.shares)
        low, high = centre - radius, centre + radius
        low[:2], high[1] = low[:2].clip(0), high[1] * bool(system.visits.crew)
        repaid = np.append([0, system.visits.crew], self._counts) * self._sizes[:, 0]
        balance = np.kron(repaid / (system.units * self._scale), np.eye(system.phases))
        program = (
            np.append(np.zeros(centre.size), -weights),
            sparse.vstack(self._cuts),
            self._heights,
            np.pad(balance, ((0, 0), (0, len(weights)))),
            np.zeros(system.phases),
            [*zip(low.ravel(), high.ravel(), strict=True), *[(None, None)] * len(weights)],
        )
        for method in ("highs-ds", "highs-ipm"):
            if (found := optimize.linprog(*program, method=method)).success:
                point = found.x[: centre.size].reshape(centre.shape)
                return point, -found.fun * self._scale * system.units
        self.failure = found.message
        return centre, -np.inf
