"""Time one solve and one exact evaluation, in a process of their own."""

import gc
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import psutil

import cbmp_gym
from cbmp_exact import evaluate, solve
from cbmp_exact._solver import method_for
from cbmp_exact._states import state_count
from .cases import Case
from .tables import unlike_units

_REPEAT_WITHIN_SECONDS = 1.0
_MOST_REPEATS = 51


class Timing(NamedTuple):
    """`memory` is the solve's peak in bytes, beyond what the process held before it."""

    states: int
    cost: float
    width: float
    seconds: float
    memory: int
    estimate: float
    evaluation_seconds: float | None
    expected_seconds: float


class _Opaque:
    """Hides that a policy is a table, so that evaluation checks it as it does a user's."""

    symmetric = True

    def __init__(self, policy: cbmp_gym.Policy) -> None:
        self._policy = policy

    def __call__(self, states: cbmp_gym.States, /) -> cbmp_gym.Decisions:
        return self._policy(states)


def time_case(case: Case, with_evaluation: bool) -> Timing:
    problem = case.build()
    tiny = _tiny(problem)
    warm = solve(tiny)
    evaluate(tiny, warm.policy, solution=warm)
    gc.collect()

    before = psutil.Process().memory_info().rss
    solution = solve(problem)
    memory = _peak_memory() - before
    # A problem remembers some of its set-up, so repeating one solve would flatter tables.
    fresh = [case.build() for _ in range(3 * problem.system.labelled)]
    seconds = median_seconds(lambda: solve(problem), solution.seconds)
    if fresh:
        seconds = statistics.median(_seconds(partial(solve, each)) for each in fresh)

    def evaluate_optimum() -> None:
        result = evaluate(problem, _Opaque(solution.policy), method="exact", solution=solution)
        if abs(result.cost - solution.cost) > 1e-6:
            raise RuntimeError(f"The solver says {solution.cost}, and evaluation {result.cost}.")

    return Timing(
        int(state_count(problem.system)),
        solution.cost,
        solution.upper - solution.lower,
        seconds,
        memory,
        method_for(problem.system).solve_bytes(),
        median_seconds(evaluate_optimum) if with_evaluation else None,
        method_for(problem.system).expected_seconds(),
    )


def _tiny(problem: cbmp_gym.Problem) -> cbmp_gym.Problem:
    """A problem of the same structure, which loads or compiles every kernel."""
    small = {"required": 1, "levels": 4, "rate_steps": 2}
    if not problem.system.is_plant:
        small["units"] = min(problem.units, 3)
    elif not problem.system.has_rates:
        small["failure_level"] = 1
    if problem.system.labelled:
        return cbmp_gym.problem("custom", **unlike_units(2, 8, 2, 2, 8))
    if "wear_matrix" in problem.model_fields_set:
        return problem
    return problem.replace(**{name: small[name] for name in small.keys() & problem.parameters})


def median_seconds(job: Callable[[], object], first: float | None = None) -> float:
    """The median over as many runs as fit in a second, and at least one."""
    times = [] if first is None else [first]
    while sum(times) < _REPEAT_WITHIN_SECONDS and len(times) < _MOST_REPEATS:
        times.append(_seconds(job))
    return statistics.median(times)


def _seconds(job: Callable[[], object]) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def _peak_memory() -> int:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
