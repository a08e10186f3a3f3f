"""The lower bound under inspections: value iteration on a grid of beliefs."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from cbmp_exact._pomdp import BeliefGrid, BeliefPoints, distinct_rows
from cbmp_gym._system import System
from cbmp_gym._utils import Floats, Ints
from .model import ACTIONS, InspectionModel
from .steps import GridStep, expected_values

# This share of the largest value allows for the rounding in a step, and in its mixtures.
_ROUNDING = 1e-12


def uncertainty(beliefs: Floats) -> Floats:
    """A concave measure (...) of beliefs (..., outcomes), which is 0 for certain ones."""
    below = beliefs.cumsum(axis=-1)[..., :-1].clip(0, 1)
    return (below * (1 - below)).sum(axis=-1)


def points_of(uncertain: Floats) -> BeliefPoints:
    return BeliefPoints(uncertain, uncertainty(uncertain))


class InspectionGrid(BeliefGrid):
    """Its values are flat, and each is at most the optimal cost from there."""

    def __init__(
        self, model: InspectionModel, points: Sequence[BeliefPoints], coarser: BeliefGrid | None
    ) -> None:
        self.model, self.points, beliefs = model, points, [own.beliefs for own in points]
        moves = [self.moves_from(unit, own) for unit, own in enumerate(beliefs)]
        downtime = model.downtime_on_grid(beliefs)
        self._step = GridStep(model, moves, downtime)
        self.values = coarser.interpolate(beliefs) if coarser else downtime * 0

    def moves_from(self, unit: int, beliefs: Floats) -> Floats:
        """(count, ACTIONS, points) where the unit's `beliefs` (count, outcomes) lead."""
        model, count = self.model, len(beliefs)
        rows = (np.arange(count)[:, None] * ACTIONS + model.action_of).ravel()
        after = model.after(unit, beliefs).reshape(-1, model.outcomes)
        return self.points[unit].mix(after, rows, count * ACTIONS).reshape(count, ACTIONS, -1)

    def improve(self, enough: float, expired: Callable[[], bool]) -> float:
        """Step until the values are, on average, about `enough` below this grid's optimum.

        Returns how far any of them can be below it. After each step, none is above it.
        """
        ahead = self.model.discount / (1 - self.model.discount)
        while True:
            stepped = self._step(self.values)
            change = stepped - self.values
            rounding = _ROUNDING * (1 + ahead) * float(np.abs(stepped).max())
            least = change.min()
            self.values = stepped + (ahead * least - rounding)
            if ahead * (change.mean() - least) <= max(enough, rounding) or expired():
                return float(ahead * (change.max() - least) + 2 * rounding)

    def lookahead(self, beliefs: Floats) -> Floats:
        """(batch, joint actions) at most the cost of each action from `beliefs` (batch, units,
        outcomes), if all later ones are optimal."""
        model, moves, rows = self.model, [], []
        for unit in range(model.units):
            first, row = distinct_rows(beliefs[:, unit])
            moves.append(self.moves_from(unit, beliefs[first, unit]))
            rows.append(row)
        costs = model.discount * expected_values(self.values, moves, np.column_stack(rows))
        costs += model.price_of(model.actions)
        return costs + model.downtime_of(beliefs)[:, None]

    def best_actions(self, beliefs: Floats) -> Ints:
        """(batch, units) by `lookahead`. Among equals the first wins, whatever the rounding."""
        costs = self.lookahead(beliefs)
        least = costs.min(axis=1, keepdims=True)
        return self.model.actions[(costs <= least + 1e-10 * np.abs(least)).argmax(axis=1)]

    def bound(self) -> float:
        return float(self.lookahead(self.model.start[None]).min()) * (1 - _ROUNDING)


@lru_cache(maxsize=4)
def fully_observed(system: System) -> InspectionGrid:
    """The grid of the certain beliefs alone, solved."""
    certain = points_of(np.zeros((0, system.levels + 1)))
    grid = InspectionGrid(InspectionModel(system), [certain] * system.units, None)
    grid.improve(0.0, lambda: False)
    return grid
