"""The policy that minimises one period's cost plus the exact expectation of a `SetValue`."""

from functools import cached_property

import numpy as np

from cbmp_exact._states import locate
from cbmp_gym import Decisions, InputError, States
from cbmp_gym._engine import costs_as_found, failed_cost, sure_penalty
from cbmp_gym._system import CheckedDecisions, System, WearOrder, traits_for
from cbmp_gym._utils import Floats, Ints
from .parallel_choice import choose_parallel, choose_parallel_plant
from .rates import make_workspace
from .sharing_choice import choose_sharing
from .values import SetValue, cell_counts, cells_of, expect, next_phases, visit_scale, wear_matrices

_MOST_TABLE_ENTRIES = 20_000_000
_MOST_STAGES = 21
_MOST_KINDS = 64
_MOST_PLANT_ENTRIES = 2_000_000
# The share by which the values may understate the cost of a working system.
_CLEARLY = 0.25


def require_fleet_structure(system: System, what: str) -> None:
    if not system.is_fleet:
        raise InputError(
            f"{what} is for load sharing and parallel without a discount, shocks, running costs, "
            f"overhauls, repair times or spares, and not for this {system.name}. "
            "Use ppo, ppo-continuous, maskable-ppo, dqn or sac."
        )


def require_fleet(system: System, what: str) -> System:
    require_fleet_structure(system, what)
    rows = len(system.conditions) * len(system.kinds) * (system.levels + 1)
    if rows * (system.levels + 1) > _MOST_TABLE_ENTRIES or system.stages > _MOST_STAGES:
        raise InputError(
            f"{what} takes up to {_MOST_TABLE_ENTRIES:,} wear probabilities (levels squared, for "
            f"each rate and kind) and {_MOST_STAGES - 1} planning periods. Lower levels or "
            "planning_time."
        )
    values = rows * system.stages * next_phases(system)[0].size
    if system.is_plant and (len(system.kinds) > _MOST_KINDS or values > _MOST_PLANT_ENTRIES):
        raise InputError(
            f"{what} takes up to {_MOST_KINDS} kinds of unit, and {_MOST_PLANT_ENTRIES:,} "
            "combinations of kind, level, rate, countdown and change of demand. Lower one of "
            "these, or use two-threshold or ppo."
        )
    return system


class Lookahead:
    """A `Policy`. It keeps to the grid's rates.

    The `plain` search meets the target whenever it can, and never overrules its values.

    Attributes:
        prices: The costs that it decides by: the setup, each kind's preventive cost, and then each
            kind's corrective cost.
    """

    symmetric = True

    def __init__(
        self, system: System, value: SetValue, matrices: Floats | None = None, plain: bool = False
    ) -> None:
        self._system, self._value, self._plain = system, value, plain
        self._expected = expect(
            system, value, wear_matrices(system) if matrices is None else matrices
        )
        self._sure, self.traits = sure_penalty(system), traits_for(system)
        repairs = [(kind.preventive_cost, kind.corrective_cost) for kind in system.kinds]
        self.prices = np.append(system.visits.setup_cost, np.transpose(repairs))

    def __call__(self, states: States, /) -> Decisions:
        system = self._system
        levels, countdown, _, phases, _ = locate(system, states)
        cells = cells_of(system, levels)
        # Within a cell, the order of wear keeps units alike on a finer grid than this one.
        order = WearOrder(cells + states.wear / (states.wear + system.failure_levels))
        cells = order.sort(cells)
        chosen = self.choose(cells, countdown, phases, self.prices)[0]
        down = np.flatnonzero(cells[:, 0] >= self._expected.first_failed)
        if len(down) and not self._plain:
            self._restart(chosen, cells, countdown, phases, down)
        return Decisions(order.unsort(chosen.rates), chosen.schedule, order.unsort(chosen.maintain))

    def _restart(
        self, chosen: CheckedDecisions, cells: Ints, countdown: Ints, phases: Ints, rows: Ints
    ) -> None:
        """In the `rows` where all have failed, lower the prices until something is done.

        Waiting there looks only a period's cost worse than acting, which a small error in the
        values can hide. But it would be chosen again for ever.
        """
        for discount in visit_scale(self._system) * 2.0 ** np.arange(-4, 20):
            called = chosen.schedule & (self._system.planning_periods > 0)
            rows = rows[~(called | chosen.maintain.any(axis=1) | (countdown > 1))[rows]]
            if not (len(rows) and self._running_pays):
                return
            other = self.choose(cells[rows], countdown[rows], phases[rows], self.prices - discount)
            for part, replacement in zip(chosen[:3], other[0][:3], strict=True):
                part[rows] = replacement

    @cached_property
    def _running_pays(self) -> bool:
        """Whether a failed system clearly costs more than the values say a working one does."""
        system, phases = self._system, np.arange(self._system.phases)
        cells, layers = np.tile(np.sort(system.kind_of), (len(phases), 1)), phases * system.stages
        least = self.choose(cells, 0 * phases, phases, self.prices)[1]
        running = system.demand.shares @ (
            least - self._value.at(cell_counts(system, cells), layers)
        )
        return bool(failed_cost(system) * system.period > running + abs(running) * _CLEARLY)

    def choose(
        self, cells: Ints, countdown: Ints, phases: Ints, prices: Floats
    ) -> tuple[CheckedDecisions, Floats]:
        """Decisions for ascending cells, and their cost to go beyond the penalty that is sure."""
        system, expected, batch = self._system, self._expected, len(cells)
        prices, least = np.broadcast_to(prices, (batch, len(self.prices))).copy(), np.empty(batch)
        schedule, maintain = np.zeros(batch, np.bool_), np.zeros(cells.shape, np.bool_)
        if not system.has_rates:
            search = choose_parallel_plant if system.is_plant else choose_parallel
            search(expected, cells, prices, least, maintain)
            return CheckedDecisions(np.ones(cells.shape), schedule, maintain), least
        steps, works, found = np.empty_like(cells), cells < expected.first_failed, np.zeros(batch)
        for phase in np.unique(phases) if system.visits.charge_shortage else ():
            rows = phases == phase
            capacity = (works * expected.capacity[cells])[rows].sum(axis=1)
            found[rows] = costs_as_found(system, works[rows].sum(axis=1), capacity, phase)[1]
        # A visit pays for what it finds, whether it is called on the spot or was due already.
        prices[:, 0] += found * (not system.planning_periods)
        decisions = steps, schedule, maintain
        choose_sharing(
            expected,
            make_workspace(expected, system.units, not self._plain),
            cells,
            countdown,
            phases,
            prices,
            least,
            *decisions,
        )
        lost = (~works * expected.shares[cells]).sum(axis=1).clip(max=self._sure.shape[1] - 1)
        least += found * (countdown == 1) - self._sure[system.layer(phases, countdown), lost]
        return CheckedDecisions(steps / system.rate_steps, schedule, maintain), least
