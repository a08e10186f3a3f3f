"""What the method for units with rates needs of a system, how large it is, and what it builds."""

from collections.abc import Callable

from cbmp_exact._mdp import Model
from cbmp_exact._states import (
    GridSpace,
    Space,
    group_sizes,
    merged_kinds,
    state_count,
    too_many_bytes,
)
from cbmp_exact._utils import LANES, thread_count
from cbmp_gym._system import System
from cbmp_gym._utils import Floats, Ints
from .bellman import GammaModel
from .chain import GammaChain, GammaMoves, GammaSweeper, can_share_work
from .coarse_start import grid_count, starting_values
from .contraction import column_count, padded, scratch_bytes
from .tables import RateTables, table_bytes

_SERVES = {
    *("GammaWear", "MatrixWear", "capacity", "period", "horizon_periods", "discount"),
    *("called", "chosen", "rebooked", "charge_shortage", "planning_periods", "setup_cost", "crew"),
    *("revenue", "has_target", "target", "shortage_penalty", "shortage_cost", "surplus_bonus"),
    *("multipliers", "transitions", "curve", "rounding", "shocks"),
}
_SERVES_ALONE = _SERVES | {"own_table", "running_cost"}


class GammaMethod:
    """See `Method`."""

    reduces = True

    def __init__(self, system: System) -> None:
        self._system = system

    def applies(self) -> bool:
        system, visits = self._system, self._system.visits
        alone = system.units == 1 and not visits.chosen
        if system.finite:
            maintenance = alone and not visits.called
        else:
            maintenance = visits.called and (alone or (visits.chosen and not visits.rebooked))
        return (
            system.structure <= (_SERVES_ALONE if alone else _SERVES)
            and system.has_rates
            and maintenance
        )

    def space(self, *, reduced: bool = True) -> GridSpace:
        return GridSpace(merged_kinds(self._system, reduced), self._system.levels)

    def model(self, *, careful: bool = False) -> GammaModel:
        return GammaModel(self._system, careful)

    def starting_values(self, model: Model) -> Floats:
        return starting_values(self._system, model)

    def chain(
        self, space: Space, cost: Floats, target: Ints, rates: Floats, require: Callable[..., None]
    ) -> GammaChain | None:
        def work(distinct: int, shared: bool) -> float:
            if shared:
                return self.seconds(
                    reduced=len(space.groups) == len(self._system.kinds), rates=distinct
                )
            return 1e-8 * len(cost) * (space.size / 2**space.units + 100)

        wear = self._sweeper(space, target, rates, require, work)
        return wear and GammaChain(wear[0], cost, target, wear[1])

    def moves(
        self, space: Space, target: Ints, rates: Floats, require: Callable[..., None]
    ) -> GammaMoves:
        def work(distinct: int, shared: bool) -> float:
            return (
                5e-8
                * len(target)
                * (self._system.levels if shared else space.size / 2**space.units)
            )

        wear = self._sweeper(space, target, rates, require, work)
        assert wear
        return GammaMoves(wear[0], target, wear[1])

    def _sweeper(
        self,
        space: Space,
        target: Ints,
        rates: Floats,
        require: Callable[..., None],
        work: Callable[[int, bool], float],
    ) -> tuple[GammaSweeper, Ints] | None:
        """A sweeper and each rate's row in it; None if the rates are too many for that space."""
        assert isinstance(space, GridSpace)
        system, tables = self._system, RateTables(self._system)
        distinct, rows = tables.distinct(rates)
        shared = can_share_work(space.groups, space.levels, len(distinct))
        seconds = work(len(distinct), shared)
        if shared:
            require(self._working_bytes(space.groups, len(distinct), 0), seconds)
            wear = tables.shared(distinct)
            return GammaSweeper(system, space, wear, True), rows.take(space.order, axis=1)
        if space.reduced:
            return None
        levels = space.levels_of(target % space.size)
        wear, rows = tables.direct(rates, levels, lambda memory: require(memory, seconds))
        return GammaSweeper(system, space, wear, False), rows

    def _working_bytes(self, groups: tuple[int, ...], rates: int, searches: int) -> float:
        """For a sweeper of several units, and for so many searches at once."""
        system = self._system
        scratch = scratch_bytes(groups, system.levels, rates)
        return 3 * table_bytes(system, rates) + (system.phases + searches) * scratch

    def chain_bytes(self, *, reduced: bool = True) -> float:
        units, states = self._system.units, state_count(self._system, reduced=reduced)
        return too_many_bytes(states) or states * (
            9 * units / self._system.layers + 208 + 16 * units
        )

    def solve_bytes(self) -> float:
        system = self._system
        units, levels, rates = system.units, system.levels, system.rate_steps + 1
        if units > 1:
            tables = self._working_bytes(group_sizes(system), rates, thread_count())
            tables += table_bytes(system, rates + 3 * LANES) / len(system.kinds)
            # Every choice of all the units' rates has a cost in each phase, on each coarser grid
            # too. Arranging one phase's takes two more padded arrays, and three plain ones.
            choices = (rates + 2 * LANES) * column_count(units - 1, rates)
            plain = choices * rates / (rates + 2 * LANES) * rates / padded(rates)
            tables += (20 + 10 * system.phases * grid_count(levels)) * choices + 25 * plain
        elif system.uniform_wear:
            tables = 90.0 * rates * (levels + 1)
        else:
            layers = system.phases if system.finite else system.layers
            tables = table_bytes(system, rates) + 8.0 * layers * rates * levels
        if system.finite:
            return tables + 12 * state_count(system)
        return tables + self.chain_bytes()

    def seconds(self, *, reduced: bool = True, rates: int | None = None) -> float:
        system = self._system
        states, rates = state_count(system, reduced=reduced), rates or system.rate_steps + 1
        if not system.uniform_wear and system.units == 1:
            return (3e-10 if system.finite else 2e-9) * states * rates * (system.levels + 100)
        if system.finite:
            return 3e-8 * states * rates
        if system.units == 1:
            return states * (2e-7 * rates + 1e-9 * system.levels)
        # Elimination, or a fixed policy, leaves a few rates for each unit.
        columns = column_count(system.units - 1, min(rates, 3 + rates // 3))
        return 3e-9 * states * (system.levels + 20) * columns

    def expected_seconds(self) -> float:
        system, units, levels = self._system, self._system.units, self._system.levels
        if units == 1:
            return self.seconds()
        tiles = column_count(units - 1, system.rate_steps + 1) / LANES
        search = 2.5e-6 + 5e-8 * tiles * (1 + levels / 200) * (1 + (len(system.kinds) > 1))
        # Rates that fall short are ruled out only by a penalty above a period's usual cost.
        upkeep = system.repair_costs.min(axis=0).sum() / system.typical_life
        search *= 3 if system.demand.shortage_penalty < 2 * upkeep else 1
        sweeps = units * (1e-6 + 8e-9 * levels)
        return state_count(system) * (sweeps + search / thread_count() ** 0.8)
