"""The lower bound: the optimum when every belief is revealed to be one of a few points."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from cbmp_exact._hidden import Points, distinct_rows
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


def points_of(uncertain: Floats) -> Points:
    return Points(uncertain, uncertainty(uncertain))


class Relaxed:
    """Attributes:
    points: Each unit's.
    moves: Each unit's (points, ACTIONS, points).
    values: For each combination of points, at most the optimal cost from there.
    """

    def __init__(
        self, model: InspectionModel, points: Sequence[Points], coarser: "Relaxed | None" = None
    ) -> None:
        self.model, self.points = model, points
        self.moves = [self.moves_from(unit, own.beliefs) for unit, own in enumerate(points)]
        downtime = model.downtime_on_grid([own.beliefs for own in points])
        self._step = GridStep(model, self.moves, downtime)
        self.values = coarser.between([own.beliefs for own in points]) if coarser else downtime * 0

    @classmethod
    def informed(cls, system: System) -> "Relaxed":
        """With the certain points alone, solved. Its values are the fully observed optimum's."""
        return _informed(system)

    def moves_from(self, unit: int, beliefs: Floats) -> Floats:
        """(count, ACTIONS, points) where the unit's `beliefs` (count, outcomes) lead."""
        model, count = self.model, len(beliefs)
        rows = (np.arange(count)[:, None] * ACTIONS + model.action_of).ravel()
        after = model.after(unit, beliefs).reshape(-1, model.outcomes)
        return self.points[unit].mix(after, rows, count * ACTIONS).reshape(count, ACTIONS, -1)

    def between(self, beliefs: Sequence[Floats]) -> Floats:
        """`values` for every combination of each unit's `beliefs` (count, outcomes)."""
        values = self.values
        for points, own in zip(self.points, beliefs, strict=True):
            values = values.reshape(len(points), -1).T @ points.mix(own).T
        return values.ravel()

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
def _informed(system: System) -> Relaxed:
    relaxed = Relaxed(
        InspectionModel(system), [points_of(np.zeros((0, system.levels + 1)))] * system.units
    )
    relaxed.improve(0.0, lambda: False)
    return relaxed
