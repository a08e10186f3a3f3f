"""Solve any of the problems exactly."""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np

from cbmp_exact._gamma import (
    FixedProduction,
    Model,
    Production,
    model_for,
    solve_fixed_date,
    starting_values,
    tie_margin,
)
from cbmp_exact._mdp import Tolerance, iterate, rounding_error
from cbmp_exact._solver.cache import cache_key, read_cached, write_cached
from cbmp_exact._solver.checkpoint import Checkpoint
from cbmp_exact._solver.methods import (
    AUTOMATIC_SECONDS,
    memory_estimate,
    require_memory,
    seconds_estimate,
)
from cbmp_exact._solver.solution import Solution
from cbmp_exact._states import PlanPolicy, layer_count
from cbmp_exact._utils import ConvergenceError, TooLargeError, stopwatch
from cbmp_gym import Problem
from cbmp_gym._models import GammaProblem, SingleUnit, require_problem
from cbmp_gym._utils import Count, Parameters, PathLike, Positive

# The default `tolerance` under which the first release filed its cached solutions.
TOLERANCE = 1e-6
MAX_ITERATIONS = 10_000


class _Stopping(Parameters):
    tolerance: Positive | None = None
    max_iterations: Count = MAX_ITERATIONS


def solve(
    problem: Problem,
    *,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    cache: bool = False,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> Solution:
    """Find the optimal policy and a proven bracket on its cost.

    Args:
        tolerance: The widest bracket to accept, in the units of the cost. The default is 1e-7 of
            the optimum, whatever those units are.
        max_iterations: The most Bellman steps to take on an average-cost problem.
        cache: Read the solution from the cache on disk if it is there, and else add it.
        checkpoint: A file that saves an average-cost solve as it goes and when it is interrupted.
            The solve resumes from it if it exists, and removes it when done.
        progress: Report the bracket on standard error, at most once a second.

    Raises:
        TooLargeError: At once, if the problem cannot fit in memory.
        ConvergenceError: If the bracket is still too wide at `max_iterations`.
    """
    require_problem(problem)
    stopping = _Stopping(tolerance=tolerance, max_iterations=max_iterations)
    saver = None if checkpoint is None else Checkpoint(checkpoint, problem)
    compute = partial(_solve, problem, stopping, None, saver, progress)
    return _through_cache(compute, problem, stopping.tolerance) if cache else compute()


def solve_maintenance(
    problem: GammaProblem, production: Production, *, cache_as: str | None = None
) -> Solution:
    """The best maintenance in `cbmp` or load sharing when a rule fixes the production.

    `cache_as` names the rule in the cache; without it nothing is cached.
    """
    compute = partial(_solve, problem, _Stopping(), production, None, False)
    return compute() if cache_as is None else _through_cache(compute, problem, None, cache_as)


def optimum_within_reach(problem: Problem, *, progress: bool = False) -> Solution | None:
    """The solution, if it is cached or takes minutes at most."""
    if seconds_estimate(problem) > AUTOMATIC_SECONDS:
        return _cached(problem, None, "")
    try:
        return solve(problem, cache=True, progress=progress)
    except TooLargeError:
        return None
    except ConvergenceError as error:
        # A vast penalty leaves no room in a float for the usual bracket, so take one that fits.
        tolerance = 4 * (error.upper - error.lower)
        if tolerance > 1e-2 * abs(error.upper):
            return None
        return solve(problem, tolerance=tolerance, cache=True, progress=progress)


def _through_cache(
    compute: Callable[[], Solution], problem: Problem, tolerance: float | None, rule: str = ""
) -> Solution:
    solution = _cached(problem, tolerance, rule)
    if solution is None:
        solution = compute()
        write_cached(cache_key(problem, tolerance, rule), solution)
    return solution


def _cached(problem: Problem, tolerance: float | None, rule: str) -> Solution | None:
    solution = read_cached(cache_key(problem, tolerance, rule))
    if solution is None and tolerance is None:
        # A bracket of 1e-6 says nothing about an optimum that is itself that small.
        older = read_cached(cache_key(problem, TOLERANCE, rule))
        if older and older.upper - older.lower <= Tolerance.of(problem).width(older.upper):
            return older
    return solution


def _solve(
    problem: Problem,
    stopping: _Stopping,
    production: Production | None,
    checkpoint: Checkpoint | None,
    progress: bool,
) -> Solution:
    instead = "simulate a policy with `cbmp evaluate` or cbmp_gym.simulate"
    require_memory(problem, memory_estimate(problem), f"Solving {problem.name}", instead)
    with stopwatch() as elapsed:
        if isinstance(problem, SingleUnit):
            return _solve_fixed_date(problem, Tolerance.of(problem, stopping.tolerance), elapsed)
        if production is None:
            model = model_for(problem)
        else:
            assert isinstance(problem, GammaProblem)
            model = FixedProduction(problem, production)
        return _solve_average(problem, model, stopping, checkpoint, progress, elapsed)


def _solve_fixed_date(
    problem: SingleUnit, tolerance: Tolerance, elapsed: Callable[[], float]
) -> Solution:
    values, plan = solve_fixed_date(problem, tolerance=tolerance.given)
    cost, periods = float(values[0, -1]), len(values)
    error = periods * rounding_error(values)
    lower = cost - error - periods * tie_margin(problem, periods, tolerance.given)
    upper = cost + error
    if upper - lower > tolerance.widest(cost):
        raise _beyond_precision(lower, upper)
    return Solution(problem, lower, upper, PlanPolicy(problem, plan), periods, elapsed(), values)


def _solve_average(
    problem: Problem,
    model: Model,
    stopping: _Stopping,
    checkpoint: Checkpoint | None,
    progress: bool,
    elapsed: Callable[[], float],
) -> Solution:
    resumed = checkpoint.read(model.states) if checkpoint else None
    values = resumed[0] if resumed else model.guess()
    steps_before, seconds_before = (
        (resumed[1].iterations, resumed[1].seconds) if resumed else (0, 0)
    )
    steps, reported_at = steps_before, 0.0
    tolerance, period = Tolerance.of(problem, stopping.tolerance), problem.period
    try:
        if steps == 0 and not isinstance(model, FixedProduction):
            values = starting_values(problem, model)
        iterates = iterate(model, values, lambda cost: tolerance.width(cost / period) * period)
        while True:
            current = next(iterates)
            values, steps = current.values, steps + 1
            lower, upper = current.lower / period, current.upper / period
            if progress and elapsed() > reported_at + 1:
                reported_at = elapsed()
                report = f"the optimum lies from {lower:.8g} to {upper:.8g} ({upper - lower:.1e})"
                print(f"Step {steps}, {reported_at:.0f} s: {report}", file=sys.stderr, flush=True)
            if upper - lower <= (width := tolerance.width(upper)):
                break
            rounding = 2 * rounding_error(values.clip(-model.scale, model.scale)) / period
            if upper - lower < 3 * rounding:
                if upper - lower <= tolerance.widest(upper):
                    break
                if rounding > tolerance.widest(upper):
                    raise _beyond_precision(lower, upper)
            if steps - steps_before >= stopping.max_iterations:
                raise ConvergenceError(
                    f"After {steps} iterations the optimum lies from {lower:.9g} to {upper:.9g}, "
                    f"wider than {width:.2g}. Raise max_iterations or tolerance.",
                    lower,
                    upper,
                )
            if checkpoint and checkpoint.due:
                checkpoint.write(values, steps, seconds_before + elapsed())
    except (KeyboardInterrupt, ConvergenceError):
        if checkpoint:
            checkpoint.write(values, steps, seconds_before + elapsed())
        raise
    if checkpoint:
        checkpoint.remove()
    if isinstance(model, FixedProduction):
        lower, upper = (end / period for end in model.without_breaking(current))
        if upper - lower > tolerance.widest(upper):
            message = f"The best maintenance for this rule costs from {lower:.9g} to {upper:.9g}"
            raise ConvergenceError(f"{message}. Raise levels or wear_sd.", lower, upper)
    relative = np.reshape(values - values[model.start], (layer_count(problem), -1))
    policy = PlanPolicy(problem, current.plan)
    return Solution(problem, lower, upper, policy, steps, seconds_before + elapsed(), relative)


def _beyond_precision(lower: float, upper: float) -> ConvergenceError:
    return ConvergenceError(
        f"The optimum lies from {lower:.15g} to {upper:.15g}, and rounding allows no narrower "
        f"bracket beside its largest costs. Raise tolerance to {2 * (upper - lower):.0e}.",
        lower,
        upper,
    )
