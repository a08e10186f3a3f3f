"""The lower bound on a POMDP from a grid of beliefs. docs/hidden-wear-proofs.md has the proof.

Each belief is revealed to be one of a few points, which leaves a fully observed problem.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from cbmp_gym._utils import Floats
from .mixtures import BeliefPoints


class BeliefGrid:
    """Values at every combination of the units' points. A subclass has the Bellman step.

    Attributes:
        points: Each unit's.
        values: Any leading axes, and then the combinations in row-major order.
    """

    points: Sequence[BeliefPoints]
    values: Floats

    def interpolate(self, beliefs: Iterable[Floats]) -> Floats:
        """The values, flat, at every combination of each unit's `beliefs` (count, outcomes)."""
        combinations = np.prod([len(own) for own in self.points])
        weights = (own.mix(given) for own, given in zip(self.points, beliefs, strict=True))
        return expect_by_unit(self.values.reshape(-1, combinations).T, weights)


def expect_by_unit(values: Floats, transitions: Iterable[Floats]) -> Floats:
    """The expectation of `values` (*outcomes, ...), flat over (..., *rows), given each unit's
    `transitions` (rows, outcomes)."""
    # Each turn sums over the first axis, and puts the unit's rows last.
    for own in transitions:
        values = values.reshape(own.shape[1], -1).T @ own.T
    return values.ravel()
