"""One kind of unit's belief points, and its moves between them. Each step only reveals more."""

from functools import cached_property, partial

import numpy as np

from cbmp_exact._pomdp import BeliefPoints
from cbmp_exact._utils import run_tasks, threads_for
from cbmp_gym._engine import wearing
from cbmp_gym._system import Kind
from cbmp_gym._utils import Bools, Floats

# The signals lie this far apart, as a share of the noise, and their variance is this much lower.
_SIGNAL_SPACING, _SHARPENING = 1 / 3, 0.05
# After a signal that is less likely than this, the level is simply revealed.
_LEAST_PROBABILITY = 3e-4
_BELIEFS_AT_ONCE = 4096


def variance(beliefs: Floats) -> Floats:
    levels = np.arange(beliefs.shape[-1], dtype=np.float64)
    return np.maximum(beliefs @ levels**2 - (beliefs @ levels) ** 2, 0)


def signals_of(kind: Kind) -> Floats:
    """(signals, levels + 1) a few sharper readings, from which the real ones can be drawn.

    A level is revealed with the probability that its total lacks. Failure always is.
    """
    top, noise = kind.wear.levels, getattr(kind.sensor, "sd", 0.0)
    readings = kind.reading_probabilities.T[:top]
    if noise * _SIGNAL_SPACING < 1.2:
        return readings[np.count_nonzero(readings, axis=1) > 1]
    centres = np.arange(-noise, top + noise, noise * _SIGNAL_SPACING)
    distances = (np.arange(top + 1) - centres[:, None]) / noise
    bells = np.maximum(np.exp(-0.5 * distances**2 / (1 - _SHARPENING)) - 1e-7, 0)
    bells[:, top] = 0
    bells /= bells.sum(axis=1, keepdims=True)
    weights = BeliefPoints(bells, variance(bells)).mix(readings[1:-1]).sum(axis=0)[: len(bells)]
    # The readings at both ends are clipped, and so unlike any bell.
    return np.vstack([readings[[0, -1]], (weights[:, None] * bells)[weights > 0]])


class UnitPoints:
    """Attributes:
    points: Some uncertain beliefs, and then the certain ones from `new` to failed.
    """

    def __init__(self, kind: Kind, uncertain: Floats) -> None:
        self._kind, self.new = kind, len(uncertain)
        self.points = BeliefPoints(uncertain, variance(uncertain))
        self._signals = signals_of(kind) if len(uncertain) else uncertain

    @cached_property
    def moves(self) -> Floats:
        return self.moves_from(self.points.beliefs)

    def moves_from(self, beliefs: Floats) -> Floats:
        """(rate steps + 1, count, points) where `beliefs` (count, levels + 1) lead."""
        rates = self._kind.wear.conditions(1)
        moves = np.zeros((len(rates), len(beliefs), len(self.points)))
        tasks = [partial(self._fill, beliefs, *pair) for pair in zip(rates, moves, strict=True)]
        run_tasks(tasks, threaded=threads_for(moves.size * len(self._signals)) > 1)
        return moves

    def _fill(self, beliefs: Floats, rate: float, moves: Floats, cancelled: Bools) -> None:
        ahead = wearing(self._kind.wear).forward(beliefs, np.full(len(beliefs), rate))
        likely = ahead @ self._signals.T > _LEAST_PROBABILITY
        moves[:, self.new :] = ahead * np.maximum(1 - likely @ self._signals, 0)
        owners, signals = likely.nonzero()
        for first in range(0, len(owners), _BELIEFS_AT_ONCE):
            part = slice(first, first + _BELIEFS_AT_ONCE)
            if not cancelled[0]:
                weighted = ahead[owners[part]] * self._signals[signals[part]]
                moves += self.points.mix(weighted, owners[part], len(beliefs))
