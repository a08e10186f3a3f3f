"""The baselines of the production-planning paper. All keep to the grid's rates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cbmp_exact._evaluation import exact_cost
from cbmp_exact._gamma import solve_fixed_date
from cbmp_exact._solver import method_for
from cbmp_exact._states import locate
from cbmp_exact._utils import require_memory
from cbmp_gym import Decisions, States
from cbmp_gym._system import System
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
class _Margins:
    """The deterministic policy, `fewer_steps` slower and as if `more_levels` more worn."""

    system: System
    fewer_steps: int = 0
    more_levels: int = 0

    def __call__(self, states: States, /) -> Decisions:
        system, wear = self.system, np.asarray(states.wear, dtype=np.float64)[:, 0]
        limit = system.gamma.failure_level
        width = limit / system.levels
        # A working unit is never taken for a failed one.
        assumed = np.minimum(wear + self.more_levels * width, limit - width)
        time = locate(system, states).age * system.period
        rate = ClosedForm(system).rate(time, assumed + _CLEARANCE * width)
        # Rounding the rate up could turn bare survival into failure.
        steps = np.floor(rate * system.rate_steps + 1e-9)
        return Decisions(np.maximum(steps - self.fewer_steps, 0) / system.rate_steps)

    def cost(self) -> float:
        return sum(exact_cost(self.system, self)) / 2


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
    return Baseline(_Margins(system))


def rate_margin(system: System) -> Baseline:
    """The deterministic policy less the best constant rate, alpha 1."""
    steps = best_of(
        range(system.rate_steps + 1),
        lambda fewer: _Margins(system, fewer_steps=fewer).cost(),
        lambda fewer: _least_cost(system, system.rate_steps - fewer),
    )
    return Baseline(_Margins(system, fewer_steps=steps), {"margin": steps / system.rate_steps})


def wear_margin(system: System) -> Baseline:
    """The deterministic policy with the best constant, alpha 2, added to the wear."""
    more_levels = best_near_scan(system.levels - 1, lambda x: _Margins(system, 0, x).cost())
    return with_wear_margin(system, more_levels)


def with_wear_margin(system: System, levels: int) -> Baseline:
    margin = system.to_wear(levels).item()
    return Baseline(_Margins(system, more_levels=levels), {"margin": margin})


def _best_step(system: System, allowed: Callable[[int], list[int]]) -> int:
    needed = 3 * method_for(system).solve_bytes()
    require_memory(system, needed, "Tuning", "use the deterministic policy")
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
