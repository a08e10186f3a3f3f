"""The lower bound: the optimum when every belief is revealed to be one of a few points."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cbmp_exact._mdp import SHORT_SUM, ValuedChain, iterate, rounding_error
from cbmp_exact._states import PlanPolicy
from cbmp_gym._engine import value_scale
from cbmp_gym._system import System
from cbmp_gym._utils import Floats, Ints
from .choices import VisitChoices, best_rates
from .points import UnitPoints

# The moves are sums of many rounded terms. This share of the values' range allows for that.
_ROUNDING_IN_MOVES = 1e-11
_MOST_STEPS = 60


class Choices(NamedTuple):
    """The best decisions, as (layers, *beliefs), with one more axis for the flags and the units."""

    flags: Any
    steps: Ints


class _Step(NamedTuple):
    values: Floats
    plan: None
    chain: Callable[[], ValuedChain]
    draft: None = None
    rough_chain: None = None


class Relaxed:
    """A `Model` for `iterate`, if runs never end.

    Attributes:
        kinds: Each kind's points.
        values: (layers, *points). In a finite run, layers go by the phase and then the period that
            has just ended.
    """

    roundings: float = SHORT_SUM

    def __init__(self, system: System, kinds: Sequence[UnitPoints], values: Floats) -> None:
        self.system, self.kinds, self.values = system, kinds, values
        self._units = [kinds[kind] for kind in system.kind_of]
        sizes, new = [len(own.points) for own in self._units], [own.new for own in self._units]
        self._visits = VisitChoices(system, sizes, new)
        self._phases = np.arange(system.layers) // system.ticks
        self.states, self.start = values.size, int(np.ravel_multi_index(new, sizes))
        self.scale = value_scale(system)

    @classmethod
    def informed(cls, system: System, optimal: PlanPolicy) -> "Relaxed":
        """With the certain points alone, from the `optimal` policy when nothing is hidden."""
        shape = (system.levels + 1,) * system.units
        values = optimal.next_values()[
            :, optimal.space.rank(np.indices(shape).reshape(len(shape), -1).T)
        ]
        kinds = [UnitPoints(kind, np.zeros((0, system.levels + 1))) for kind in system.kinds]
        return cls(system, kinds, values.reshape(-1, *shape))

    def on_points(self, kinds: Sequence[UnitPoints]) -> "Relaxed":
        """The same problem on other points, starting from these values."""
        values = np.moveaxis(self.values, 0, -1)
        for old, kind in zip(self._units, self.system.kind_of, strict=True):
            weights = old.points.mix(kinds[kind].points.beliefs)
            values = values.reshape(len(old.points), -1).T @ weights.T
        sizes = (len(kinds[kind].points) for kind in self.system.kind_of)
        return Relaxed(self.system, kinds, values.reshape(-1, *sizes))

    def guess(self) -> Floats:
        return self.values.ravel().copy()

    def improve(self, values: Floats, margin: float = 0.0) -> _Step:
        system, moves = self.system, [own.moves for own in self._units]
        later = system.demand.ahead(values.reshape(self.values.shape))
        produce, rates = best_rates(system, later, moves, self._phases, margin / 2)
        best = self._visits.best(produce, margin / 2)
        chain = partial(
            _Chain, self, moves, values, best.values.ravel(), best.target.ravel(), rates
        )
        return _Step(best.values.ravel(), None, chain)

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
        by_period, phases = (
            self.values.reshape(system.phases, system.ticks, -1),
            np.arange(system.phases),
        )
        values = np.tile(
            unit.points.beliefs @ system.kinds[0].maintenance_costs()[::-1], (len(phases), 1)
        )
        for period in range(system.ticks - 1, -1, -1):
            by_period[:, period] = values
            values = best_rates(system, system.demand.ahead(values), [unit.moves], phases, 0.0)[0]
        error = system.ticks * (rounding_error(values) + _ROUNDING_IN_MOVES * np.ptp(by_period))
        return float(values[0, unit.new] - error)

    def choices(self, beliefs: Sequence[Floats], margin: float) -> Choices:
        """The decisions that look best one period ahead, for each kind's `beliefs` (count,
        levels + 1), which run from new to failed."""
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
        return Choices(flags, np.stack(steps, axis=-1))


class _Chain:
    """The chain of a step's decisions, given each state's target and each target's rates."""

    def __init__(
        self,
        model: Relaxed,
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
            rows = [own[step, some].T for own, step, some in zip(moves, steps, needed, strict=True)]
            yield members, layer, rows, np.ravel_multi_index(places, tuple(map(len, needed)))

    def relax(self, values: Floats, cost: Floats) -> Floats:
        return cost + self.step(values)

    def step(self, values: Floats) -> Floats:
        later, expected = (
            self._demand.ahead(values.reshape(self._shape)),
            np.empty(len(self._targets)),
        )
        for members, layer, rows, place in self._groups:
            summed = later[layer]
            for own in rows:
                summed = summed.reshape(len(own), -1).T @ own
            expected[members] = summed.ravel()[place]
        return expected[self._place]
