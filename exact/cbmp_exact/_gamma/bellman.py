"""The Bellman step of each average-cost problem. docs/solver.md has the equations.

Values are flat, numbered countdown * space.size + rank.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from cbmp_exact._counts import CountWear, ParallelChain
from cbmp_exact._gamma.chain import GammaChain, GammaSweeper
from cbmp_exact._gamma.contraction import Wear
from cbmp_exact._gamma.one_unit import OneUnitSearch, maintenance_costs
from cbmp_exact._gamma.rate_search import RateSearch, make_monotone
from cbmp_exact._mdp import Chain
from cbmp_exact._states import CountSpace, GridSpace, Plan, Renewal, Renewals
from cbmp_gym import Problem
from cbmp_gym._engine import costs_by_total_steps, production_costs
from cbmp_gym._models import CBMP, GammaProblem, Parallel
from cbmp_gym._utils import Floats, Ints


class Improvement(NamedTuple):
    """The result of a Bellman step, the decisions that attain it, and a way to get their chain.

    Attributes:
        produce: (states,) the least cost from just after any maintenance, by the next countdown.
        visit: (size,) the least cost from the start of a visit, without its setup.
    """

    values: Floats
    plan: Plan
    chain: Callable[[], Chain]
    produce: Floats
    visit: Floats


class Model(Protocol):
    states: int
    start: int
    scale: float

    def guess(self) -> Floats:
        """Values to start from."""

    def improve(self, values: Floats, margin: float = 0.0) -> Improvement:
        """A Bellman step. It may first change `values` in place, and then steps from those.

        Decisions within `margin` of the least may count as a tie, which goes to the first of them.
        """


class GammaModel:
    """`cbmp` and load sharing."""

    def __init__(self, problem: GammaProblem) -> None:
        self._space = space = GridSpace(problem.units, problem.levels, reduced=True)
        self._layers = problem._planning_periods + 1
        self.states, self.start = self._layers * space.size, space.size - 1
        self._joint = isinstance(problem, CBMP)
        self._setup_cost = getattr(problem, "setup_cost", 0.0)
        self._renewals = Renewals(problem, space)
        self._unit_costs = maintenance_costs(problem)
        self._table = problem._wear_table(problem._rates)
        self._wear = Wear.of(self._table)
        self._sweeper = GammaSweeper(space, self._wear)
        self._total_cost = costs_by_total_steps(problem)
        # Unless failing makes maintenance cheaper, a newer unit can do all that a worn one can.
        self._monotone = problem.units > 1 and problem.corrective_cost >= problem.preventive_cost
        self.scale = value_scale(problem)
        self._problem = problem
        self._best_rates = self._rate_search()

    def _rate_search(self) -> Callable[[Floats, float], tuple[Floats, Ints]]:
        """From values (layers, size) and a margin to the least cost of a period, and its rates."""
        if self._space.units == 1:
            return OneUnitSearch(self._table, self._total_cost, self._total_cost[0]).best
        return RateSearch(self._space, self._wear, self._total_cost, self._monotone).best

    def guess(self) -> Floats:
        by_remaining = _unit_guess(self._problem, 0.75 if self._joint else 0.5)[::-1]
        values = by_remaining[self._space.remaining].sum(axis=1)
        visit = self._unit_costs if self._joint else self._renewals.cheapest(values).value
        return np.concatenate([values, np.tile(visit, self._layers - 1)])

    def improve(self, values: Floats, margin: float = 0.0) -> Improvement:
        layered = values.reshape(self._layers, -1)
        if self._monotone:
            make_monotone(layered, self._space.remaining, self._space.place)
        # The rates, each unit's maintenance and the visit each take a share.
        margin /= self._space.units + 2
        produce, rates = self._best_rates(layered, margin)
        if self._joint:
            after_visit = produce[0, -1]
            if produce[-1, -1] + margin < after_visit:
                after_visit = produce[-1, -1]
            renewal = self._forced_renewal(after_visit)
        else:
            renewal = self._renewals.cheapest(produce[0], margin)
        scheduled = self._setup_cost + (produce[-1] if self._layers > 1 else renewal.value)
        schedule, stepped = scheduled + margin < produce[0], np.empty_like(layered)
        stepped[0] = np.where(schedule, scheduled, produce[0])
        stepped[1:2] = renewal.value
        stepped[2:] = produce[1:-1]
        plan = Plan(schedule, renewal.target, rates)
        self._renewal_cost = renewal.cost
        chain = partial(self._chain, plan)
        return Improvement(stepped.ravel(), plan, chain, produce.ravel(), renewal.value)

    def _forced_renewal(self, value_when_new: float) -> Renewal:
        cost = self._unit_costs
        return Renewal(np.full(self._space.size, self.start), cost, cost + value_when_new)

    def _chain(self, plan: Plan) -> Chain:
        return GammaChain(self._sweeper, *self._moves(plan))

    def _moves(self, plan: Plan) -> tuple[Floats, Ints, Ints]:
        """Each state's cost, target and rates under the latest step's plan; see `GammaChain`."""
        size, last, renewal_cost = self._space.size, self._layers - 1, self._renewal_cost
        ranks = np.arange(size)
        target = np.arange(-size, self.states - size).reshape(-1, size)
        cost = np.zeros(target.shape)
        if last == 0:
            target[0] = np.where(plan.schedule, plan.renewal, ranks)
            cost[0] = plan.schedule * (self._setup_cost + renewal_cost)
        else:
            target[0] = ranks + plan.schedule * (last * size)
            cost[0] = plan.schedule * self._setup_cost
            target[1] = target[0, plan.renewal] if self._joint else plan.renewal
            cost[1] = renewal_cost
        rates = plan.rates.reshape(self.states, -1).take(target.ravel(), axis=0)
        return cost.ravel() + self._total_cost[sum(rates.T)], target.ravel(), rates


class ParallelModel:
    def __init__(self, problem: Parallel) -> None:
        self._problem = problem
        self._space = space = CountSpace(problem.units, problem.levels)
        self.scale = value_scale(problem)
        self.states, self.start = space.size, space.size - 1
        self._wear, self._renewals = CountWear(problem, space), Renewals(problem, space)
        self._setup_cost = problem.setup_cost
        self._downtime = problem.downtime_penalty * (space.at_or_below[:, -1] < problem.required)

    def guess(self) -> Floats:
        by_level = _unit_guess(self._problem, 0.5)
        return self._space.at_or_below @ -np.diff(by_level) + by_level[-1] * self._problem.units

    def improve(self, values: Floats, margin: float = 0.0) -> Improvement:
        expected = self._wear.expect(values)
        margin /= self._space.units + 1
        renewal = self._renewals.cheapest(expected, margin)
        replace = self._setup_cost + renewal.value + margin < expected
        target = np.where(replace, renewal.target, np.arange(self.states))
        cost = self._downtime + replace * (self._setup_cost + renewal.cost)
        plan = Plan(replace, target, np.zeros((0, self.states, 0), dtype=np.int32))
        chain = ParallelChain(self._wear, cost, target, (values, expected))
        return Improvement(cost + expected[target], plan, lambda: chain, expected, renewal.value)


def model_for(problem: Problem) -> Model:
    if isinstance(problem, Parallel):
        return ParallelModel(problem)
    assert isinstance(problem, GammaProblem)
    return GammaModel(problem)


def value_scale(problem: Problem) -> float:
    """About how far optimal values can lie apart: the dearest visit and the wait for it. Not 0."""
    dearest = max(problem.preventive_cost, problem.corrective_cost)
    visit = getattr(problem, "setup_cost", 0.0) + problem.units * dearest
    production = np.ptp(production_costs(problem, np.array([0.0, problem.units])))
    wait = (problem._planning_periods + 1) * production + getattr(problem, "downtime_penalty", 0.0)
    return max(float(visit + wait), 1e-100)


def _unit_guess(problem: Problem, worn: float) -> Floats:
    """(levels + 1,) a rough value of one unit, worth maintaining from this share of its life.

    A first policy that maintains sensibly halves the number of iterations.
    """
    values = problem.preventive_cost * (np.arange(problem.levels + 1) / problem.levels / worn) ** 2
    values[-1] += problem.corrective_cost + getattr(problem, "setup_cost", 0.0)
    return values
