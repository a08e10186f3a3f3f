"""The cost of any policy, and its gap to the optimum."""

from typing import Literal

import numpy as np

from cbmp_exact._bounds import lower_bound
from cbmp_exact._solver import Solution, optimum_within_reach, revealed
from cbmp_exact._utils import AUTOMATIC_SECONDS, ConvergenceError, NotTabularError, TooLargeError
from cbmp_gym import Estimate, InputError, Policy, Problem
from cbmp_gym._models import system_of
from cbmp_gym._simulation import default_steps
from cbmp_gym._system import NoPastError, System, traits_of
from cbmp_gym._utils import require_choice, require_whole
from .abandonment import Trap, trap_in_chain, trap_note
from .best_known import beside_best, recall_best
from .fixed_dates import cycle_cost, sampled_cycle_cost
from .inspections import inspected_cost, simulate_inspected
from .probe import block_length, require_tabular
from .read_actions import ReadBranches
from .result import Evaluation
from .sampled_actions import Branches, Branching
from .sampled_chain import tabulate_sampled
from .simulated_gap import simulate_against
from .tables import tabulate

METHODS = ("auto", "exact", "simulation")
# Following a belief takes the square of the levels in each period. This is up to a minute's work.
_FILTER_WORK = 6e11
# Where that leaves the cost in doubt by more than this share, a run some times as long follows.
_PRECISION, _MOST_LENGTHENING = 0.003, 4


def evaluate(
    problem: Problem,
    policy: Policy,
    *,
    method: str = "auto",
    solution: Solution | None = None,
    seed: int = 0,
    steps: int | None = None,
    progress: bool = False,
    best_known: Policy | None = None,
) -> Evaluation:
    """The cost of a policy and its gap to the optimum, or else to a lower bound on it.

    Where wear is hidden, or a good policy is known for a large fleet, the optimum lies in a range.
    The gap then lies from `gap_at_least` to `gap`.

    Args:
        method: "exact", "simulation", or "auto" to be exact wherever that takes minutes at most.
        solution: The problem's solution, if you have it. Otherwise it comes from the cache, or is
            solved and cached if that takes minutes at most.
        seed, steps: As for `cbmp_gym.simulate`. Where the optimum is known, a simulation averages
            the optimal advantage of the decisions, which varies far less than their cost.
        progress: Report a long solve on standard error.
        best_known: Where there is no optimum, a good policy whose cost limits it from above. The
            default is the fleet agent, if the cache has one for this problem.

    Examples:
        >>> def replace_when_worn(states):
        ...     return cbmp_gym.Decisions(maintain=states.wear >= 4)
        >>> result = cbmp_exact.evaluate(cbmp_gym.problem("parallel"), replace_when_worn)
        >>> result.method, f"{result.gap:.1%}"
        ('exact', '8.1%')
    """
    system = system_of(problem)
    require_choice("method", method, METHODS)
    require_own_solution(problem, solution)
    require_whole("seed", seed, 0)

    notes, interval, trap, remembers = [], None, None, True
    if method != "simulation":
        try:
            seconds = AUTOMATIC_SECONDS if method == "auto" else np.inf
            interval, trap = _cost_and_trap(system, policy, seconds)
        except (ConvergenceError, NotTabularError, TooLargeError) as error:
            if method == "exact":
                raise
            notes.append(f"Simulated. {error}")
            remembers = isinstance(error, NotTabularError)
    solution = solution or optimum_within_reach(problem, progress=progress)
    used: Literal["exact", "simulation"]
    if interval is None:
        estimate, trap = _simulate(problem, policy, solution, seed, steps, remembers)
        used, cost, interval = "simulation", estimate.cost, estimate.interval
        notes.append(estimate.note or "")
    else:
        used, cost = "exact", (interval[0] + interval[1]) / 2
    if trap:
        notes.append(trap_note(system, trap, None if system.hidden else solution))
    optimum = solution.cost if solution and not system.hidden else None
    bound = solution.lower if solution else _bound(problem)
    if solution is None:
        notes.append("The optimum is out of reach, or needs a long solve; `cbmp solve` says which.")
        if bound is not None:
            notes.append("The gap is against a lower bound, so the true gap is at most this.")
        elif system.hidden:
            notes.append("There is no lower bound either, and so no gap.")
    elif used == "exact" and interval[1] < solution.lower:
        notes.append("This beats the optimum, which has only the grid's rates and planned visits.")
    attained = solution.upper if solution and system.hidden else None
    note = " ".join(filter(None, notes))
    result = Evaluation(cost, used, interval, optimum, bound, note, attained)
    if best_known is not None and optimum is None:
        # Another seed keeps the two simulations' errors apart.
        best = evaluate(problem, best_known, solution=solution, seed=seed + 1, steps=steps)
        return beside_best(result, best)
    stored = None if solution else recall_best(problem)
    return beside_best(result, stored.summary.evaluation) if stored else result


