"""What the method for units with rates needs of a system, how large it is, and what it builds."""

from collections.abc import Callable

from cbmp_exact._mdp import Model
from cbmp_exact._states import GridSpace, Space, state_count, too_many_bytes
from cbmp_exact._utils import thread_count
from cbmp_gym._system import System
from cbmp_gym._utils import Floats, Ints
from .bellman import GammaModel
from .chain import GammaChain, GammaMoves, GammaSweeper, can_share_work
from .coarse_start import starting_values
from .contraction import column_count, scratch_bytes
from .off_grid import RateTables


class GammaMethod:
    """See `Method`."""

    def __init__(self, system: System) -> None:
        self._system = system

    def applies(self) -> bool:
        system, visits = self._system, self._system.visits
        alone = system.units == 1 and not visits.chosen
        if system.finite:
            maintenance = alone and not visits.called
        else:
            maintenance = visits.called and (alone or (visits.chosen and not visits.rebooked))
        return system.has_rates and maintenance and not system.demand.required

    def space(self, *, reduced: bool = True) -> GridSpace:
        return GridSpace(self._system.units, self._system.levels, reduced)

    def model(self) -> GammaModel:
        return GammaModel(self._system)

    def starting_values(self, model: Model) -> Floats:
        return starting_values(self._system, model)

    def chain(
        self, space: Space, cost: Floats, target: Ints, rates: Floats, require: Callable[..., None]
    ) -> GammaChain | None:
        def work(distinct: int, shared: bool) -> float:
            if shared:
                return self.seconds(reduced=space.reduced, rates=distinct)
            return 1e-8 * len(cost) * (space.size / 2**space.units + 100)

        wear = self._sweeper(space, rates, require, work)
        return wear and GammaChain(wear[0], cost, target, wear[1])

    def moves(
        self, space: GridSpace, target: Ints, rates: Floats, require: Callable[..., None]
    ) -> GammaMoves:
        def work(distinct: int, shared: bool) -> float:
            return 5e-8 * len(target) * (space.levels if shared else space.size / 2**space.units)

        wear = self._sweeper(space, rates, require, work)
        assert wear
        return GammaMoves(wear[0], self._system.layers * space.size, target, wear[1])

    def _sweeper(
        self,
        space: Space,
        rates: Floats,
        require: Callable[..., None],
        work: Callable[[int, bool], float],
    ) -> tuple[GammaSweeper, Ints] | None:
        """A sweeper and each rate's row in it; None if the rates are too many for that space."""
        assert isinstance(space, GridSpace)
        tables = RateTables(self._system)
        distinct, rows = tables.rows(rates)
        sizes = space.units, space.levels, len(distinct)
        shared = can_share_work(*sizes, reduced=space.reduced)
        if space.reduced and not shared:
            return None
        memory = 48.0 * max(len(distinct), self._system.rate_steps + 1) * space.levels
        memory += scratch_bytes(*sizes, reduced=space.reduced) if shared else 0
        require(memory, work(len(distinct), shared))
        return GammaSweeper(space, tables.table(distinct)), rows

    def chain_bytes(self, *, reduced: bool = True) -> float:
        units, states = self._system.units, state_count(self._system, reduced=reduced)
        return too_many_bytes(states) or states * (
            9 * units / self._system.layers + 208 + 16 * units
        )

    def solve_bytes(self) -> float:
        system = self._system
        units, levels, rates = system.units, system.levels, system.rate_steps + 1
        tables = rates * (levels + 1) * (90.0 if units == 1 else 70.0)
        if system.finite:
            return tables + 12 * state_count(system)
        if units > 1:
            tables += (1 + thread_count()) * scratch_bytes(units, levels, rates, reduced=True)
            tables += 24 * rates * column_count(units - 1, rates)
        return tables + self.chain_bytes()

    def seconds(self, *, reduced: bool = True, rates: int | None = None) -> float:
        system = self._system
        states, rates = state_count(system, reduced=reduced), rates or system.rate_steps + 1
        if system.finite:
            return 3e-8 * states * rates
        if system.units == 1:
            return states * (2e-7 * rates + 1e-9 * system.levels)
        # Elimination, or a fixed policy, leaves a few rates for each unit.
        columns = column_count(system.units - 1, min(rates, 3 + rates // 3))
        return 3e-9 * states * (system.levels + 20) * columns
