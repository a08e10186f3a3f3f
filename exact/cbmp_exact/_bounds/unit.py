"""One unit's Lagrangian subproblem: it calls visits as it likes, and pays for all that units share.

A price is a Lagrangian multiplier. The prices are (3, phases): of the unit's amount, of a renewal,
and of a visit. Arrays by state are (phases, countdowns, levels + 1), from new to failed.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cbmp_exact._mdp import rounding_error
from cbmp_gym._system import Demand, Kind, System, at_rates, by_level
from cbmp_gym._utils import Floats, Ints
from .lagrangian import with_cheaper_prevention

_MOST_STEPS = 15
# Keeps the equations solvable where a policy has several closed classes.
_DISCOUNT = 1e-5


class PricedUnit(NamedTuple):
    """Attributes:
    matrices: (actions, states, states) one period's wear.
    maintenance: (states,) its cost, without the setup.
    setup: The unit's share.
    planning: The periods from a call to the visit.
    cost, amount: (actions, states). A period costs `cost` + price * `amount` in its post-decision
        state. A unit's output is a negative amount.
    found: (states,) a further amount, in the state at the period's start.
    """

    matrices: Floats
    maintenance: Floats
    setup: float
    planning: int
    cost: Floats
    amount: Floats
    found: Floats


def priced_unit(system: System, kind: Kind, working: Ints | None = None) -> PricedUnit:
    """It is paid for its output or, without rates, for starting a period in working order.

    It then wears as if one of the numbers `working` did: by default all, which is the slowest.
    """
    if system.has_rates:
        conditions, output = system.conditions, at_rates(kind.table.output, system.conditions)
        found: Floats = np.zeros(kind.table.states)
    else:
        conditions = np.array([system.units]) if working is None else working
        output, found = np.zeros((len(conditions), kind.table.states)), -1.0 * kind.table.runs
        kind = with_cheaper_prevention(kind) if kind.wear.uniform else kind
    matrices, (maintenance,) = by_level(kind.wear, conditions), kind.table.repair_cost
    visits = system.visits.setup_cost / system.units, system.planning_periods
    return PricedUnit(matrices, maintenance, *visits, 0 * output, -output, found)


class SubproblemSolution(NamedTuple):
    """Attributes:
    lower: A proven floor on the unit's average cost of a period at those prices.
    values: (phases, countdowns, levels + 1) the values that prove it.
    cost, amounts: What its best policy found costs without the prices, and (3, phases) how much it
        takes of each priced thing. These only guide the search for prices.
    """

    lower: float
    values: Floats
    cost: float
    amounts: Floats


class _UnitDecisions(NamedTuple):
    """By state: the next countdown, the level and action that it wears from, its cost without the
    prices, and its amounts (3, ...). `when_new` (phases,) is the action after a renewal."""

    countdown: Ints
    level: Ints
    action: Ints
    cost: Floats
    amounts: Floats
    when_new: Ints


class UnitSubproblem:
    """Costs that differ by a billionth of the `scale` are a tie."""

    def __init__(self, unit: PricedUnit, demand: Demand, scale: float) -> None:
        self._unit, self._demand, self._close = unit, demand, 1e-9 * scale
        shape = demand.phases, unit.planning + 1, len(unit.maintenance)
        guess = unit.maintenance * np.linspace(0, 1, shape[2]) ** 2
        self._values: Floats = np.broadcast_to(guess, shape)

    def respond(self, prices: Floats) -> SubproblemSolution:
        """Policy iteration, from the values at the last prices."""
        values, best = self._values, None
        for _ in range(_MOST_STEPS):
            stepped, decided = self._step(values, prices)
            differences = stepped - values
            error = (values.shape[2] - 1) * rounding_error(np.append(stepped, values))
            lower = float(differences.min()) - error
            change, shares = self._evaluate(decided, differences)
            if best is None or lower >= best.lower:
                amounts = (decided.amounts * shares).sum(axis=(2, 3))
                best = SubproblemSolution(
                    lower, values, float((decided.cost * shares).sum()), amounts
                )
            if np.ptp(differences) <= 3 * self._close:
                break
            values = values + change
        assert best is not None
        self._values = best.values
        return best

    def _step(self, values: Floats, prices: Floats) -> tuple[Floats, _UnitDecisions]:
        """A Bellman step, and decisions that attain it to within a tie."""
        unit, (phases, countdowns, size) = self._unit, values.shape
        price, renewal, visit = prices[:, :, None]
        ahead = self._demand.ahead(values).reshape(-1, size)
        totals = (ahead @ unit.matrices.reshape(-1, size).T).reshape(phases, countdowns, -1, size)
        totals += unit.cost + price[:, None, None] * unit.amount
        produce = totals.min(axis=2)
        action = (totals <= produce[:, :, None] + self._close).argmax(axis=2)
        renewed = unit.maintenance + renewal + produce[:, 0, :1]
        visited = visit + np.minimum(produce[:, 0], renewed)
        called = unit.setup + (produce[:, -1] if countdowns > 1 else visited)
        first = np.minimum(produce[:, 0], called)
        stepped = np.concatenate([first[:, None], visited[:, None], produce[:, 1:-1]], axis=1)

        phase, now, level = np.indices(values.shape)
        calls = (now == 0) & (called + self._close < produce[:, 0])[:, None]
        visits = calls if countdowns == 1 else now == 1
        renews = visits & (renewed + self._close < produce[:, 0])[:, None]
        countdown, after = np.where(calls, countdowns - 1, (now - 1).clip(0)), level * ~renews
        action, when_new = action[phase, countdown, after], action[:, 0, 0]
        stepped += price[:, None] * unit.found
        cost = calls * unit.setup + renews * unit.maintenance + unit.cost[action, after]
        amount = unit.amount[action, after] + unit.found
        amounts = np.array([amount, renews, visits], dtype=np.float64)
        return stepped[:, :countdowns], _UnitDecisions(
            countdown, after, action, cost, amounts, when_new
        )

    def _evaluate(self, decided: _UnitDecisions, differences: Floats) -> tuple[Floats, Floats]:
        """The change that gives the policy its own values, and its long-run share of each state."""
        (phases, countdowns, size), matrix = differences.shape, self._demand.matrix
        # Nodes run from failed to new. A renewal leads, in no time, to a node of its own for each
        # phase, which comes last. So the matrix is nearly triangular, and quick to factorise.
        states = differences.size
        number = np.arange(states)[::-1].reshape(size, phases, countdowns).transpose(1, 2, 0)
        renews = decided.amounts[1] > 0
        renewed, phase = states + np.arange(phases), np.indices(renews.shape)[0]
        nodes = np.append(number[~renews], renewed)
        now = np.append(phase[~renews], np.arange(phases))
        countdown = np.append(decided.countdown[~renews], np.zeros(phases, dtype=np.int64))
        action = np.append(decided.action[~renews], decided.when_new)
        wear = self._unit.matrices[action, np.append(decided.level[~renews], 0 * decided.when_new)]
        source, then = matrix[now].nonzero()
        probabilities = wear[source] * matrix[now[source], then][:, None]
        entry, outcome = probabilities.nonzero()
        moves = (
            probabilities[entry, outcome],
            nodes[source[entry]],
            number[then, countdown[source]][entry, outcome],
        )
        # One more row fixes the new state's value, and one more column carries the average cost.
        last, every = states + phases, np.arange(states + phases)
        parts: list[tuple[Any, Any, Any]] = [
            (-moves[0], *moves[1:]),
            (-1.0, number[renews], renewed[phase[renews]]),
            (1 + _DISCOUNT * (every < states), every, every),
            (1.0, every[:states], last),
            (1.0, [last], states - 1),
        ]
        entries, rows, columns = np.hstack([np.broadcast_arrays(*part) for part in parts])
        equations = sparse.csc_array((entries, (rows.astype(np.int32), columns.astype(np.int32))))
        factors, right = splu(equations, "NATURAL", 1e-10), np.zeros(last + 1)
        right[number] = differences
        shares = factors.solve(np.eye(1, last + 1, last)[0], "T")
        return factors.solve(right)[number], shares[number]
