"""Solve any of the problems exactly."""

import sys
from collections.abc import Callable

import numpy as np

from cbmp_exact._backward import solve_fixed_date
from cbmp_exact._cache import cache_key, read_cached, write_cached
from cbmp_exact._checkpoint import Checkpoint
from cbmp_exact._coarse_start import starting_values
from cbmp_exact._errors import ConvergenceError, TooLargeError
from cbmp_exact._iteration import iterate, rounding_error
from cbmp_exact._models import Model, Production, model_for
from cbmp_exact._plan import PlanPolicy, layer_count
from cbmp_exact._size import AUTOMATIC_SECONDS, memory_estimate, require_memory, seconds_estimate
from cbmp_exact._solution import Solution
from cbmp_exact._stopwatch import stopwatch
from cbmp_gym._files import PathLike
from cbmp_gym._parameters import Count, Parameters, Positive
from cbmp_gym._problems import GammaProblem, Problem, SingleUnit, require_problem

TOLERANCE = 1e-6
MAX_ITERATIONS = 10_000


class _Stopping(Parameters):
    tolerance: Positive = TOLERANCE
    max_iterations: Count = MAX_ITERATIONS


def solve(
    problem: Problem,
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    cache: bool = False,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> Solution:
    """Find the optimal policy and a proven bracket on its cost.

    Args:
        tolerance: The widest bracket to accept.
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
    key = cache_key(problem, stopping.tolerance) if cache else None
    return _through_cache(key, lambda: _solve(problem, stopping, None, saver, progress))


def solve_maintenance(
    problem: GammaProblem, production: Production, *, cache_as: str | None = None
) -> Solution:
    """The best maintenance in `cbmp` or load sharing when a rule fixes the production.

    `cache_as` names the rule in the cache; without it nothing is cached.
    """
    key = None if cache_as is None else cache_key(problem, TOLERANCE, cache_as)
    return _through_cache(key, lambda: _solve(problem, _Stopping(), production, None, False))


def optimum_within_reach(problem: Problem, *, progress: bool = False) -> Solution | None:
    """The solution, if it is cached or takes minutes at most."""
    if seconds_estimate(problem) > AUTOMATIC_SECONDS:
        return read_cached(cache_key(problem, TOLERANCE))
    try:
        return solve(problem, cache=True, progress=progress)
    except TooLargeError:
        return None
    except ConvergenceError as error:
        # Vast costs leave no room in a float for the usual bracket, so take one that fits.
        tolerance = 4 * (error.upper - error.lower)
        if tolerance > 1e-2 * abs(error.upper):
            return None
        return solve(problem, tolerance=tolerance, cache=True, progress=progress)


def _through_cache(key: str | None, compute: Callable[[], Solution]) -> Solution:
    solution = None if key is None else read_cached(key)
    if solution is None:
        solution = compute()
        if key is not None:
            write_cached(key, solution)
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
            return _solve_fixed_date(problem, stopping.tolerance, elapsed)
        model = model_for(problem, production)
        coarse = production is None
        return _solve_average(problem, model, stopping, checkpoint, progress, elapsed, coarse)


def _solve_fixed_date(
    problem: SingleUnit, tolerance: float, elapsed: Callable[[], float]
) -> Solution:
    values, plan = solve_fixed_date(problem)
    cost, error = float(values[0, -1]), len(values) * rounding_error(values)
    if 2 * error > tolerance:
        raise _beyond_precision(cost - error, cost + error)
    policy = PlanPolicy(problem, plan)
    return Solution(problem, cost - error, cost + error, policy, len(values), elapsed(), values)


def _solve_average(
    problem: Problem,
    model: Model,
    stopping: _Stopping,
    checkpoint: Checkpoint | None,
    progress: bool,
    elapsed: Callable[[], float],
    coarse_start: bool = False,
) -> Solution:
    resumed = checkpoint.read(model.states) if checkpoint else None
    values = resumed[0] if resumed else model.guess()
    steps_before, seconds_before = (
        (resumed[1].iterations, resumed[1].seconds) if resumed else (0, 0)
    )
    steps, reported_at = steps_before, 0.0
    try:
        if coarse_start and steps == 0:
            values = starting_values(problem, model)
        iterates = iterate(model, values, stopping.tolerance * problem.period)
        while True:
            current = next(iterates)
            values, steps = current.values, steps + 1
            lower, upper = current.lower / problem.period, current.upper / problem.period
            if progress and elapsed() > reported_at + 1:
                reported_at = elapsed()
                report = f"the optimum lies from {lower:.7f} to {upper:.7f} ({upper - lower:.1e})"
                print(f"Step {steps}, {reported_at:.0f} s: {report}", file=sys.stderr, flush=True)
            if upper - lower <= stopping.tolerance:
                break
            rounding = 2 * rounding_error(values.clip(-model.scale, model.scale)) / problem.period
            if upper - lower < 3 * rounding and rounding > stopping.tolerance:
                raise _beyond_precision(lower, upper)
            if steps - steps_before >= stopping.max_iterations:
                raise ConvergenceError(
                    f"After {steps} iterations the optimum lies from {lower:.9g} to {upper:.9g}, "
                    f"wider than {stopping.tolerance:g}. Raise max_iterations or tolerance.",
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
    relative = np.reshape(values - values[model.start], (layer_count(problem), -1))
    policy = PlanPolicy(problem, current.plan)
    return Solution(problem, lower, upper, policy, steps, seconds_before + elapsed(), relative)


def _beyond_precision(lower: float, upper: float) -> ConvergenceError:
    return ConvergenceError(
        f"The optimum lies from {lower:.15g} to {upper:.15g}, and rounding allows no narrower "
        f"bracket at costs of this size. Raise tolerance to {2 * (upper - lower):.0e}.",
        lower,
        upper,
    )
