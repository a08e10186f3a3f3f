"""The baselines of the production-planning paper. All keep to the grid's rates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cbmp_agents._baselines.base import Baseline
from cbmp_agents._baselines.theory import DeterministicTheory
from cbmp_agents._baselines.tuning import best_near_scan, best_of
from cbmp_exact._evaluation import spread_wear
from cbmp_exact._gamma import RateTables, maintenance_costs, solve_fixed_date
from cbmp_exact._solver import memory_estimate, require_memory
from cbmp_exact._states import PlanPolicy, locate
from cbmp_gym import Decisions, States
from cbmp_gym._engine import production_costs
from cbmp_gym._models import SingleUnit
from cbmp_gym._utils import Floats, Ints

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

    problem: SingleUnit
    fewer_steps: int = 0
    more_levels: int = 0

    def __call__(self, states: States, /) -> Decisions:
        age, _ = locate(self.problem, states)
        steps = self.steps(age, np.asarray(states.wear, dtype=np.float64)[:, 0])
        return Decisions(steps / self.problem.rate_steps)

    def steps(self, age: Ints | int, wear: Floats) -> Ints:
        problem = self.problem
        width = problem.failure_level / problem.levels
        # A working unit is never taken for a failed one.
        assumed = np.minimum(wear + self.more_levels * width, problem.failure_level - width)
        rate = DeterministicTheory(problem).rate(age * problem.period, assumed + _CLEARANCE * width)
        # Rounding the rate up could turn bare survival into failure.
        steps = np.floor(rate * problem.rate_steps + 1e-9).astype(np.int64)
        return np.maximum(steps - self.fewer_steps, 0)


def max_rate(problem: SingleUnit) -> Baseline:
    return Baseline(_Constant(1.0))


def fixed_rate(problem: SingleUnit) -> Baseline:
    rate = _best_step(problem, lambda step: [step]) / problem.rate_steps
    return Baseline(_Constant(rate), {"rate": rate})


def on_off(problem: SingleUnit) -> Baseline:
    step = _best_step(problem, lambda step: [step, 0])
    plan = solve_fixed_date(problem, [step, 0])[1]
    return Baseline(PlanPolicy(problem, plan), {"rate": step / problem.rate_steps})


def deterministic(problem: SingleUnit) -> Baseline:
    return Baseline(_Cautious(problem))


def rate_margin(problem: SingleUnit) -> Baseline:
    """The deterministic policy less the best constant rate, alpha 1."""
    table, cost = _deterministic_steps(problem), _table_costing(problem)
    steps = best_of(
        range(problem.rate_steps + 1),
        lambda fewer: cost(np.maximum(table - fewer, 0)),
        lambda fewer: _least_cost(problem, problem.rate_steps - fewer),
    )
    return Baseline(_Cautious(problem, fewer_steps=steps), {"margin": steps / problem.rate_steps})


def wear_margin(problem: SingleUnit) -> Baseline:
    """The deterministic policy with the best constant, alpha 2, added to the wear."""
    table, cost = _deterministic_steps(problem), _table_costing(problem)
    levels = np.arange(problem.levels + 1)
    more_levels = best_near_scan(
        problem.levels - 1,
        lambda more: cost(table.take(levels + more, axis=1, mode="clip")),
    )
    return with_wear_margin(problem, more_levels)


def with_wear_margin(problem: SingleUnit, levels: int) -> Baseline:
    margin = float(problem._to_wear(levels))
    return Baseline(_Cautious(problem, more_levels=levels), {"margin": margin})


def _best_step(problem: SingleUnit, allowed: Callable[[int], list[int]]) -> int:
    _require_memory(problem)
    return best_of(
        range(problem.rate_steps, -1, -1),
        lambda step: float(solve_fixed_date(problem, allowed(step))[0][0, -1]),
        lambda step: _least_cost(problem, step),
    )


def _least_cost(problem: SingleUnit, highest_step: int) -> float:
    """A floor on the cost of any policy that never exceeds this rate step."""
    lost_revenue = (1 - highest_step / problem.rate_steps) * problem.revenue * problem.horizon
    return lost_revenue + min(problem.preventive_cost, problem.corrective_cost)


def _deterministic_steps(problem: SingleUnit) -> Ints:
    """(periods, levels + 1) by wear level."""
    _require_memory(problem)
    wear, policy = problem._to_wear(np.arange(problem.levels + 1)), _Cautious(problem)
    return np.array([policy.steps(age, wear) for age in range(problem._horizon_periods)])


def _table_costing(problem: SingleUnit) -> Callable[[Ints], float]:
    """The exact cost of tables like `_deterministic_steps`, which all share one wear table."""
    wear, lost = (
        RateTables(problem).table(problem._rates),
        production_costs(problem, problem._rates),
    )

    def cost(steps: Ints) -> float:
        # The kernel counts the levels that remain, so the failed state comes first.
        rows = np.array(steps[:, ::-1], dtype=np.int32)
        rows[:, 0] = 0
        mass: Floats = np.zeros(problem.levels + 1)
        mass[-1], total = 1.0, 0.0
        for row in rows:
            total += mass @ lost[row]
            mass = spread_wear(mass, row, *wear)
        return float(total + mass @ maintenance_costs(problem))

    return cost


def _require_memory(problem: SingleUnit) -> None:
    require_memory(problem, 3 * memory_estimate(problem), "Tuning", "use the deterministic policy")
