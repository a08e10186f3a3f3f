"""How large the general method is, and what it builds."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from cbmp_exact._mdp import Chain, Model, basis_size
from cbmp_exact._states import ProductSpace, Space, state_count, too_many_bytes
from cbmp_gym._system import MatrixWear, System
from cbmp_gym._utils import Floats, Ints
from .bellman import FEW_OUTCOMES, GeneralModel, policy_chain
from .rates import MOST_COSTS_KEPT, mean_choices
from .transitions import TableMoves, Transitions


class GeneralMethod:
    """See `Method`. It tells all units apart, and tries every choice of rates."""

    reduces = False

    def __init__(self, system: System) -> None:
        self._system, self._states = system, state_count(system, reduced=False)

    @cached_property
    def _choices(self) -> float:
        return float(np.exp(min(np.log(self._system.by_unit(mean_choices)).sum(), 200)))

    def applies(self) -> bool:
        # A repair that may fail, and a random start, belong to hidden levels.
        unserved = {"horizon_periods", "repair_success", "start"} & self._system.structure
        visits = self._system.visits
        return not unserved and (not visits.rebooked if visits.chosen else visits.called)

    def space(self, *, reduced: bool = True) -> ProductSpace:
        return ProductSpace(self._system)

    def model(self, *, careful: bool = False) -> GeneralModel:
        return GeneralModel(self._system)

    def starting_values(self, model: Model) -> Floats:
        return model.guess()

    @cached_property
    def _transitions(self) -> Transitions:
        return Transitions(self._system)

    def chain(
        self, space: Space, cost: Floats, target: Ints, rates: Floats, require: Callable[..., None]
    ) -> Chain:
        # Each unit whose rate is off the grid doubles a state's moves.
        off_grid = np.count_nonzero((rates * self._system.unit_steps).round(12) % 1, axis=1)
        require(np.sum(2.0**off_grid) * (64 + 32 * self._system.units), 0.0)
        return policy_chain(self._transitions, cost, target, rates, require)

    def moves(
        self, space: Space, target: Ints, rates: Floats, require: Callable[..., None]
    ) -> TableMoves:
        _, on_grid, conditions = self._transitions.on_grid(target, rates)
        assert len(on_grid) == len(target)
        return TableMoves(self._transitions, target, conditions, require)

    def expected(self, values: Floats, target: Ints, rates: Floats) -> Floats:
        """(batch,) the mean of `values` (states,) a period after some post-decision states."""
        weights, target, conditions = self._transitions.on_grid(target, rates)
        moves = TableMoves(self._transitions, target, conditions, lambda *_: None)
        expected: Floats = weights @ moves.expect(self._system.demand.ahead(values).ravel())
        return expected

    def chain_bytes(self, *, reduced: bool = True) -> float:
        system, states = self._system, self._states
        entries = [kind.states**2.0 for kind in system.kinds]
        tables = 32 * len(system.conditions) * sum(entries)
        if isinstance(system.kinds[0].wear, MatrixWear) and not system.longest_outage:
            tables = 12 * (system.rate_steps + 1) * sum(entries)
        each = 200 + 64 * system.units + 8 * min(basis_size(states), 20) + 24 * FEW_OUTCOMES
        # A batch of states spells out its orders, and they are copied a few times.
        each += 32 * system.stock.lead_periods
        return too_many_bytes(states) or tables + states * each

    def solve_bytes(self) -> float:
        system, states = self._system, self._states
        costs = min(self._choices * states / system.stages, MOST_COSTS_KEPT)
        rates = 4 * (system.rate_steps + 1) + system.units
        repairs = (system.visits.crew + 1) * (4 + system.units / 4) / system.layers
        return self.chain_bytes() + 8 * (costs + states * (rates + repairs))

    def seconds(self, *, reduced: bool = True, rates: int | None = None) -> float:
        system, choices = self._system, 1.0 if rates else self._choices
        outcomes = system.levels + 1
        sweeps = 300 * self._states * system.units * (2e-8 + 5e-10 * outcomes)
        return sweeps + 10 * choices * (self._states * (1e-8 + 1e-10 * outcomes) + 1e-5)

    def expected_seconds(self) -> float:
        return self.seconds()
