"""Solve a problem, through the cache where that is asked for."""

from collections.abc import Callable
from functools import partial

from cbmp_exact._gamma import Production
from cbmp_exact._mdp import Tolerance
from cbmp_exact._utils import AUTOMATIC_SECONDS, ConvergenceError, TooLargeError
from cbmp_gym import Problem
from cbmp_gym._models import system_of
from cbmp_gym._utils import Count, Parameters, PathLike, Positive
from .cache import cache_key, read_cached, write_cached
from .checkpoint import Checkpoint
from .methods import method_for
from .optimum import MAX_ITERATIONS, Optimum, solve_system
from .solution import Solution

# The default `tolerance` under which the first release filed its cached solutions.
_FIRST_TOLERANCE = 1e-6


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

    Examples:
        >>> solution = cbmp_exact.solve(cbmp_gym.problem("parallel"))
        >>> round(solution.cost, 4), solution.upper - solution.lower < 1e-6
        (2.3309, True)
    """
    system = system_of(problem)
    stopping = _Stopping(tolerance=tolerance, max_iterations=max_iterations)
    saver = None if checkpoint is None else Checkpoint(checkpoint, problem)
    compute = partial(solve_system, system, **dict(stopping), checkpoint=saver, progress=progress)
    if cache:
        return _through_cache(compute, problem, stopping.tolerance)
    return Solution(problem, *compute())


def solve_maintenance(problem: Problem, production: Production, rule: str) -> Solution:
    """The best maintenance when the production is fixed, cached under the name of its `rule`."""
    compute = partial(solve_system, problem.system, production=production)
    return _through_cache(compute, problem, None, rule)


def optimum_within_reach(problem: Problem, *, progress: bool = False) -> Solution | None:
    """The solution, if it is cached or takes minutes at most."""
    try:
        if method_for(problem.system).seconds() > AUTOMATIC_SECONDS:
            return _cached(problem, None, "")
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
        older = read_cached(cache_key(problem, _FIRST_TOLERANCE, rule))
        if older and older.upper - older.lower <= Tolerance(
            None, problem.system.smallest_cost
        ).width(older.upper):
            return older
    return solution
