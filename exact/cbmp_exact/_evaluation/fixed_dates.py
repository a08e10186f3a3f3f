"""Follow one unit's wear distribution from new to a fixed maintenance date."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cbmp_exact._gamma import RateTables
from cbmp_exact._utils import add_scaled, require_memory
from cbmp_gym import Policy, States
from cbmp_gym._engine import Settled, settle
from cbmp_gym._system import System, decide
from cbmp_gym._utils import Floats, Ints, kernel_using
from .sampled_actions import Branches, SamplingPolicy


class Period(NamedTuple):
    """One period, with a row for each number of remaining levels, so the failed state first.

    Attributes:
        mass, mass_after: (levels + 1,) the distribution at its start and at its end.
    """

    mass: Floats
    settled: Settled
    mass_after: Floats


def cycle(system: System, policy: Policy, length: int) -> Iterator[Period]:
    """The `length` periods from new. Only the policy's rates count, since the date is fixed."""
    levels = np.arange(system.levels, -1, -1)[:, None]
    idle = np.zeros(len(levels), dtype=np.int64)
    mass, tables = (levels[:, 0] == 0).astype(np.float64), RateTables(system)
    for age in range(length):
        chosen = decide(system, policy, States(system.to_wear(levels), idle.copy(), idle + age))
        chosen.schedule[:] = False
        settled = settle(system, levels, idle, chosen)
        distinct, rows = tables.rows(settled.rates[:, 0] * (mass > 0))
        count = max(len(distinct), system.rate_steps + 1)
        require_memory(system, 48 * count * len(levels), "Exact evaluation", "simulate")
        after = spread_wear(mass, rows, *tables.table(distinct))
        yield Period(mass, settled, after)
        mass = after


def cycle_cost(system: System, policy: Policy, length: int) -> float:
    """The expected cost of `length` periods from new and the maintenance that ends them."""
    cost = 0.0
    for period in cycle(system, policy, length):
        cost += np.einsum("i,ij->", period.mass, period.settled.costs)
    return float(cost + period.mass_after @ system.unit.maintenance_costs())


def sampled_cycle_cost(system: System, policy: SamplingPolicy, length: int) -> float:
    """`cycle_cost` in `single-unit`, from the policy's action probabilities."""
    levels = np.arange(system.levels, -1, -1)[:, None]
    idle = np.zeros(len(levels), dtype=np.int64)
    mass, tables = (levels[:, 0] == 0).astype(np.float64), RateTables(system)
    cost, branches = 0.0, Branches(system, policy)
    require_memory(system, 96 * branches.rate_actions * len(mass), "Exact evaluation", "simulate")
    for age in range(length):
        after = np.zeros_like(mass)
        for branch in branches.of(levels, idle, idle + age):
            cost += (mass[branch.rows] * branch.cost).sum()
            distinct, rows = tables.rows(branch.rates[:, 0])
            table, moving = tables.table(distinct), np.zeros_like(mass)
            for row, chances in zip(rows, branch.chances.T, strict=True):
                moving[branch.rows] = mass[branch.rows] * chances
                after += spread_wear(moving, np.full(len(mass), row), *table)
        mass = after
    return float(cost + mass @ system.unit.maintenance_costs())


@kernel_using("cbmp_exact._utils.simd")
def spread_wear(mass: Floats, rows: Ints, survive: Floats, fail: Floats) -> Floats:
    after = np.zeros(len(mass))
    for left in range(len(mass)):
        if mass[left] > 0:
            after[0] += mass[left] * fail[rows[left], left]
            add_scaled(after, 1, survive, (rows[left] + 1) * len(mass) - left, left, mass[left])
    return after
