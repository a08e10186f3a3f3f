"""QMDP under a noisy gauge: act on the belief as if all were seen from the next period on."""

import numpy as np

from cbmp_exact import Solution, TooLargeError
from cbmp_exact._gauges import joint_values, post_decision, rate_costs, visit_flags
from cbmp_exact._pomdp import combinations
from cbmp_exact._states import locate
from cbmp_gym import Decisions, States
from cbmp_gym._engine import Bayes, wearing
from cbmp_gym._system import Origin, System, Traits, recall
from cbmp_gym._utils import Floats, Ints

# The multiplications of one decision, and the entries of the table that it reads.
_MOST_WORK, _MOST_ENTRIES = 5e6, 1e8
_ENTRIES_AT_ONCE = 2**22
# Decisions this close, as a share of the values' range, are a tie, whatever the rounding.
_TIE = 1e-11


def require_small(system: System) -> None:
    rates, outcomes = system.rate_steps + 1.0, system.levels + 1.0
    work = rates * max(rates, outcomes) ** min(system.units, 20)
    if work > _MOST_WORK or work * system.layers > _MOST_ENTRIES:
        raise TooLargeError(
            "qmdp weighs every rate in every state, and here they are too many. "
            "Lower units, levels or rate_steps."
        )


class Qmdp:
    def __init__(self, system: System, informed: Solution) -> None:
        self._system, self._bayes, self._flags = system, Bayes(system), visit_flags(system)
        self.traits = Traits(Origin(system, "This policy was made for"))
        outcomes, rates = system.levels + 1, system.conditions
        values = system.demand.ahead(joint_values(system, informed.policy))
        self._tie = _TIE * float(np.ptp(values))
        # (layers, the first unit's level, its rate, the other units' next levels)
        rows = values.reshape(system.layers, outcomes, -1).swapaxes(1, 2).reshape(-1, outcomes)
        first = wearing(system.kinds[0].wear)
        by_rate = np.array([first.backward(rows, np.full(len(rows), rate)) for rate in rates])
        by_rate = by_rate.reshape(len(rates), system.layers, -1, outcomes).transpose(1, 3, 0, 2)
        self._later = by_rate.reshape(system.layers, outcomes, -1)
        # For each other unit, (its level, its rate and next level).
        matrices = system.wear_matrices()[system.kind_of[1:]] if system.units > 1 else ()
        self._moves = [own.swapaxes(0, 1).reshape(outcomes, -1) for own in matrices]
        self._rates, self._costs = rates[combinations(len(rates), system.units)], rate_costs(system)

    def __call__(self, states: States, /) -> Decisions:
        system, beliefs = self._system, recall(states, self._bayes)
        state = locate(system, states)
        levels, count = state.levels, len(state.levels)
        least, options, rates = np.full(count, np.inf), np.zeros(count, int), np.zeros(levels.shape)
        effects: list[Ints] = []
        for option, flags in enumerate(self._flags):
            done = post_decision(system, state, flags)
            # Most flags are ignored in most states.
            effects.append(np.column_stack([done.state.countdown, done.visited, done.maintained]))
            rows = np.flatnonzero((effects[-1] != np.array(effects)[:-1]).any(axis=2).all(axis=0))
            after = np.where(
                done.maintained[rows, :, None], np.eye(1, system.levels + 1), beliefs[rows]
            )
            layers = system.layer_of(done.state)[rows]
            costs = self._costs_of_rates(after, layers) + done.upkeep[rows, None]
            best = (costs <= costs.min(axis=1, keepdims=True) + self._tie).argmax(axis=1)
            trial = costs[np.arange(len(rows)), best]
            wins = trial + self._tie < least[rows]
            least[rows[wins]], options[rows[wins]] = trial[wins], option
            rates[rows[wins]] = self._rates[best[wins]]
        return Decisions(rates, self._flags[options, 0], self._flags[options, 1:])

    def _costs_of_rates(self, beliefs: Floats, layers: Ints) -> Floats:
        """(count, joint rates) from `beliefs` (count, units, levels + 1) after maintenance."""
        costs, outcomes = self._costs[layers // self._system.stages], beliefs.shape[2]
        for layer in np.unique(layers):
            own = np.flatnonzero(layers == layer)
            for rows in np.array_split(
                own, len(own) * self._later.shape[2] // _ENTRIES_AT_ONCE + 1
            ):
                summed, rates = beliefs[rows, 0] @ self._later[layer], self._system.rate_steps + 1
                for unit, moves in enumerate(self._moves, 1):
                    ahead = (beliefs[rows, unit] @ moves).reshape(len(rows), rates, outcomes)
                    by_level = summed.reshape(len(rows), rates**unit, outcomes, -1).swapaxes(2, 3)
                    summed = by_level.reshape(len(rows), -1, outcomes) @ ahead.swapaxes(1, 2)
                    summed = summed.reshape(len(rows), rates**unit, -1, rates).swapaxes(2, 3)
                costs[rows] += summed.reshape(len(rows), -1)
        # A failed unit does not run.
        costs[(beliefs[:, :, -1] > 0.5) @ (self._rates.T > 0)] = np.inf
        return costs
