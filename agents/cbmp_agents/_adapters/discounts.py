"""Measuring under another discount, and what a learner's own discount costs."""

from dataclasses import replace
from functools import lru_cache

from cbmp_exact import ConvergenceError, Evaluation, evaluate, solve
from cbmp_exact._solver import method_for
from cbmp_gym import InputError, Problem

# No note is worth a longer solve, or is needed for a smaller gap.
_MOST_SECONDS, _WORTH_A_NOTE = 10, 0.005


def with_discount(problem: Problem, discount: float | None) -> Problem:
    """None keeps the problem's own, and 1 stands for none."""
    if discount is None or discount == problem.system.clock.discount:
        return problem
    if problem.system.finite:
        raise InputError(f"{problem.name} counts its total until the horizon. Leave out discount.")
    return problem.replace(discount=None if discount == 1 else discount)


def beside_own_discount(result: Evaluation, problem: Problem, gamma: object) -> Evaluation:
    gap = _gap_of_discount(problem, gamma) if isinstance(gamma, float) and result.gap else None
    if gap is None or gap < _WORTH_A_NOTE:
        return replace(result, discount_gap=gap)
    note = (
        f"The policy that is optimal for the model's gamma of {gamma:g} has a gap of {gap:.2%} "
        "itself, so better learning need not end below that. Bring gamma closer to "
        f"{problem.system.clock.discount:g}."
    )
    return replace(result, discount_gap=gap, note=f"{result.note} {note}".strip())


@lru_cache(maxsize=16)
def _gap_of_discount(problem: Problem, gamma: float) -> float | None:
    system = problem.system
    try:
        if system.hidden or method_for(system).seconds() > _MOST_SECONDS:
            return None
        return evaluate(problem, solve(with_discount(problem, gamma), cache=True).policy).gap
    except (ConvergenceError, InputError):
        return None
