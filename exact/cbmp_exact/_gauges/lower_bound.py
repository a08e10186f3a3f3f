"""The lower bound under a gauge: policy iteration on a grid of beliefs."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cbmp_exact._mdp import SHORT_SUM, ValuedChain, iterate, rounding_error
from cbmp_exact._pomdp import BeliefGrid, combinations, expect_by_unit
from cbmp_exact._states import PlanPolicy
from cbmp_gym._engine import value_scale
from cbmp_gym._system import State, System
from cbmp_gym._utils import Bools, Floats, Ints
from .choices import VisitChoices, best_rates
from .points import UnitPoints

# The moves are sums of many rounded terms. This share of the values' range allows for that.
_ROUNDING_IN_MOVES = 1e-11
_MOST_STEPS = 60


class _GridImprovement(NamedTuple):
    values: Floats
    plan: None
    chain: Callable[[], ValuedChain]
    draft: None = None
    rough_chain: None = None


def joint_values(system: System, optimal: PlanPolicy) -> Floats:
    """(layers, joint levels) the values of the `optimal` policy when nothing is hidden."""
    levels = combinations(system.levels + 1, system.units)
    return optimal.next_values()[:, optimal.space.rank_of(State.of(levels))]


class GaugeGrid(BeliefGrid):
    """A `Model` for `iterate`, if runs never end.

    Attributes:
        kinds: Each kind's points.
        values: (layers, *points). In a finite run, layers go by the phase and then the period that
            has just ended.
    """

    roundings: float = SHORT_SUM

    def __init__(self, system: System, kinds: Sequence[UnitPoints], values: Floats) -> None:
        self.system, self.kinds = system, kinds
        self._units = [kinds[kind] for kind in system.kind_of]
        self.points = [own.points for own in self._units]
        sizes, new = [len(own) for own in self.points], [own.new for own in self._units]
        self.values = values.reshape(-1, *sizes)
        self._visits = VisitChoices(system, sizes, new)
        self._phases = np.arange(system.layers) // system.stages
        self.states, self.start = values.size, int(np.ravel_multi_index(new, sizes))
        self.scale = value_scale(system)

    @classmethod
    def fully_observed(cls, system: System, optimal: PlanPolicy) -> "GaugeGrid":
        """With the certain points alone, from the `optimal` policy when nothing is hidden."""
        kinds = [UnitPoints(kind, np.zeros((0, system.levels + 1))) for kind in system.kinds]
        return cls(system, kinds, joint_values(system, optimal))

    def on_points(self, kinds: Sequence[UnitPoints]) -> "GaugeGrid":
        """The same problem on other points, starting from these values."""
        beliefs = (kinds[kind].points.beliefs for kind in self.system.kind_of)
        return GaugeGrid(self.system, kinds, self.interpolate(beliefs))

    def guess(self) -> Floats:
        return self.values.ravel().copy()

    def improve(self, values: Floats, margin: float = 0.0) -> _GridImprovement:
        system, moves = self.system, [own.moves for own in self._units]
        later = system.demand.ahead(values.reshape(self.values.shape))
        produce, rates = best_rates(system, later, moves, self._phases, margin / 2)
        best = self._visits.best(produce, margin / 2)
        chain = partial(
            _GridChain, self, moves, values, best.values.ravel(), best.target.ravel(), rates
        )
        return _GridImprovement(best.values.ravel(), None, chain)

    def solve(self, width: float, expired: Callable[[], bool]) -> float:
        """A proven lower bound on the optimal cost, about `width` below this grid's optimum."""
        system = self.system
        if system.finite:
            return self._solve_backwards()
        lower, upper, width = -np.inf, np.inf, width * system.period
        steps = iterate(self, self.guess(), lambda _: width)
        for _, current in zip(range(_MOST_STEPS), steps, strict=False):
            if current.lower - _ROUNDING_IN_MOVES * np.ptp(current.values) > lower:
                lower = current.lower - _ROUNDING_IN_MOVES * float(np.ptp(current.values))
                self.values = current.values.reshape(self.values.shape)
            upper = min(upper, current.upper)
            if upper - current.lower <= width or expired():
                break
        return lower / system.period

    def _solve_backwards(self) -> float:
        system, (unit,) = self.system, self._units
        by_period = self.values.reshape(system.phases, system.stages, -1)
        phases, repairs = np.arange(system.phases), system.kinds[0].maintenance_costs()[::-1]
        values = np.tile(unit.points.beliefs @ repairs, (len(phases), 1))
        for period in range(system.stages - 1, -1, -1):
            by_period[:, period] = values
            values = best_rates(system, system.demand.ahead(values), [unit.moves], phases, 0.0)[0]
        error = system.stages * (rounding_error(values) + _ROUNDING_IN_MOVES * np.ptp(by_period))
        return float(values[0, unit.new] - error)

    def choices(self, beliefs: Sequence[Floats], margin: float) -> tuple[Bools, Ints]:
        """The decisions that look best one period ahead, for each kind's `beliefs` (count,
        levels + 1), which run from new to failed. See `Controller` for the two arrays."""
        system = self.system
        by_kind = [kind.moves_from(own) for kind, own in zip(self.kinds, beliefs, strict=True)]
        moves = [by_kind[kind] for kind in system.kind_of]
        produce, rates = best_rates(
            system, system.demand.ahead(self.values), moves, self._phases, margin
        )
        flags = np.zeros((*rates.shape, 1 + system.units), dtype=np.bool_)
        if not system.finite:
            visits = VisitChoices(system, rates.shape[1:], [0] * system.units)
            best = visits.best(produce, margin)
            flags, rates = visits.flags[best.option], rates.ravel()[best.target]
        steps = np.unravel_index(rates, (system.rate_steps + 1,) * system.units)
        return flags, np.stack(steps, axis=-1)


class _GridChain:
    """The chain of a step's decisions, given each state's target and each target's rates."""

    def __init__(
        self,
        model: GaugeGrid,
        moves: Sequence[Floats],
        values: Floats,
        stepped: Floats,
        target: Ints,
        rates: Ints,
    ) -> None:
        self._demand, self._shape = model.system.demand, rates.shape
        self._targets, self._place = np.unique(target, return_inverse=True)
        self._groups = list(self._grouped(moves, rates.ravel()[self._targets]))
        self.start: int = model.start
        self.cost: Floats = stepped - self.step(values)

    def _grouped(self, moves: Sequence[Floats], rates: Ints) -> Iterator[Any]:
        """The targets of one layer and rates, the rows of moves that they need, and their place."""
        layers, *points = np.unravel_index(self._targets, self._shape)
        keys = rates * self._shape[0] + layers
        for key in np.unique(keys):
            members = np.flatnonzero(keys == key)
            number, layer = divmod(key, self._shape[0])
            steps = np.unravel_index(number, [len(own) for own in moves])
            needed, places = zip(
                *(np.unique(x[members], return_inverse=True) for x in points), strict=True
            )
            rows = [own[step, some] for own, step, some in zip(moves, steps, needed, strict=True)]
            yield members, layer, rows, np.ravel_multi_index(places, tuple(map(len, needed)))

    def relax(self, values: Floats, cost: Floats) -> Floats:
        return cost + self.step(values)

    def step(self, values: Floats) -> Floats:
        later = self._demand.ahead(values.reshape(self._shape))
        expected = np.empty(len(self._targets))
        for members, layer, rows, place in self._groups:
            expected[members] = expect_by_unit(later[layer], rows)[place]
        return expected[self._place]
