"""The baselines of the production-planning paper. All keep to the grid's rates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cbmp_exact._evaluation import spread_wear
from cbmp_exact._gamma import RateTables, solve_fixed_date
from cbmp_exact._solver import method_for
from cbmp_exact._states import locate
from cbmp_exact._utils import require_memory
from cbmp_gym import Decisions, States
from cbmp_gym._engine import production_costs
from cbmp_gym._system import System
from cbmp_gym._utils import Floats, Ints
from .base import Baseline
from .theory import ClosedForm
from .tuning import best_near_scan, best_of

# On the grid a unit fails half a level early, since increments are rounded to the nearest level.
_CLEARANCE = 0.5 + 1e-6


@dataclass(frozen=True)
class _Constant:
    rate: float

    def __call__(self, states: States, /) -> Decisions:
        return Decisions(self.rate)


@dataclass(frozen=True)
class _Cautious:
    """The deterministic policy, `fewer_steps` slower and as if `more_levels` more worn."""

    system: System
    fewer_steps: int = 0
    more_levels: int = 0

    def __call__(self, states: States, /) -> Decisions:
        age = locate(self.system, states).age
        steps = self.steps(age, np.asarray(states.wear, dtype=np.float64)[:, 0])
        return Decisions(steps / self.system.rate_steps)

    def steps(self, age: Ints | int, wear: Floats) -> Ints:
        system = self.system
        limit = system.gamma.failure_level
        width = limit / system.levels
        # A working unit is never taken for a failed one.
        assumed = np.minimum(wear + self.more_levels * width, limit - width)
        rate = ClosedForm(system).rate(age * system.period, assumed + _CLEARANCE * width)
        # Rounding the rate up could turn bare survival into failure.
        steps = np.floor(rate * system.rate_steps + 1e-9).astype(np.int64)
        return np.maximum(steps - self.fewer_steps, 0)


def max_rate(system: System) -> Baseline:
    return Baseline(_Constant(1.0))


def fixed_rate(system: System) -> Baseline:
    rate = _best_step(system, lambda step: [step]) / system.rate_steps
    return Baseline(_Constant(rate), {"rate": rate})


def on_off(system: System) -> Baseline:
    step = _best_step(system, lambda step: [step, 0])
    policy = solve_fixed_date(system, [step, 0])[2]
    return Baseline(policy, {"rate": step / system.rate_steps})


def deterministic(system: System) -> Baseline:
    return Baseline(_Cautious(system))


def rate_margin(system: System) -> Baseline:
    """The deterministic policy less the best constant rate, alpha 1."""
    table, cost = _deterministic_steps(system), _table_costing(system)
    steps = best_of(
        range(system.rate_steps + 1),
        lambda fewer: cost(np.maximum(table - fewer, 0)),
        lambda fewer: _least_cost(system, system.rate_steps - fewer),
    )
    return Baseline(_Cautious(system, fewer_steps=steps), {"margin": steps / system.rate_steps})


def wear_margin(system: System) -> Baseline:
    """The deterministic policy with the best constant, alpha 2, added to the wear."""
    table, cost = _deterministic_steps(system), _table_costing(system)
    levels = np.arange(system.levels + 1)
    more_levels = best_near_scan(
        system.levels - 1,
        lambda more: cost(table.take(levels + more, axis=1, mode="clip")),
    )
    return with_wear_margin(system, more_levels)


def with_wear_margin(system: System, levels: int) -> Baseline:
    margin = system.to_wear(levels).item()
    return Baseline(_Cautious(system, more_levels=levels), {"margin": margin})


def _best_step(system: System, allowed: Callable[[int], list[int]]) -> int:
    _require_memory(system)
    return best_of(
        range(system.rate_steps, -1, -1),
        lambda step: float(solve_fixed_date(system, allowed(step))[2].values[0, -1]),
        lambda step: _least_cost(system, step),
    )


def _least_cost(system: System, highest_step: int) -> float:
    """A floor on the cost of any policy that never exceeds this rate step."""
    lost_revenue = (
        (1 - highest_step / system.rate_steps)
        * (system.demand.revenue * min(system.demand.multipliers))
        * system.horizon_periods
        * system.period
    )
    return lost_revenue + min(system.unit.preventive_cost, system.unit.corrective_cost)


def _deterministic_steps(system: System) -> Ints:
    """(periods, levels + 1) by wear level."""
    _require_memory(system)
    wear, policy = system.to_wear(np.arange(system.levels + 1)), _Cautious(system)
    return np.array([policy.steps(age, wear) for age in range(system.horizon_periods)])


def _table_costing(system: System) -> Callable[[Ints], float]:
    """The exact cost of tables like `_deterministic_steps`, which all share one wear table."""
    wear, lost = RateTables(system).grid, production_costs(system, system.conditions)

    def cost(steps: Ints) -> float:
        # The kernel counts the levels that remain, so the failed state comes first.
        rows = np.array(steps[:, ::-1], dtype=np.int32)
        rows[:, 0] = 0
        mass: Floats = np.zeros(system.levels + 1)
        mass[-1], total = 1.0, 0.0
        for row in rows:
            total += mass @ lost[row]
            mass = spread_wear(mass, row, wear)
        return float(total + mass @ system.unit.maintenance_costs())

    return cost


def _require_memory(system: System) -> None:
    require_memory(
        system, 3 * method_for(system).solve_bytes(), "Tuning", "use the deterministic policy"
    )
