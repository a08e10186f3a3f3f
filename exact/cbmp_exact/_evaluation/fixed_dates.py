"""Follow one unit's wear distribution from new to a fixed maintenance date."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from cbmp_exact._gamma import RateTables, Wear
from cbmp_exact._utils import add_scaled, require_memory
from cbmp_gym import Policy
from cbmp_gym._engine import PostDecision, apply_decisions
from cbmp_gym._system import State, System, decide, states_of
from cbmp_gym._utils import Floats, Ints, kernel_using
from .sampled_actions import Branching


class Period(NamedTuple):
    """One period. It has a row for each phase and, within that, each level from failed to new.

    Attributes:
        mass, mass_after: (rows,) the distribution at its start and at its end.
    """

    mass: Floats
    decided: PostDecision
    mass_after: Floats


class Rows:
    """The rows of a `Period`.

    Attributes:
        levels, phases: (rows, 1) and (rows,).
        repair: (rows,) the cost of maintenance.
    """

    def __init__(self, system: System) -> None:
        self._system, self._tables = system, RateTables(system)
        self.phases, left = np.divmod(
            np.arange(system.phases * (system.levels + 1)), system.levels + 1
        )
        self.levels, self.repair = (
            system.levels - left[:, None],
            system.unit.maintenance_costs()[left],
        )

    def new(self, length: int) -> Floats:
        """(rows,) the distribution at the start of a run, or of blocks of this length."""
        system = self._system
        shares = (
            self.phases == 0 if system.finite else system.demand.shares_every(length)[self.phases]
        )
        return (self.levels[:, 0] == 0) * shares.astype(np.float64)

    def after(self, mass: Floats, rates: Floats, *, often: bool = False) -> Floats:
        """Where `mass` (rows,) lies after a period at these `rates` (rows,)."""
        system, met = self._system, (mass > 0)[:, None]
        require = partial(require_memory, system, job="Exact evaluation", instead="simulate")
        wear, rows = self._tables.direct(
            rates[:, None] * met, self.levels * met, require, often=often
        )
        return system.demand.onward(spread_wear(mass, rows[:, 0], wear))


def cycle(system: System, policy: Policy, length: int) -> Iterator[Period]:
    """The `length` periods from new. Only the policy's rates count, since the date is fixed."""
    rows = Rows(system)
    mass = rows.new(length)
    for age in range(length):
        state = State.of(rows.levels, 0, age, rows.phases)
        chosen = decide(system, policy, states_of(system, state))
        chosen.schedule[:] = False
        decided = apply_decisions(system, state, chosen)
        after = rows.after(mass, decided.rates[:, 0])
        yield Period(mass, decided, after)
        mass = after


def cycle_cost(system: System, policy: Policy, length: int) -> float:
    """The expected cost of `length` periods from new and the maintenance that ends them."""
    cost = 0.0
    for period in cycle(system, policy, length):
        cost += np.einsum("i,ij->", period.mass, period.decided.costs)
    return float(cost + period.mass_after @ Rows(system).repair)


def sampled_cycle_cost(system: System, branches: Branching, length: int) -> float:
    """`cycle_cost`, from the chances of the policy's actions."""
    rows, cost = Rows(system), 0.0
    mass, idle = rows.new(length), np.zeros_like(rows.phases)
    require_memory(system, 96 * branches.actions * len(mass), "Exact evaluation", "simulate")
    for age in range(length):
        # The mass that runs at each rate.
        moving: dict[float, Floats] = defaultdict(partial(np.zeros_like, mass))
        for branch in branches.of(State.of(rows.levels, 0, age, rows.phases)):
            cost += (mass[branch.rows] * branch.cost).sum()
            for rate, probabilities in zip(
                branch.rates[:, 0].tolist(), branch.probabilities.T, strict=True
            ):
                moving[rate][branch.rows] += mass[branch.rows] * probabilities
        mass = np.sum([rows.after(own, idle + rate, often=True) for rate, own in moving.items()], 0)
    return float(cost + mass @ rows.repair)


@kernel_using("cbmp_exact._utils.simd")
def spread_wear(mass: Floats, rows: Ints, wear: Wear) -> Floats:
    """Wear some distributions that lie end to end, each from failed to new."""
    after, size = np.zeros(len(mass)), len(wear.shift)
    for state in range(len(mass)):
        if mass[state] > 0:
            left, row = state % size, rows[state]
            start = row * wear.survive.shape[1] + wear.shift[left] + 1
            after[state - left] += mass[state] * wear.fail[row, left]
            add_scaled(after, state - left + 1, wear.survive, start, left, mass[state])
    return after
