"""Solve a system to a bracket, by backward induction or modified policy iteration."""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cbmp_exact._gamma import FixedProduction, Production, solve_fixed_date, tie_margin
from cbmp_exact._mdp import Iterate, Model, Tolerance, iterate, rounding_error
from cbmp_exact._states import PlanPolicy
from cbmp_exact._utils import (
    WORTH_ANNOUNCING,
    ConvergenceError,
    require_memory,
    rough_duration,
    stopwatch,
)
from cbmp_gym._system import System
from cbmp_gym._utils import NOTICES, Floats
from .checkpoint import Checkpoint, Spent
from .methods import method_for

MAX_ITERATIONS = 10_000
_STEPS_BEFORE_SETTLING = 200


class Optimum(NamedTuple):
    """The fields of a `Solution`, without its problem."""

    lower: float
    upper: float
    policy: PlanPolicy
    iterations: int
    seconds: float


def solve_system(
    system: System,
    tolerance: float | None = None,
    *,
    max_iterations: int = MAX_ITERATIONS,
    production: Production | None = None,
    checkpoint: Checkpoint | None = None,
    progress: bool = False,
) -> Optimum:
    """See `solve`. Given a rule for the `production`, only the maintenance is optimised."""
    method, aim = method_for(system), Tolerance(tolerance, system.smallest_cost)
    instead = "simulate a policy with `cbmp evaluate` or cbmp_gym.simulate"
    require_memory(system, method.solve_bytes(), f"Solving {system.name}", instead)
    if production is None and (seconds := method.expected_seconds()) > WORTH_ANNOUNCING:
        NOTICES.warning("Solving %s will take about %s.", system.name, rough_duration(seconds))
    with stopwatch() as elapsed:
        if system.finite:
            return Optimum(*_solve_fixed_date(system, aim), system.horizon_periods, elapsed())
        fixed = production and FixedProduction(system, production)
        model: Model = fixed or method.model()
        start = model.guess if fixed else partial(method.starting_values, model)
        last, spent = _iterate(
            system, model, start, aim, max_iterations, checkpoint, progress, elapsed
        )
        ends = fixed.without_breaking(last) if fixed else (last.lower, last.upper)
        lower, upper = (end / system.period for end in ends)
        if upper - lower > aim.widest(upper):
            message = f"The best maintenance for this rule costs from {lower:.9g} to {upper:.9g}"
            raise ConvergenceError(f"{message}. Raise levels or wear_sd.", lower, upper)
        relative = np.reshape(last.values - last.values[model.start], (system.layers, -1))
        policy = PlanPolicy(system, method.space(), last.plan, relative)
        return Optimum(lower, upper, policy, spent.iterations, spent.seconds)


def _solve_fixed_date(system: System, tolerance: Tolerance) -> tuple[float, float, PlanPolicy]:
    policy, periods = solve_fixed_date(system, tolerance=tolerance.given), system.horizon_periods
    cost, error = float(policy.values[0, -1]), periods * rounding_error(policy.values)
    lower = cost - error - periods * tie_margin(system, periods, tolerance.given)
    upper = cost + error
    if upper - lower > tolerance.widest(cost):
        raise _beyond_precision(lower, upper)
    return lower, upper, policy


def _iterate(
    system: System,
    model: Model,
    start: Callable[[], Floats],
    tolerance: Tolerance,
    max_iterations: int,
    checkpoint: Checkpoint | None,
    progress: bool,
    elapsed: Callable[[], float],
) -> tuple[Iterate, Spent]:
    resumed = checkpoint.read(model.states) if checkpoint else None
    values, before = resumed or (model.guess(), Spent(iterations=0, seconds=0))
    steps, reported_at, period = before.iterations, 0.0, system.period
    proofs_left = max_iterations

    def spent() -> Spent:
        return Spent(iterations=steps, seconds=max(before.seconds + elapsed(), 0))

    try:
        if steps == 0:
            values = start()
        iterates = iterate(model, values, lambda cost: tolerance.width(cost / period) * period)
        while True:
            current = next(iterates)
            values, steps = current.values, steps + 1
            lower, upper = current.lower / period, current.upper / period
            if progress and elapsed() > reported_at + 1:
                reported_at = elapsed()
                report = f"lies from {lower:.8g} to {upper:.8g} ({upper - lower:.1e})"
                report = f"the optimum {report if lower > -np.inf else f'is at most {upper:.8g}'}"
                print(f"Step {steps}, {reported_at:.0f} s: {report}", file=sys.stderr, flush=True)
            if upper - lower <= (width := tolerance.width(upper)):
                break
            rounding = 2 * rounding_error(values.clip(-model.scale, model.scale)) / period
            if upper - lower < 3 * rounding:
                if upper - lower <= tolerance.widest(upper):
                    break
                if rounding > tolerance.widest(upper):
                    raise _beyond_precision(lower, upper)
            # Values may rightly exceed the scale, as where a crew is slow to catch up.
            settled = upper - lower < min(
                6 * rounding_error(values) / period, tolerance.widest(upper)
            )
            if settled and steps > _STEPS_BEFORE_SETTLING:
                break
            proofs_left -= lower > -np.inf
            if proofs_left == 0:
                raise ConvergenceError(
                    f"After {steps} iterations the optimum lies from {lower:.9g} to {upper:.9g}, "
                    f"wider than {width:.2g}. Raise max_iterations or tolerance.",
                    lower,
                    upper,
                )
            if checkpoint and checkpoint.due:
                checkpoint.write(values, spent())
    except (KeyboardInterrupt, ConvergenceError):
        if checkpoint:
            checkpoint.write(values, spent())
        raise
    if checkpoint:
        checkpoint.remove()
    return current, spent()


def _beyond_precision(lower: float, upper: float) -> ConvergenceError:
    return ConvergenceError(
        f"The optimum lies from {lower:.15g} to {upper:.15g}, and rounding allows no narrower "
        f"bracket beside its largest costs. Raise tolerance to {2 * (upper - lower):.0e}.",
        lower,
        upper,
    )
