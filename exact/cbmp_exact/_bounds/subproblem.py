"""One unit's subproblem in a plant's relaxation, whose prices depend on the demand's phase.

It calls visits as it likes. Arrays by state are (phases, ticks, levels + 1), from new to failed.
Its prices are (3, phases): for its output, for a renewal, and for a visit.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cbmp_exact._mdp import rounding_error
from cbmp_gym._system import System, Unit, by_level
from cbmp_gym._utils import Floats, Ints
from .lagrangian import with_cheaper_prevention

_MOST_STEPS = 15
# Keeps the equations solvable where a policy has several closed classes.
_DISCOUNT = 1e-5


class SubproblemSolution(NamedTuple):
    """Attributes:
    lower: A proven floor on the unit's average cost of a period at those prices.
    values: (phases, ticks, levels + 1) the values that prove it.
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
    """Its output is capacity * rate or, without rates, whether it works at the period's start."""

    def __init__(self, system: System, unit: Unit, scale: float) -> None:
        self._system, self._close = system, 1e-9 * scale
        self._works = np.arange(system.levels + 1) < system.levels
        if system.has_rates:
            conditions, self._output = system.conditions, system.conditions * unit.capacity
        else:
            # It wears as if all worked, which is the slowest.
            conditions, self._output = np.array([system.units]), np.zeros(1)
            unit = with_cheaper_prevention(unit) if unit.wear.uniform else unit
        self._matrices = by_level(unit.wear, conditions)
        self._repair = unit.maintenance_costs()[::-1]
        self._setup = system.visits.setup_cost / system.units
        shape = system.phases, system.ticks, system.levels + 1
        guess = self._repair * np.linspace(0, 1, shape[2]) ** 2
        self._values: Floats = np.broadcast_to(guess, shape)

    def respond(self, prices: Floats) -> SubproblemSolution:
        """Policy iteration, from the values at the last prices."""
        values, best = self._values, None
        for _ in range(_MOST_STEPS):
            stepped, decided = self._step(values, prices)
            differences = stepped - values
            error = self._system.levels * rounding_error(np.append(stepped, values))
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
        system, (phases, ticks, size) = self._system, values.shape
        output, renewal, visit = prices[:, :, None]
        ahead = system.demand.ahead(values).reshape(-1, size)
        totals = (ahead @ self._matrices.reshape(-1, size).T).reshape(phases, ticks, -1, size)
        totals += output[:, None, None] * np.outer(self._output, self._works)
        produce = totals.min(axis=2)
        action = (totals <= produce[:, :, None] + self._close).argmax(axis=2)
        renewed = self._repair + renewal + produce[:, 0, :1]
        visited = visit + np.minimum(produce[:, 0], renewed)
        called = self._setup + (produce[:, -1] if ticks > 1 else visited)
        first = np.minimum(produce[:, 0], called)
        stepped = np.concatenate([first[:, None], visited[:, None], produce[:, 1:-1]], axis=1)

        phase, tick, level = np.indices(values.shape)
        calls = (tick == 0) & (called + self._close < produce[:, 0])[:, None]
        visits = calls if ticks == 1 else tick == 1
        renews = visits & (renewed + self._close < produce[:, 0])[:, None]
        countdown, after = np.where(calls, ticks - 1, (tick - 1).clip(0)), level * ~renews
        action, when_new = action[phase, countdown, after], action[:, 0, 0]
        if system.has_rates:
            made = self._output[action] * self._works[after]
        else:
            made = self._works[level]
            stepped += output[:, None] * self._works
        cost = calls * self._setup + renews * self._repair
        amounts = np.array([made, renews, visits], dtype=np.float64)
        return stepped[:, :ticks], _UnitDecisions(countdown, after, action, cost, amounts, when_new)

    def _evaluate(self, decided: _UnitDecisions, differences: Floats) -> tuple[Floats, Floats]:
        """The change that gives the policy its own values, and its long-run share of each state."""
        (phases, ticks, size), matrix = differences.shape, self._system.demand.matrix
        # Nodes run from failed to new. A renewal leads, in no time, to a node of its own for each
        # phase, which comes last. So the matrix is nearly triangular, and quick to factorise.
        states = differences.size
        number = np.arange(states)[::-1].reshape(size, phases, ticks).transpose(1, 2, 0)
        renews = decided.amounts[1] > 0
        renewed, phase = states + np.arange(phases), np.indices(renews.shape)[0]
        nodes = np.append(number[~renews], renewed)
        now = np.append(phase[~renews], np.arange(phases))
        countdown = np.append(decided.countdown[~renews], np.zeros(phases, dtype=np.int64))
        action = np.append(decided.action[~renews], decided.when_new)
        wear = self._matrices[action, np.append(decided.level[~renews], 0 * decided.when_new)]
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
