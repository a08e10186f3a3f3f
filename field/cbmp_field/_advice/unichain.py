"""Whether the optimal policy is unichain, so that its values settle what a choice costs.

If the optimal policy can end in several closed classes, the optimality equations leave the values
of one class against another open. A choice that leads to another class then has no firm extra cost.
"""

import numpy as np

from cbmp_exact import Solution
from cbmp_exact._mdp import LongRun
from cbmp_exact._solver import greedy_chain
from cbmp_gym._system import GammaWear, System, WearLaw
from cbmp_gym._utils import Bools

# Rarer events than this hardly move the cost, so the solver's bracket does not pin their values.
_CERTAIN = 1 - 1e-6
_LEVELS_OF_A_CURVE = 17


def values_are_firm(solution: Solution) -> bool:
    """False in case of doubt."""
    system = solution.policy.system
    # Gains come with the true bias, which leaves nothing open.
    if system.finite or system.discounted or solution.policy.gains is not None:
        return True
    if system.labelled:
        return _has_one_class(solution)
    certain = np.any([_certain_wear(system, kind.wear) for kind in system.kinds], axis=0)
    # Visits that follow each other without a pause can keep step with a demand that repeats.
    in_step = system.demand.cycle > 1 and system.planning_periods > 0
    if not certain.any() and not in_step:
        # Chance then fails every unit sooner or later, so all states lead to the same ones.
        return True
    # That, or wear that stops at low rates alone, is common and seldom matters. So look.
    return not certain[-1] and _has_one_class(solution)


def _has_one_class(solution: Solution) -> bool:
    return LongRun(greedy_chain(solution.policy)).is_unichain()


def _certain_wear(system: System, law: WearLaw) -> Bools:
    """(conditions,) whether some working level leaves no doubt about the next."""
    certain, count = np.full(len(system.conditions), not law.random), law.levels
    if law.uniform or isinstance(law, GammaWear):
        count = 1 if law.uniform else min(count, _LEVELS_OF_A_CURVE)
    for level in np.linspace(0, law.levels - 1, count).round().astype(int):
        surviving = law.table(system.conditions, level).exactly[:, : law.levels - level]
        certain |= surviving.max(axis=1) > _CERTAIN
    return certain
