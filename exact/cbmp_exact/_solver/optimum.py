"""Solve a system to a bracket, by backward induction or modified policy iteration."""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cbmp_exact._gamma import FixedProduction, Production, solve_fixed_date
from cbmp_exact._mdp import Iterate, Model, RestartedModel, Tolerance, iterate, rounding_error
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
from .methods import Method, method_for, under_rule
from .several_classes import from_the_start

MAX_ITERATIONS = 10_000
_STEPS_BEFORE_SETTLING = 200
_STATES_TO_SPEND_ON_ZERO = 200_000
# After so many steps that have not halved the bracket, the states may differ in their best average.
_STALL = 60
# A better way to wait for a spare spreads by one period in each Bellman step, and evaluating the
# policy does not hasten that. So each so many periods of lead time earn a further step.
_WAIT_FOR_A_STEP = 6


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
    subject = "the optimum" if production is None else "the best cost under this rule"
    with stopwatch() as elapsed:
        run = _Run(system, aim, subject, max_iterations, checkpoint, progress, elapsed)
        if system.finite:
            lower, upper, policy = solve_fixed_date(system, tolerance=tolerance)
            if upper - lower > aim.width(upper):
                lower, upper, policy = solve_fixed_date(system, tolerance=tolerance, careful=True)
            spent = Spent(iterations=system.horizon_periods, seconds=elapsed())
        else:
            lower, upper, policy, spent = _solve_average(run, method, production)
    lower = lower if system.can_profit else max(lower, 0.0)
    if upper - lower > aim.widest(upper):
        raise ConvergenceError(
            f"{subject.capitalize()} lies from {lower:.15g} to {upper:.15g}, and rounding allows "
            f"no narrower bracket beside its largest costs. Raise tolerance to "
            f"{2 * (upper - lower):.0e}.",
            lower,
            upper,
        )
    return Optimum(lower, upper, policy, spent.iterations, spent.seconds)


class _Run(NamedTuple):
    """What an iteration aims for, and how it reports. `subject` is what messages call the cost."""

    system: System
    tolerance: Tolerance
    subject: str
    max_iterations: int
    checkpoint: Checkpoint | None
    progress: bool
    elapsed: Callable[[], float]


def _solve_average(
    run: _Run, method: Method, production: Production | None
) -> tuple[float, float, PlanPolicy, Spent]:
    system, discount = run.system, run.system.clock.discount
    # With a discount no value can outgrow a float, so nothing needs to break.
    fixed = production and under_rule(system, production, may_break=not system.discounted)

    def built(careful: bool = False) -> Model:
        model: Model = fixed or method.model(careful=careful)
        return RestartedModel(model, discount) if system.discounted else model

    model = built()
    start = model.guess if fixed else partial(method.starting_values, model)
    listing = None if system.discounted else partial(from_the_start, system, production)
    last, spent, listed = _iterate(run, model, start, partial(built, True), listing)
    widest = run.tolerance.widest(last.upper / system.per_period) * system.per_period
    closed = not listed and last.upper - last.lower <= widest
    if isinstance(fixed, FixedProduction) and listing and closed:
        lower, upper = fixed.without_breaking(last)
        last = last._replace(lower=lower, upper=upper)
        # The failure that the rule waits for may never come.
        found = last if upper - lower <= widest else listing(last.values, widest)
        if isinstance(found, str):
            raise _stalled(run, lower, upper, found)
        last = found
    lower, upper = last.lower / system.per_period, last.upper / system.per_period
    relative = np.reshape(last.values - last.values[model.start], (system.layers, -1))
    gains = None if last.gains is None else last.gains.reshape(2, *relative.shape)
    return lower, upper, PlanPolicy(system, method.space(), last.plan, relative, gains), spent


def _iterate(
    run: _Run,
    model: Model,
    start: Callable[[], Floats],
    careful: Callable[[], Model] | None,
    listing: Callable[[Floats, float], Iterate | str] | None,
) -> tuple[Iterate, Spent, bool]:
    """Until the bracket is narrow enough, or only rounding is left even in the `careful` model.

    Where it stalls, it turns to `listing`, and says whether the answer came from there.
    """
    system, tolerance, subject, max_iterations, checkpoint, progress, elapsed = run
    resumed = checkpoint.read(model.states) if checkpoint else None
    values, before = resumed or (model.guess(), Spent(iterations=0, seconds=0))
    steps, reported_at, period = before.iterations, 0.0, system.per_period
    proofs_left, halved_at, halved_to = max_iterations, steps, np.inf
    patience = np.clip(_STATES_TO_SPEND_ON_ZERO // model.states, 5, _STEPS_BEFORE_SETTLING)
    floor, listed, obstacle = -np.inf if system.can_profit else 0.0, False, ""

    def aim(cost: float) -> float:
        return tolerance.width(cost / period) * period

    def spent() -> Spent:
        return Spent(iterations=steps, seconds=max(before.seconds + elapsed(), 0))

    try:
        if steps == 0:
            values = start()
        iterates = iterate(model, values, aim, system.stock.lead_periods // _WAIT_FOR_A_STEP)
        while True:
            current = next(iterates)
            values, steps = current.values, steps + 1
            lower, upper = current.lower / period, current.upper / period
            if progress and elapsed() > reported_at + 1:
                reported_at = elapsed()
                report = f"lies from {lower:.8g} to {upper:.8g} ({upper - lower:.1e})"
                report = f"{subject} {report if lower > -np.inf else f'is at most {upper:.8g}'}"
                print(f"Step {steps}, {reported_at:.0f} s: {report}", file=sys.stderr, flush=True)
            if upper - lower <= (width := tolerance.width(upper)):
                break
            floor = max(floor, current.lower)
            if current.upper - floor < halved_to / 2:
                halved_at, halved_to = steps, current.upper - floor
            # Such an optimum comes from events so rare that more digits can take hours.
            if steps - halved_at >= patience and tolerance.is_negligible(floor / period, upper):
                current = current._replace(lower=floor)
                break
            # Values may rightly exceed the scale, as where a crew is slow to catch up.
            scale = model.scale if steps <= _STEPS_BEFORE_SETTLING else np.inf
            rounding = 2 * rounding_error(values.clip(-scale, scale), model.roundings) / period
            if upper - lower < 3 * rounding:
                if careful and (slower := careful()).roundings < model.roundings:
                    model, iterates = slower, iterate(slower, values, aim)
                elif upper - lower <= (widest := tolerance.widest(upper)) or (
                    rounding > widest and scale < np.inf
                ):
                    break
                careful = None
            stalled = steps - halved_at
            if listing and stalled >= _STALL:
                found, listing = listing(values, aim(current.upper)), None
                if isinstance(found, Iterate):
                    current, listed = found, True
                    break
                obstacle = found
            if obstacle and stalled >= max(_STALL, 10 * patience):
                raise _stalled(run, floor, current.upper, obstacle)
            proofs_left -= lower > -np.inf
            if proofs_left == 0:
                raise ConvergenceError(
                    f"After {steps} iterations {subject} lies from {lower:.9g} to {upper:.9g}, "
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
    return current, spent(), listed


def _stalled(run: _Run, lower: float, upper: float, obstacle: str) -> ConvergenceError:
    lower, upper = lower / run.system.period, upper / run.system.period
    bracket = f"{run.subject.capitalize()} lies from {lower:.9g} to {upper:.9g}"
    return ConvergenceError(f"{bracket}, and that has stopped narrowing. {obstacle}", lower, upper)