def _simulate(
    problem: Problem,
    policy: Policy,
    solution: Solution | None,
    seed: int,
    steps: int | None,
    remembers: bool,
) -> tuple[Estimate, Trap | None]:
    system, most_steps = problem.system, 2**62
    if system.inspects:
        return simulate_inspected(system, policy, seed, steps), None
    if system.hidden:
        solution = optimum_within_reach(revealed(problem))
        if remembers:
            most_steps = int(_FILTER_WORK / (system.units * (system.levels + 700) ** 2)) + 1000
    estimate, trap = simulate_against(system, policy, solution, seed, steps, most_steps)
    precise = np.ptp(estimate.interval) / 2 <= _PRECISION * abs(estimate.cost)
    if precise or trap or steps is not None or most_steps >= default_steps(system):
        return estimate, trap
    return simulate_against(system, policy, solution, seed, None, _MOST_LENGTHENING * most_steps)


def _bound(problem: Problem) -> float | None:
    system = problem.system
    if system.hidden and not system.inspects and (seen := optimum_within_reach(revealed(problem))):
        return seen.lower
    try:
        return lower_bound(problem) if system.is_fleet or system.inspects else None
    except (ConvergenceError, TooLargeError):
        return None


def require_own_solution(problem: Problem, solution: Solution | None) -> None:
    if solution is not None and (not isinstance(solution, Solution) or solution.problem != problem):
        raise InputError("The solution is another problem's. Pass solve(problem), or leave it out.")


def exact_cost(system: System, policy: Policy, *, seconds: float = np.inf) -> tuple[float, float]:
    """A bracket on a policy's cost from the new state."""
    return _cost_and_trap(system, policy, seconds)[0]


def _cost_and_trap(
    system: System, policy: Policy, seconds: float
) -> tuple[tuple[float, float], Trap | None]:
    traits = traits_of(policy)
    traits.require_fit(system)
    if traits.exact_cost and (known := traits.exact_cost(system)):
        return known, None
    try:
        if system.inspects:
            return inspected_cost(system, policy), None
        return _tabled_cost(system, policy, seconds)
    except NoPastError:
        raise NotTabularError(
            "The policy cannot be evaluated exactly, because it has memory. "
            "Use method='simulation'."
        ) from None


def _tabled_cost(
    system: System, policy: Policy, seconds: float
) -> tuple[tuple[float, float], Trap | None]:
    sampling = traits_of(policy).sampling
    branches: Branching | None = None
    if sampling is None:
        require_tabular(system, policy)
    if system.hidden:
        branches = ReadBranches(system, policy)
    elif sampling:
        branches = Branches(system, sampling)
    length, hidden, system = block_length(system, policy), system.hidden, system.revealed
    if length is None:
        if branches is None:
            table = tabulate(system, policy, seconds=seconds)
        else:
            table = tabulate_sampled(system, branches, seconds)
        if hidden and (system.discounted or not table.long_run.one_class):
            # The chain has noise in the first reading too, which matters only here.
            raise NotTabularError(
                "The policy's cost depends on how it begins. Use method='simulation'."
            )
        lower, upper = (end / system.per_period for end in table.weighted(system).cost)
        return (lower, upper), trap_in_chain(system, table)
    if branches is None:
        cost = cycle_cost(system, policy, length)
    else:
        cost = sampled_cycle_cost(system, branches, length)
    if not system.finite:
        cost /= length * system.period
    # The cost is a sum of terms that are never negative, so its relative error is small.
    return (cost * (1 - 1e-11), cost * (1 + 1e-11)), None
