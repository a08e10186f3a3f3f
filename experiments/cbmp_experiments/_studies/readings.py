"""Other readings of the load-sharing paper, tried in search of its savings of 20% and 40%.

They are options of a study's cells, and no part of the public model.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from cbmp_agents._baselines import common_rate_steps
from cbmp_exact import Solution
from cbmp_exact._gamma import FixedProduction, GammaModel, Improvement
from cbmp_exact._solver import _solve_average, _Stopping
from cbmp_exact._states import Plan
from cbmp_exact._utils import stopwatch
from cbmp_gym import InputError
from cbmp_gym._engine import production_costs
from cbmp_gym._models import LoadSharing
from cbmp_gym._utils import Floats, Ints

# The names of the options: one of `_EQUAL_LOADS`, and a flag.
EQUAL_LOAD, SHORT_AT_VISITS = "equal_load", "short_at_visits"


def _no_takeover(problem: LoadSharing, levels: Ints) -> Ints:
    """Each unit keeps its share of the target when another has failed."""
    return common_rate_steps(problem, np.zeros_like(levels))


def _above_target(problem: LoadSharing, levels: Ints) -> Ints:
    """The lowest common rate that exceeds the target, as a strict comparison would choose."""
    raised = min(problem.target + 0.5 / problem.rate_steps, problem.units)
    return common_rate_steps(problem.replace(target=raised), levels)


def _full_rate(problem: LoadSharing, levels: Ints) -> Ints:
    return np.full_like(levels, problem.rate_steps)


_EQUAL_LOADS: dict[str, Callable[[LoadSharing, Ints], Ints]] = {
    "stated": common_rate_steps,
    "no-takeover": _no_takeover,
    "above-target": _above_target,
    "full-rate": _full_rate,
}


class _ShortAtVisits(GammaModel):
    """Also charges a shortage that a visit finds, before it repairs, as `parallel` does."""

    def __init__(self, problem: LoadSharing) -> None:
        if problem.planning_time == 0:
            raise InputError("This reading needs a planning_time. Set it to at least one period.")
        super().__init__(problem)
        capacity = (self._space.remaining > 0).sum(axis=1)
        found = np.zeros((self._layers, self._space.size))
        found[1] = production_costs(problem, np.minimum(capacity, problem.target))
        self._found = found.ravel()

    def improve(self, values: Floats, margin: float = 0.0) -> Improvement:
        step = super().improve(values, margin)
        return step._replace(values=step.values + self._found)

    def _moves(self, plan: Plan) -> tuple[Floats, Ints, Ints]:
        cost, target, rates = super()._moves(plan)
        return cost + self._found, target, rates


class _FixedAndShortAtVisits(FixedProduction, _ShortAtVisits):
    pass


def solve_reading(problem: LoadSharing, policy: str, options: Mapping[str, str]) -> Solution:
    """`optimal` or `equal-load` under the reading that `options` describe."""
    rule = _EQUAL_LOADS[options.get(EQUAL_LOAD, "stated")]
    short = options.get(SHORT_AT_VISITS)
    model: GammaModel
    if policy == "equal-load":
        fixed = _FixedAndShortAtVisits if short else FixedProduction
        model = fixed(problem, partial(rule, problem))
    else:
        model = (_ShortAtVisits if short else GammaModel)(problem)
    with stopwatch() as elapsed:
        return _solve_average(problem, model, _Stopping(), None, False, elapsed)
