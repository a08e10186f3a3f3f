"""The Bellman step on counts of units by level, what it needs of a system, and how large it is."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from cbmp_exact._mdp import Model, basis_size
from cbmp_exact._states import (
    CountSpace,
    Improvement,
    Plan,
    Renewals,
    Space,
    group_sizes,
    merged_kinds,
    space_size,
    state_count,
    too_many_bytes,
    unit_guess,
)
from cbmp_exact._utils import LANES
from cbmp_gym._engine import costs_as_found, value_scale
from cbmp_gym._system import System
from cbmp_gym._utils import Floats, Ints
from .chain import CountChain, CountMoves
from .series import EventSeries, event_tails
from .thinning import CountWear, thinning_roundings

_SERVES = {
    *("SharedLoadWear", "MatrixWear", "period", "discount", "chosen", "setup_cost", "crew"),
    *("required", "downtime_penalty"),
}


def _series_on(system: System, space: CountSpace) -> EventSeries | None:
    tails = event_tails(system) if len(space.counts) == 1 else None
    return None if tails is None else EventSeries(space.counts[0], tails)


class CountModel:
    def __init__(self, system: System, careful: bool) -> None:
        self._system = system
        self._space = space = CountSpace(system.kind_of, system.levels)
        self.scale = value_scale(system)
        self.states, self.start = space.size, space.size - 1
        self._wear, self._renewals = CountWear(system, space), Renewals(system, space)
        self._series = None if careful else _series_on(system, space)
        self.roundings = self._series.roundings if self._series else thinning_roundings(space)
        self._expect = (self._series or self._wear).expect
        self._setup_cost = system.visits.setup_cost
        working = np.arange(system.units + 1)
        self._downtime = costs_as_found(system, working, working * 1.0)[0][space.working()]

    def guess(self) -> Floats:
        by_kind = []
        for unit, counts in zip(self._system.kinds, self._space.counts, strict=True):
            by_level = unit_guess(self._system, unit, 0.5)
            by_kind.append(counts.at_or_below @ -np.diff(by_level) + by_level[-1] * counts.units)
        return self._space.total(by_kind)

    def improve(self, values: Floats, margin: float = 0.0) -> Improvement:
        expected = self._expect(values)
        margin /= self._space.units + 1
        renewal = self._renewals.cheapest(expected, margin)
        replace = self._setup_cost + renewal.value + margin < expected
        target = np.where(replace, renewal.target, np.arange(self.states))
        cost = self._downtime + replace * (self._setup_cost + renewal.cost)
        plan = Plan(replace, target, np.zeros((0, self.states, 0), dtype=np.int32))
        chain = partial(CountChain, self._wear, cost, target, (values, expected))
        rough = partial(chain, self._series.roughly) if self._series else None
        exact, stepped = partial(chain, self._expect), cost + expected[target]
        return Improvement(stepped, plan, exact, expected, renewal.value[None], rough_chain=rough)


class CountMethod:
    """See `Method`."""

    reduces = True

    def __init__(self, system: System) -> None:
        self._system = system

    def applies(self) -> bool:
        system = self._system
        # Its tables go by the level or by how many work, and shocks with a curve need both.
        serves = _SERVES | ({"shocks"} if system.uniform_wear else set())
        return system.structure <= serves and system.visits.chosen and not system.has_rates

    def space(self, *, reduced: bool = True) -> CountSpace:
        return CountSpace(merged_kinds(self._system, reduced), self._system.levels)

    def model(self, *, careful: bool = False) -> CountModel:
        return CountModel(self._system, careful)

    def starting_values(self, model: Model) -> Floats:
        return model.guess()

    def chain(
        self, space: Space, cost: Floats, target: Ints, rates: Floats, require: Callable[..., None]
    ) -> CountChain:
        assert isinstance(space, CountSpace)
        wear, series = CountWear(self._system, space), _series_on(self._system, space)
        return CountChain(wear, cost, target, quickly=(series or wear).expect)

    def moves(
        self, space: Space, target: Ints, rates: Floats, require: Callable[..., None]
    ) -> CountMoves:
        # Counting each unit by itself numbers the states just as the grid does.
        return CountMoves(CountWear(self._system, self.space(reduced=False)), target)

    def chain_bytes(self, *, reduced: bool = True) -> float:
        groups, levels = group_sizes(self._system, reduced), self._system.levels
        states = state_count(self._system, reduced=reduced)
        if len(groups) == 1:
            tables = 6 * self._moves() * self._states_in_a_move() + states * (72 + 9 * levels)
        else:
            slots = sum(min(units, levels) for units in groups)
            steps = sum(self._steps(units) * space_size([units], levels) for units in groups)
            lanes = 16 * self._moves() * len(groups) * (self._system.units + LANES)
            tables = states * (80 + 5 * slots) + 24 * steps + lanes
        return too_many_bytes(states) or tables + 8 * states * (14 + min(basis_size(states), 20))

    def solve_bytes(self) -> float:
        system, states = self._system, state_count(self._system)
        if too_many_bytes(states) or event_tails(system) is None:
            return self.chain_bytes()
        return states * (9 * system.levels + 8 * (16 + min(basis_size(states), 20)))

    def seconds(self, *, reduced: bool = True, rates: int | None = None) -> float:
        units, levels = self._system.units, self._system.levels
        groups, states = (
            group_sizes(self._system, reduced),
            state_count(self._system, reduced=reduced),
        )
        if len(groups) > 1:
            passes = sum(6 + self._steps(units) for units in groups)
            return 1.5e-7 * states * passes * math.ceil(units / LANES)
        # Each group of lanes makes every move, at a cost that grows with the length of its lines.
        lanes, line = 1 + units / LANES, units / (levels + 1)
        thinning = self._states_in_a_move() * (1 + line / LANES) * (6 + line / 2)
        return self._moves() * (1.6e-7 * thinning + 5e-5 * lanes + 2e-9 * states)

    def expected_seconds(self) -> float:
        system, tails = self._system, event_tails(self._system)
        if tails is None:
            return self.seconds()
        expectations, terms = 30 + 1.8 * system.units, np.count_nonzero(tails[:, -1])
        return state_count(system) * expectations * (system.levels + 1) * (2e-10 * terms + 7e-9)

    def _moves(self) -> float:
        return self._system.levels * (self._system.levels + 1) / 2

    def _steps(self, units: int) -> float:
        """For each state, the listed steps of a kind of so many units, among several kinds."""
        return self._moves() * units / (self._system.levels + 1)

    def _states_in_a_move(self) -> float:
        """The count vectors that have a unit at one of two given levels."""
        units, levels = self._system.units, self._system.levels
        neither = levels * (levels - 1) / (units + levels) / (units + levels - 1)
        return space_size([units], levels) * (1 - neither)
