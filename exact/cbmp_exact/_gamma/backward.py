"""Backward induction for maintenance on a fixed date, once or in blocks."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from cbmp_exact._mdp import RELATIVE_WIDTH, rounding_error
from cbmp_exact._states import GridSpace, Plan, PlanPolicy
from cbmp_exact._utils import ConvergenceError, require_memory
from cbmp_gym import Decisions, States
from cbmp_gym._engine import failed_cost
from cbmp_gym._system import System, phases_of
from cbmp_gym._utils import Floats, Ints
from .method import GammaMethod
from .one_unit import OneUnitSearch
from .tables import RateTables

LONGEST_BLOCK = 20_000
# The share of the tolerance that goes to breaking ties, which rounding would otherwise do.
_TIE = 1e-3


def _tie_margin(system: System, periods: int, tolerance: float | None = None) -> float:
    """How much better than a lower rate a higher one must be, in each of some periods."""
    size = system.smallest_cost * (1 if system.finite else system.period)
    return _TIE * min(RELATIVE_WIDTH * size, tolerance or np.inf) / periods


def _stages(
    system: System, allowed: Sequence[int] | None, margin: float, careful: bool = False
) -> Iterator[tuple[Floats, Ints, float]]:
    """With 1, 2, ... periods to maintenance: the cost to go and rate steps (phases, levels + 1), by
    remaining levels, and the most by which rounding has moved that cost."""
    steps = np.arange(system.rate_steps + 1) if allowed is None else np.array(allowed)
    rates = steps / system.rate_steps
    search = OneUnitSearch(system, RateTables(system).shared(rates), rates, careful)
    values = np.tile(system.unit.maintenance_costs(), (system.phases, 1))
    error = 0.0
    while True:
        error += rounding_error(values, search.roundings)
        values, choice = search.best(system.demand.ahead(values), margin)
        error += rounding_error(values)
        chosen = steps[choice[..., 0]].astype(np.int32)
        chosen[:, 0] = 0
        yield values, chosen, error


def solve_fixed_date(
    system: System,
    allowed: Sequence[int] | None = None,
    tolerance: float | None = None,
    careful: bool = False,
) -> tuple[float, float, PlanPolicy]:
    """The least cost until the horizon with only the `allowed` rate steps, as a bracket, and the
    policy."""
    periods = system.horizon_periods
    values = np.empty((system.phases, periods, system.levels + 1))
    rates = np.empty((*values.shape, 1), dtype=np.int32)
    margin = _tie_margin(system, periods, tolerance)
    stages = _stages(system, allowed, margin, careful)
    for left, stage in enumerate(islice(stages, periods), start=1):
        values[:, -left], rates[:, -left, :, 0], error = stage
    plan = Plan(
        np.zeros(0, dtype=np.bool_),
        np.zeros(0, dtype=np.int64),
        rates.reshape(system.layers, -1, 1),
    )
    space = GridSpace(system.kind_of, system.levels)
    cost = float(values[0, 0, -1])
    policy = PlanPolicy(system, space, plan, values.reshape(system.layers, -1))
    return cost - error - periods * margin, cost + error, policy


class BlockPolicy:
    """Has a `cbmp` unit maintained every `block_length` periods, or never if that is None.

    Args:
        rates: (block_length, phases, levels + 1), first by the periods since maintenance.
    """

    def __init__(self, system: System, rates: Floats | None) -> None:
        self._system, self._rates = system, rates
        self.block_length = None if rates is None else len(rates)

    def __call__(self, states: States, /) -> Decisions:
        if self._rates is None:
            return Decisions()
        age = np.asarray(states.age, dtype=np.int64) % len(self._rates)
        levels = self._system.to_levels(states.wear)[:, 0]
        return Decisions(self._rates[age, phases_of(self._system, states), levels])


def solve_block(system: System, allowed: Sequence[int] | None = None) -> tuple[float, BlockPolicy]:
    """The least average cost over all block lengths, and its policy."""
    unplanned = replace(system, visits=replace(system.visits, planning_periods=0))
    require_memory(system, GammaMethod(unplanned).solve_bytes(), "Solving", "simulate")
    never, cycle = failed_cost(system) * system.period, system.demand.cycle
    best, best_length, plans = never, 0, []
    earlier = deque([system.unit.maintenance_costs()], maxlen=cycle)
    stages = _stages(system, allowed, _tie_margin(system, 1))
    for length, (values, steps, _) in enumerate(stages, start=1):
        plans.append(steps)
        cost = float(system.demand.shares_every(length) @ values[:, -1]) / length
        # Left to rounding, a tie would go one way or the other with the units of measure.
        if cost < best * (1 - 1e-12):
            best, best_length = cost, length
        # The least cost of one more cycle of the demand never falls, so no longer block is better.
        # No decision moves the demand, so that holds for its mean over the phases too.
        least = system.demand.lowest_mean((values - earlier[0]).min(axis=1))
        marginal = least / cycle if length >= cycle else -np.inf
        if marginal >= best - 1e-9 * max(values.max(), never):
            break
        if length == LONGEST_BLOCK:
            lower, upper = marginal / system.period, best / system.period
            raise ConvergenceError(
                f"No best block was found within {length:,} periods; its cost lies from "
                f"{lower:.9g} to {upper:.9g}. Lengthen period, or raise levels if no wear shows.",
                lower,
                upper,
            )
        earlier.append(values)
    rates = (
        np.array(plans[:best_length])[::-1, :, ::-1] / system.rate_steps if best_length else None
    )
    return float(best) / system.period, BlockPolicy(system, rates)
