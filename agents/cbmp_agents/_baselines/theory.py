"""The closed-form optimum of `single-unit` when wear is exactly its mean.

This is section 4 of uit het Broek et al. (2020), in continuous time and wear. The unit either just
survives until maintenance, or is run to failure for the most output per unit of wear.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cbmp_gym import InputError, Problem
from cbmp_gym._models import system_of
from cbmp_gym._system import System
from cbmp_gym._utils import Array, Bools, Floats

NEEDS_THE_PAPERS_UNIT = (
    "assumes constant demand, no shocks or running costs, and wear that depends on the rate alone"
)


class _Outlook(NamedTuple):
    """What lies ahead of each state. `left` is the time and `room` the wear that remain."""

    left: Floats
    room: Floats
    fails: Bools
    failing_rate: Floats
    profit: Floats


class ClosedForm:
    """`DeterministicTheory`, on a system."""

    def __init__(self, system: System) -> None:
        self._system, self._horizon = system, system.horizon_periods * system.period
        self._span = system.gamma.full - system.gamma.idle
        self._convex = system.gamma.exponent > 1 and self._span > 0

    @property
    def efficient_rate(self) -> float:
        """The rate that maximises u / g(u). It tends to 0 for convex wear with no idle wear."""
        if not self._convex:
            return 1.0
        exponent = self._system.gamma.exponent
        return min(1.0, (self._system.gamma.idle / (exponent - 1) / self._span) ** (1 / exponent))

    def region(self, time: ArrayLike, wear: ArrayLike) -> Array:
        """Whether failure is "impossible" (S1), "avoidable" (S2) or "certain" (S3)."""
        possible, certain = self._risks(*self._remaining(time, wear))
        return np.select([certain, possible], ["certain", "avoidable"], "impossible")

    def fails(self, time: ArrayLike, wear: ArrayLike) -> Bools:
        """Whether the optimal policy ends in failure. Where that is avoidable, it is deliberate."""
        return self._outlook(time, wear).fails

    def profit(self, time: ArrayLike, wear: ArrayLike) -> Floats:
        """J*(t, x), the supremum of the revenue still to come less the maintenance cost."""
        return self._outlook(time, wear).profit

    def rate(self, time: ArrayLike, wear: ArrayLike) -> Floats:
        """u(t, x), the optimal rate for the period that starts at t.

        To survive, convex wear calls for a constant rate. Linear and concave wear call for the full
        rate and then none, with one period between at an intermediate rate.
        """
        left, room, fails, failing_rate, _ = self._outlook(time, wear)
        held = left if self._convex else np.minimum(left, self._system.period)
        surviving_rate = self._rate_that_wears(room - (left - held) * self._system.gamma.idle, held)
        return np.where(room > 0, np.where(fails, failing_rate, surviving_rate), 0.0)

    def _remaining(self, time: ArrayLike, wear: ArrayLike) -> tuple[Floats, Floats]:
        system = self._system
        time, wear = np.broadcast_arrays(np.asarray(time, float), np.asarray(wear, float))
        if not ((time >= 0) & (time <= self._horizon * (1 + 1e-12)) & (wear >= 0)).all():
            raise InputError(
                f"Give a time from 0 to the horizon ({self._horizon:g}) and non-negative wear."
            )
        return np.maximum(self._horizon - time, 0), np.maximum(system.gamma.failure_level - wear, 0)

    def _risks(self, left: Floats, room: Floats) -> tuple[Bools, Bools]:
        """Whether the unit fails at full rate, and whether it fails when idle."""
        return left * self._system.gamma.full >= room, left * self._system.gamma.idle >= room

    def _rate_that_wears(self, amount: Floats, duration: Floats) -> Floats:
        """The highest rate that wears at most `amount` in `duration`, or 0 if none does."""
        spare, span = amount - duration * self._system.gamma.idle, duration * self._span
        share = np.divide(spare, span, out=np.array(spare > 0, dtype=float), where=span > 0)
        return np.clip(share, 0, 1) ** (1 / self._system.gamma.exponent)

    def _outlook(self, time: ArrayLike, wear: ArrayLike) -> _Outlook:
        system = self._system
        left, room = self._remaining(time, wear)
        possible, certain = self._risks(left, room)
        constant_rate = self._rate_that_wears(room, left)
        # Switching between 0 and 1 wears as a linear g would, which beats a concave one.
        mean_rate = constant_rate if self._convex else constant_rate**system.gamma.exponent
        surviving = system.demand.revenue * left * mean_rate - system.unit.preventive_cost

        # Where the efficient rate would survive, the best way to fail is at the last moment.
        failing_rate = np.maximum(constant_rate, self.efficient_rate)
        speed = system.gamma.mean_wear(failing_rate)
        life = np.divide(room, speed, out=np.zeros_like(room), where=speed > 0)
        failing = system.demand.revenue * life * failing_rate - system.unit.corrective_cost

        # The margin keeps rounding from choosing failure where it gains nothing.
        margin = 1e-12 * (system.demand.revenue * left + system.unit.preventive_cost)
        fails = certain | (possible & (failing > surviving + margin))
        return _Outlook(left, room, fails, failing_rate, np.where(fails, failing, surviving))


class DeterministicTheory(ClosedForm):
    """The optimum of a `single-unit` problem without volatility; `wear_sd` is not read.

    The methods take a time t and wear x, as numbers or as arrays that broadcast.

    Examples:
        >>> theory = cbmp_agents.DeterministicTheory(cbmp_gym.problem("single-unit"))
        >>> str(theory.region(time=0, wear=50)), round(float(theory.rate(time=0, wear=50)), 2)
        ('avoidable', 0.82)
    """

    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, Problem) or not system_of(problem).finite:
            raise InputError(
                "The deterministic theory covers single-unit only. "
                "Pass cbmp_gym.problem('single-unit')."
            )
        if problem.system.is_plant or "shocks" in problem.system.structure:
            raise InputError(
                f"The deterministic theory {NEEDS_THE_PAPERS_UNIT}. Use solve instead."
            )
        super().__init__(problem.system)
