"""Units under inspections, as arrays for solvers. docs/hidden-wear.md has the equations.

A unit's signal is what a period tells of it: nothing after doing nothing, nothing after a
replacement, or one of the readings. Joint levels and joint actions are numbered in row-major order.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cbmp_exact._pomdp import combinations
from cbmp_gym._engine import draw, maintained
from cbmp_gym._system import System, by_level
from cbmp_gym._utils import Floats, Ints

NOTHING, REPLACE, INSPECT = range(3)
ACTIONS = 3


def reading_count(system: System) -> int:
    """How many readings an inspection can give."""
    return system.kinds[0].reading_probabilities.shape[1]


class InspectionModel:
    """Attributes:
    moves: (units, ACTIONS, outcomes, outcomes) from level to level.
    signals: (units, signals, outcomes, outcomes) P(signal and next level | level).
    action_of: (signals,) the action that gives each.
    prices: (units, ACTIONS) without the setup.
    start: (units, outcomes).
    """

    def __init__(self, system: System) -> None:
        self.system, self.units, self.outcomes = system, system.units, system.levels + 1
        self.discount, self.setup_cost = system.clock.discount, system.visits.setup_cost
        kinds, kind_of = system.kinds, system.kind_of
        wear = np.array([by_level(kind.wear, np.zeros(1))[0] for kind in kinds])
        renewal = np.array([maintained(kind, np.eye(self.outcomes)) for kind in kinds])
        self.moves = np.stack([wear, renewal @ wear, wear], axis=1)[kind_of]
        self.readings = np.array([kind.reading_probabilities.T for kind in kinds])[kind_of]
        read = self.moves[:, INSPECT, None] * self.readings[:, :, None]
        self.signals = np.concatenate([self.moves[:, :INSPECT], read], axis=1)
        self.action_of = np.arange(self.signals.shape[1]).clip(max=INSPECT)
        costs = np.zeros(self.units), system.repair_costs[0], system.inspection_costs
        self.prices = np.column_stack(costs)
        self.start = np.array([kind.start for kind in kinds])[kind_of]

    @cached_property
    def actions(self) -> Ints:
        """(joint actions, units)"""
        return combinations(ACTIONS, self.units)

    def price_of(self, actions: Ints) -> Floats:
        """(batch,) what `actions` (batch, units) cost, with the setup."""
        own = self.prices[np.arange(self.units), actions].sum(axis=1)
        return own + self.setup_cost * actions.any(axis=1)

    def downtime(self, failed: Sequence[Floats]) -> Floats:
        """The expected penalty, from the units' failure probabilities, which broadcast."""
        demand = self.system.demand
        spare = self.units - demand.required
        # The probability of each number of failures so far. The last is for too many.
        counts = np.eye(spare + 2, 1).reshape(-1, *[1] * failed[0].ndim)
        for probability in failed[:-1]:
            moving = counts[:-1] * probability
            counts = counts * np.ones_like(probability)
            counts[:-1] *= 1 - probability
            counts[1:] += moving
        return demand.downtime_penalty * (counts[-1] + counts[-2] * failed[-1])

    def downtime_on_grid(self, beliefs: Sequence[Floats]) -> Floats:
        """`downtime`, flat, for every combination of each unit's `beliefs` (points, outcomes)."""
        return self.downtime(np.ix_(*(own[:, -1] for own in beliefs))).ravel()

    @cached_property
    def downtime_by_level(self) -> Floats:
        """(joint levels,)"""
        return self.downtime_on_grid([np.eye(self.outcomes)] * self.units)

    def downtime_of(self, beliefs: Floats) -> Floats:
        """(batch,) given `beliefs` (batch, units, outcomes)."""
        return self.downtime(list(beliefs[:, :, -1].T))

    def sample(self, beliefs: Floats, actions: Ints, rng: np.random.Generator) -> Floats:
        """Draw the next beliefs (batch, units, outcomes) after `actions` (batch, units)."""
        drawn = np.empty_like(beliefs)
        for unit in range(self.units):
            after = self.after(unit, beliefs[:, unit])
            signals = draw(after.sum(axis=2) * (self.action_of == actions[:, unit, None]), rng)
            drawn[:, unit] = after[np.arange(len(after)), signals]
        return drawn / drawn.sum(axis=2, keepdims=True)

    def after(self, unit: int, beliefs: Floats) -> Floats:
        """(count, signals, outcomes) the next beliefs, each times the probability of its signal."""
        return np.einsum("bi,sij->bsj", beliefs, self.signals[unit])


def joint(beliefs: Floats) -> Floats:
    """(batch, joint levels) from independent units' (batch, units, outcomes)."""
    product = beliefs[:, 0]
    for unit in range(1, beliefs.shape[1]):
        product = (product[:, :, None] * beliefs[:, unit, None]).reshape(len(beliefs), -1)
    return product
