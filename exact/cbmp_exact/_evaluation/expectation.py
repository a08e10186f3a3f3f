"""The mean of some values a period after any post-decision state, at any rates."""

from functools import cached_property

import numpy as np

from cbmp_exact._gamma import RateTables, direct_layout, expect_each
from cbmp_exact._general import GeneralMethod
from cbmp_exact._solver import method_for
from cbmp_exact._states import GridSpace, Space, merged_kinds
from cbmp_gym._system import State, System
from cbmp_gym._utils import Floats


class Expectation:
    """Args:
    values: (layers, space.size) the next period's, as in `PlanPolicy.next_values`.
    """

    def __init__(self, system: System, space: Space, values: Floats) -> None:
        self._system, self._space, self._values = system, space, values
        self._method = method_for(system)

    def over(self, space: Space) -> Floats:
        """(layers, space.size) the same values, over a space that may tell more states apart."""
        if type(space) is type(self._space) and space.groups == self._space.groups:
            return self._values
        pieces = np.array_split(np.arange(space.size), -(-space.size // 2**16))
        ranks = np.concatenate([self._space.rank_of(space.state_at(piece)) for piece in pieces])
        return self._values.take(ranks, axis=1)

    def __call__(self, after: State, rates: Floats) -> Floats:
        """(batch,)"""
        system, layers = self._system, self._system.layer_of(after)
        if system.has_rates and not isinstance(self._method, GeneralMethod):
            space, values, tables = self._unreduced
            wear, rows = tables.direct(rates, after.levels, often=True)
            remaining = (system.levels - after.levels).astype(np.int32)
            return expect_each(direct_layout(space, wear), values, layers, remaining, rows)
        target = layers * self._space.size + self._space.rank_of(after)
        if not system.has_rates:
            return self._without_rates[target]
        assert isinstance(self._method, GeneralMethod)
        return self._method.expected(self._values, target, rates)

    @cached_property
    def _unreduced(self) -> tuple[GridSpace, Floats, RateTables]:
        system = self._system
        space = GridSpace(merged_kinds(system, reduced=False), system.levels)
        return space, system.demand.ahead(self.over(space)), RateTables(system)

    @cached_property
    def _without_rates(self) -> Floats:
        """(states,) by a step of the chain that decides nothing."""
        states = np.arange(self._values.size)
        space, rates = self._space, np.ones((len(states), self._system.units))
        if self._method.reduces and isinstance(space, GridSpace):
            return self._method.moves(space, states, rates, lambda *_: None).expect(
                self._values.ravel()
            )
        chain = self._method.chain(space, 0.0 * states, states, rates, lambda *_: None)
        assert chain
        return chain.step(self._values.ravel())
