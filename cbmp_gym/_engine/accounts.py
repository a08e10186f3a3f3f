"""Other ways to book a period's costs: rare charges by their expectation, and all costs by unit.

A failure commits a system to some charges: the unit's corrective cost, and any penalty until the
earliest repair. Each period is charged what the next state is expected to be committed to, less
what its own state was. Those amounts cancel along a run, so every policy keeps its cost.
"""

import numpy as np

from cbmp_gym._system import CheckedDecisions, GammaWear, System, by_level, in_states
from cbmp_gym._utils import Array, Floats, InputError, Ints, kernel_using
from .dynamics import CORRECTIVE, DOWNTIME, PENALTY, SHORTFALL
from .reserve import add_failures, begin_failures, expected_penalty, shares_of_kinds, sure_penalty
from .stepper import Stepper

REWARD_KINDS = ("sampled", "expected")


class Forecast:
    """Call `before` and `after` around each step of a stepper.

    Attributes:
        prepaid: (batch,) whether a row's last period was charged for its present state.
        failing: (batch, units) each unit's chance of ending the last period failed.
    """

    def __init__(self, stepper: Stepper, on_grid: bool) -> None:
        self._stepper, self._on_grid, system = stepper, on_grid, stepper.system
        if system.labelled:
            raise InputError(
                f"rewards='expected' charges for failures, and the tables of {system.name} do not "
                "say what a failure is. Leave it out."
            )
        self.prepaid = np.zeros(len(stepper.age), dtype=np.bool_)
        self.failing: Floats = np.zeros(stepper.levels.shape)
        # Under inspections a failure commits to no repair, and the repair costs no more.
        self._corrective = system.repair_costs[1] * (not system.inspects)
        self._success = np.array([kind.repair_success for kind in system.kinds])[system.kind_of]
        self._shares = shares_of_kinds(system)[system.kind_of]
        self._penalised = bool(system.demand.has_target or system.demand.required)
        self._penalty = sure_penalty(system) if self._penalised else np.zeros((1, 1))
        self._ahead = system.demand.ahead(self._penalty) if self._penalised else self._penalty
        laws = [kind.wear for kind in system.kinds]
        self._gammas = [law for law in laws if isinstance(law, GammaWear)]
        if not self._gammas:
            # (kinds, conditions, levels + 1)
            self._table = np.array([by_level(law, system.conditions)[..., -1] for law in laws])

    def before(self) -> None:
        stepper = self._stepper
        self._levels, self._phases = stepper.levels.copy(), stepper.phases.copy()
        self._layers = stepper.system.layer_of(stepper.state)

    def after(self, done: CheckedDecisions, costs: Floats) -> Floats:
        """Change `costs` (batch, terms) in place. Returns each unit's part of the change in the
        corrective cost (batch, units)."""
        stepper, system = self._stepper, self._stepper.system
        self.failing = self._failing(repaired(system, self._levels, done.maintain)[0], done.rates)
        if system.inspects:
            unrepaired = self._failing(self._levels, done.rates)
            self.failing += (unrepaired - self.failing) * (1 - self._success)
        was_failed = (self._levels == system.levels) & self.prepaid[:, None]
        # At the fixed date, the period has just been charged for the failure that it ended in.
        paid = (stepper.levels >= system.levels) & (stepper.age == stepper.horizon)[:, None]
        change = (system.clock.discount * self.failing - was_failed - paid) * self._corrective
        costs[:, CORRECTIVE] += change.sum(axis=1)
        if self._penalised:
            layers, expected = system.layer(self._phases, stepper.countdown), np.empty(len(costs))
            _expect_penalties(self._ahead, layers, self._shares, self.failing, expected)
            lost = (was_failed @ self._shares).clip(max=self._penalty.shape[1] - 1)
            committed = self._penalty[self._layers, lost] * self.prepaid
            term = DOWNTIME if system.demand.required else PENALTY
            costs[:, term] = (costs[:, term] - committed) + system.clock.discount * expected
        self.prepaid[:] = True
        return change

    def _failing(self, levels: Floats, rates: Floats) -> Floats:
        system = self._stepper.system
        if not self._gammas:
            whole, kinds = levels.astype(np.int64).clip(max=system.levels), system.kind_of
            if not system.has_rates:
                return self._table[kinds, (whole < system.levels).sum(axis=1)[:, None], whole]
            failing = np.empty(levels.shape)
            for kind, table in enumerate(self._table):
                its = kinds == kind
                failing[:, its] = in_states(table, rates[:, its], whole[:, its])
            return failing * (levels <= system.levels)
        failing = 1.0 * (levels == system.levels)
        for kind, law in enumerate(self._gammas):
            own = (system.kind_of == kind) & (levels < system.levels)
            failing[own] = law.failure_probability(rates[own], levels[own], self._on_grid)
        return failing


@kernel_using("reserve")
def _expect_penalties(
    penalties: Floats, layers: Ints, shares: Ints, failing: Floats, expected: Floats
) -> None:
    probabilities = np.empty(penalties.shape[1] + 1)
    for row, layer in enumerate(layers):
        lost = 0
        for unit in range(len(shares)):
            lost += shares[unit] * (failing[row, unit] >= 1)
        limit = begin_failures(probabilities, penalties[layer], lost)
        for unit in range(len(shares) * (limit >= 0)):
            if failing[row, unit] < 1:
                add_failures(probabilities, limit, failing[row, unit], shares[unit], 1)
        expected[row] = expected_penalty(probabilities, limit, penalties[layer], lost)


def repaired(system: System, levels: Floats, repairs: Array) -> tuple[Floats, Floats]:
    """(batch, units) each unit's state after the `repairs` carried out, and what they cost."""
    after, costs = levels.copy(), np.zeros(levels.shape)
    for number, kind in enumerate(system.kinds):
        own = (repairs > 0) & (system.kind_of == number)
        cells = repairs[own] - 1, levels[own].astype(np.int64)
        after[own], costs[own] = kind.table.leads_to[cells], kind.table.repair_cost[cells]
    return after, costs


def unit_costs(
    system: System,
    costs: Floats,
    levels: Floats,
    done: CheckedDecisions,
    blame: Floats | None,
    moved: Floats | float = 0.0,
) -> Floats:
    """(batch, units) a period's `costs` (batch, terms), split so that they sum to the same.

    A unit pays for its own running and maintenance from the period's first `levels`, and for any
    corrective cost that was `moved` in time. Shortage and downtime go by `blame` (batch, units),
    or else to the units that could not run. All the rest is shared equally.
    """
    stopped, (after, own) = levels >= system.levels, repaired(system, levels, done.maintain)
    own += moved
    for unit in range(system.units * system.has_tables):
        table = system.table_of(unit)
        stopped[:, unit] = ~table.runs[levels[:, unit].astype(np.int64)]
        states = after[:, unit].astype(np.int64)
        own[:, unit] += in_states(table.running_cost, done.rates[:, unit], states)
    blame = 1.0 * stopped if blame is None else blame
    if done.inspect is not None:
        own += done.inspect * system.inspection_costs
    blamed, totals = costs[:, [PENALTY, SHORTFALL, DOWNTIME]].sum(axis=1), blame.sum(axis=1)
    own += blame * np.divide(blamed, totals, out=np.zeros(len(own)), where=totals > 0)[:, None]
    return own + (costs.sum(axis=1) - own.sum(axis=1))[:, None] / system.units
