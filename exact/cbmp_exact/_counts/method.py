"""The Bellman step on counts of units by level, what it needs of a system, and how large it is."""

from collections.abc import Callable

import numpy as np

from cbmp_exact._mdp import Model, basis_size
from cbmp_exact._states import (
    CountSpace,
    GridSpace,
    Improvement,
    Plan,
    Renewals,
    Space,
    space_size,
    state_count,
    too_many_bytes,
    unit_guess,
)
from cbmp_exact._utils import LANES
from cbmp_gym._engine import costs_as_found, value_scale
from cbmp_gym._system import System
from cbmp_gym._utils import Floats, Ints
from .chain import CountChain, LabelledMoves, LabelledWear
from .thinning import CountWear


class CountModel:
    def __init__(self, system: System) -> None:
        self._system = system
        self._space = space = CountSpace(system.units, system.levels)
        self.scale = value_scale(system)
        self.states, self.start = space.size, space.size - 1
        self._wear, self._renewals = CountWear(system, space), Renewals(system, space)
        self._setup_cost = system.visits.setup_cost
        self._downtime = costs_as_found(system)[0][space.at_or_below[:, -1]]

    def guess(self) -> Floats:
        by_level = unit_guess(self._system, 0.5)
        return self._space.at_or_below @ -np.diff(by_level) + by_level[-1] * self._system.units

    def improve(self, values: Floats, margin: float = 0.0) -> Improvement:
        expected = self._wear.expect(values)
        margin /= self._space.units + 1
        renewal = self._renewals.cheapest(expected, margin)
        replace = self._setup_cost + renewal.value + margin < expected
        target = np.where(replace, renewal.target, np.arange(self.states))
        cost = self._downtime + replace * (self._setup_cost + renewal.cost)
        plan = Plan(replace, target, np.zeros((0, self.states, 0), dtype=np.int32))
        chain = CountChain(self._wear, cost, target, (values, expected))
        return Improvement(cost + expected[target], plan, lambda: chain, expected, renewal.value)


class CountMethod:
    """See `Method`."""

    def __init__(self, system: System) -> None:
        self._system = system

    def applies(self) -> bool:
        system, visits = self._system, self._system.visits
        on_the_spot = visits.chosen and not visits.called
        paid_for_output = system.demand.has_target or system.demand.revenue
        return on_the_spot and not (system.has_rates or system.finite or paid_for_output)

    def space(self, *, reduced: bool = True) -> Space:
        units, levels = self._system.units, self._system.levels
        return CountSpace(units, levels) if reduced else GridSpace(units, levels, reduced=False)

    def model(self) -> CountModel:
        return CountModel(self._system)

    def starting_values(self, model: Model) -> Floats:
        return model.guess()

    def chain(
        self, space: Space, cost: Floats, target: Ints, rates: Floats, require: Callable[..., None]
    ) -> CountChain:
        if isinstance(space, CountSpace):
            return CountChain(CountWear(self._system, space), cost, target)
        return CountChain(LabelledWear(self._system, space), cost, target)

    def moves(
        self, space: GridSpace, target: Ints, rates: Floats, require: Callable[..., None]
    ) -> LabelledMoves:
        return LabelledMoves(self._system, space, target)

    def chain_bytes(self, *, reduced: bool = True) -> float:
        units, levels = self._system.units, self._system.levels
        states = state_count(self._system, reduced=reduced)
        if reduced:
            tables = 6 * self._moves() * self._states_in_a_move() + states * (64 + 9 * levels)
        else:
            tables = states * (4 * units + 32) + 16 * (units + 1) * (levels + 1) ** 2
        return too_many_bytes(states) or tables + 8 * states * (14 + min(basis_size(states), 20))

    solve_bytes = chain_bytes

    def seconds(self, *, reduced: bool = True, rates: int | None = None) -> float:
        units, levels = self._system.units, self._system.levels
        states = state_count(self._system, reduced=reduced)
        if not reduced:
            return 5e-8 * states * units**2 * (1 + levels / 20)
        # Each group of lanes makes every move, at a cost that grows with the length of its lines.
        groups, line = 1 + units / LANES, units / (levels + 1)
        thinning = self._states_in_a_move() * (1 + line / LANES) * (6 + line / 2)
        return self._moves() * (1.6e-7 * thinning + 5e-5 * groups + 2e-9 * states)

    def _moves(self) -> float:
        return self._system.levels * (self._system.levels + 1) / 2

    def _states_in_a_move(self) -> float:
        """The count vectors that have a unit at one of two given levels."""
        units, levels = self._system.units, self._system.levels
        neither = levels * (levels - 1) / (units + levels) / (units + levels - 1)
        return space_size(units, levels) * (1 - neither)
