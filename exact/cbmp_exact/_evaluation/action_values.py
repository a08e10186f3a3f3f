"""The value of each state, and of each decision in it, under the optimum or a given policy.

All are costs. With a discount they are discounted sums, and with a horizon totals. Otherwise they
are the bias: the expected total excess over the long-run average, whose own long-run mean is 0.
"""

import numpy as np

from cbmp_exact._mdp import Chain, LongRun, Poisson, RestartedChain
from cbmp_exact._solver import Solution, greedy_chain, method_for
from cbmp_exact._states import Space, a_period_later
from cbmp_exact._utils import ConvergenceError
from cbmp_gym import InputError, Policy
from cbmp_gym._engine import apply_decisions
from cbmp_gym._system import CheckedDecisions, State, System
from cbmp_gym._utils import Floats
from .expectation import Expectation
from .outcomes import chain_of, outcomes_of

_MOST_RESTARTS = 100
# The error to aim for in a policy's equations, as a share of its costs' range and of its values'.
_OF_COSTS, _OF_VALUES = 1e-10, 1e-13
_SEVERAL_CLASSES = (
    "The long-run average differs between states here, or may, so values cannot be compared. "
    "Give a discount."
)


class ActionValues:
    """Attributes:
    average: The long-run cost of a period that each value leaves out; 0 if they are totals.
    """

    def __init__(self, system: System, space: Space, values: Floats, average: float = 0.0) -> None:
        self._system, self._space, self._values, self.average = system, space, values, average
        later = a_period_later(system, system.clock.discount * values)
        self._expectation = Expectation(system, space, later)

    def of_states(self, state: State) -> Floats:
        """(batch,)"""
        return self._values[self._system.layer_of(state), self._space.rank_of(state)]

    def of_decisions(self, state: State, chosen: CheckedDecisions) -> Floats:
        """(batch,) of taking these decisions once."""
        done = apply_decisions(self._system, state, chosen)
        return done.costs.sum(axis=1) - self.average + self._expectation(done.state, done.rates)


def optimal_values(solution: Solution) -> ActionValues:
    policy, system = solution.policy, solution.problem.system
    if system.finite:
        return ActionValues(system, policy.space, policy.values)
    if system.discounted:
        values = solution.cost + policy.values / system.clock.discount
        return ActionValues(system, policy.space, values)
    if policy.gains is not None or not (run := LongRun(greedy_chain(policy))).is_unichain():
        raise InputError(_SEVERAL_CLASSES)
    values = policy.values - run.occupancy @ policy.values.ravel()
    return ActionValues(system, policy.space, values, solution.cost * system.period)


def policy_values(system: System, policy: Policy) -> ActionValues:
    if system.finite:
        return _until_the_date(system, policy)
    table = chain_of(system, policy)
    run, discount = table.weighted(system), system.clock.discount
    if not (system.discounted or run.is_unichain()):
        raise InputError(_SEVERAL_CLASSES)
    chain: Chain = RestartedChain(table.chain, discount) if system.discounted else table.chain
    values, average = _solved(chain)
    if system.discounted:
        values, average = values - values[chain.start] + average / (1 - discount), 0.0
    else:
        values -= run.occupancy @ values
    return ActionValues(system, table.space, values.reshape(system.layers, -1), average)


def _solved(chain: Chain) -> tuple[Floats, float]:
    """Values and an average that solve the chain's equations in every state."""
    poisson, values, average = Poisson(chain), np.zeros_like(chain.cost), 0.0
    for _ in range(_MOST_RESTARTS):
        values, average, _ = poisson.refine(values, average, 1e-12, 0.0)
        differences = chain.cost + chain.step(values) - values
        if np.ptp(differences) <= _OF_COSTS * np.ptp(chain.cost) + _OF_VALUES * np.ptp(values):
            return values, float(differences[chain.start])
    message = (
        "The policy leaves some states too slowly for their values to be found. Give a discount."
    )
    raise ConvergenceError(message, differences.min(), differences.max())


def _until_the_date(system: System, policy: Policy) -> ActionValues:
    """By backward induction."""
    space, size = method_for(system).space(), system.levels + 1
    values = np.zeros((system.layers, size))
    phases, ranks = np.divmod(np.arange(system.phases * size), size)
    for age in reversed(range(system.stages)):
        later, summed = ActionValues(system, space, values), np.zeros(len(ranks))
        state = State.of(space.levels_of(ranks), 0, age, phases)
        for rows, probability, chosen in outcomes_of(system, policy, state):
            each = probability * later.of_decisions(state.rows(rows), chosen)
            summed += np.bincount(rows, each, len(ranks))
        values[age :: system.stages] = summed.reshape(system.phases, size)
    return ActionValues(system, space, values)
