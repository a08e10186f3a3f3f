"""Solve a problem, through the cache where that is asked for."""

from collections.abc import Callable
from functools import partial

from cbmp_exact._gamma import Production
from cbmp_exact._mdp import Tolerance
from cbmp_exact._utils import AUTOMATIC_SECONDS, ConvergenceError, TooLargeError
from cbmp_gym import InputError, Problem
from cbmp_gym._models import system_of
from cbmp_gym._utils import Count, Parameters, PathLike, Positive
from .cache import by_this_code, cache_key, read_cached, write_cached
from .checkpoint import Checkpoint
from .grid_check import check_rates
from .hidden import bracket_hidden
from .methods import method_for
from .optimum import MAX_ITERATIONS, Optimum, solve_system
from .solution import Solution

# A cache may hold solutions that are filed under this `tolerance` as their default.
_ABSOLUTE_TOLERANCE = 1e-6
# The cache keeps the narrowest bracket on hidden wear under this name too.
_NARROWEST = "narrowest"


class _Stopping(Parameters):
    tolerance: Positive | None = None
    max_iterations: Count = MAX_ITERATIONS
    time_limit: Positive | None = None


def solve(
    problem: Problem,
    *,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    cache: bool = False,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    time_limit: float | None = None,
) -> Solution:
    """Find the optimal policy and a proven bracket on its cost.

    Where wear is hidden, the bracket is narrowed in rounds until it meets `tolerance` or
    `time_limit`, or until a further round would not fit. It is returned however wide it then is.

    Args:
        tolerance: The widest bracket to accept, in the units of the cost. The default is 1e-7 of
            the optimum, whatever those units are, or 0.2% where wear is hidden.
        max_iterations: The most full Bellman steps to take on an average-cost problem.
        cache: Read the solution from the cache on disk if it is there, and else add it.
        checkpoint: A file that saves an average-cost solve as it goes and when it is interrupted.
            The solve resumes from it if it exists, and removes it when done.
        progress: Report the bracket on standard error, at most once a second.
        time_limit: Where wear is hidden, about the most seconds to take, without compilation. The
            default is 90 for one unit, and 240 for more.

    Raises:
        TooLargeError: At once, if the problem cannot fit in memory.
        ConvergenceError: If the bracket is still too wide at `max_iterations`.

    Examples:
        >>> solution = cbmp_exact.solve(cbmp_gym.problem("parallel"))
        >>> round(solution.cost, 4), solution.upper - solution.lower < 1e-6
        (2.3309, True)
    """
    system = system_of(problem)
    stopping = _Stopping(tolerance=tolerance, max_iterations=max_iterations, time_limit=time_limit)
    if system.hidden:
        if system.discounted and not system.inspects:
            raise TooLargeError(
                "The solver does not serve a discount together with reading_sd. Leave one out, "
                "or use evaluate or simulate."
            )
        if checkpoint is not None:
            raise InputError(
                "A solve with hidden wear cannot resume. Give time_limit, not checkpoint."
            )
        return _solve_hidden(problem, stopping, cache, progress)
    if time_limit is not None:
        raise InputError("time_limit is for hidden wear. Give tolerance or max_iterations instead.")
    saver = None if checkpoint is None else Checkpoint(checkpoint, problem)
    limits = stopping.model_dump(exclude={"time_limit"})
    compute = partial(solve_system, system, **limits, checkpoint=saver, progress=progress)
    if cache:
        solution = _through_cache(compute, problem, stopping.tolerance)
    else:
        solution = Solution(problem, *compute())
    check_rates(solution.policy)
    return solution


def _solve_hidden(problem: Problem, stopping: _Stopping, cache: bool, progress: bool) -> Solution:
    key = cache_key(problem, stopping.tolerance, f"{stopping.time_limit} {stopping.max_iterations}")
    if cache and (solution := read_cached(key)):
        return solution
    limits = stopping.tolerance, stopping.time_limit, stopping.max_iterations
    solution = bracket_hidden(problem, partial(_closest, cache=cache), *limits, progress)
    if cache:
        write_cached(key, solution)
        best = read_cached(best_key := cache_key(problem, None, _NARROWEST))
        if best is None or solution.upper - solution.lower < best.upper - best.lower:
            write_cached(best_key, solution)
    return solution


def best_known(problem: Problem, *, progress: bool = False) -> Solution:
    """The solution through the cache. For hidden wear, it is the narrowest one there."""
    narrowest = problem.system.hidden and read_cached(cache_key(problem, None, _NARROWEST))
    return narrowest or solve(problem, cache=True, progress=progress)


def solve_maintenance(problem: Problem, production: Production, rule: str) -> Solution:
    """The best maintenance when the production is fixed, cached under the name of its `rule`."""
    compute = partial(solve_system, problem.system, production=production)
    return _through_cache(compute, problem, None, by_this_code(rule))


def optimum_within_reach(problem: Problem, *, progress: bool = False) -> Solution | None:
    """The solution, if it is cached or takes minutes at most."""
    try:
        system = problem.system
        if not system.inspects and method_for(system.revealed).seconds() > AUTOMATIC_SECONDS:
            return _cached(problem, None, _NARROWEST * system.hidden)
        if system.hidden:
            return best_known(problem, progress=progress)
        return _closest(problem, cache=True, progress=progress)
    except (TooLargeError, ConvergenceError):
        return None


def _closest(problem: Problem, *, cache: bool, progress: bool = False) -> Solution:
    try:
        return solve(problem, cache=cache, progress=progress)
    except ConvergenceError as error:
        # A vast penalty leaves no room in a float for the usual bracket, so take one that fits.
        tolerance = 4 * (error.upper - error.lower)
        if tolerance > 1e-2 * abs(error.upper):
            raise
        return solve(problem, tolerance=tolerance, cache=cache, progress=progress)


def _through_cache(
    compute: Callable[[], Optimum], problem: Problem, tolerance: float | None, rule: str = ""
) -> Solution:
    solution = _cached(problem, tolerance, rule)
    if solution is None:
        solution = Solution(problem, *compute())
        write_cached(cache_key(problem, tolerance, rule), solution)
    return solution


def _cached(problem: Problem, tolerance: float | None, rule: str) -> Solution | None:
    solution = read_cached(cache_key(problem, tolerance, rule))
    if solution is None and tolerance is None:
        # A bracket of 1e-6 says nothing about an optimum that is itself that small.
        older = read_cached(cache_key(problem, _ABSOLUTE_TOLERANCE, rule))
        if older and older.upper - older.lower <= Tolerance(
            None, problem.system.smallest_cost
        ).width(older.upper):
            return older
    return solution
