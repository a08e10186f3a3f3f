"""Classes of visit schedules, refined where merging them loses most."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cbmp_gym._utils import Floats, Ints
from .cycle import DEEPEST_EXPONENT

# Classes that are followed less often than this, or that mix less, are not worth a split.
_NEGLIGIBLE = 1e-7


class Merged(NamedTuple):
    """Attributes, all (classes, states):
    values: The soft minimum of the values of the classes that may follow each one.
    powers, sums: Each class's term in the soft minima, and the sum of its followers' terms.
    """

    values: Floats
    powers: Floats
    sums: Floats


class Classes:
    """A schedule's class depends on its first date, and on the class of the rest of it.

    Attributes:
        dates: (classes,) the first date of each, ascending.
    """

    def __init__(self, horizon: int) -> None:
        self.dates = np.arange(horizon + 1)
        self._assign(np.repeat(self.dates[:, None], horizon + 1, axis=1))

    def _assign(self, class_of: Ints) -> None:
        """`class_of` is (dates, classes), so each date has every follower exactly once."""
        self._class_of, count = class_of, class_of.shape[1]
        entries = class_of.ravel(), np.tile(np.arange(count), len(class_of))
        self._followers = sparse.csr_array((np.ones(class_of.size), entries), (count, count))

    def merge(self, values: Floats, sharpness: float) -> Merged:
        lowest = values.min(axis=0)
        powers = np.exp(-np.minimum(sharpness * (values - lowest), DEEPEST_EXPONENT))
        sums = self._followers @ powers
        return Merged(lowest - np.log(sums) / sharpness, powers, sums)

    def follow(self, merged: Merged, ends: Floats) -> tuple[Floats, float]:
        """From the mass (classes, states) at the ends of cycles: that at the starts of the next,
        and the entropy of the choice among them."""
        starts = merged.powers * (self._followers.T @ (ends / merged.sums))
        entropy = (ends * np.log(merged.sums)).sum() - (starts * np.log(merged.powers)).sum()
        return starts, float(entropy)

    def split(self, merged: Merged, ends: Floats, most: int) -> Ints:
        """Halve up to `most` classes, in which the level tells most about the follower.

        Returns the old class of each new one.
        """
        found = []
        for own in np.flatnonzero(ends.sum(axis=1) > _NEGLIGIBLE):
            followers = np.flatnonzero(self._class_of[self.dates[own]] == own)
            loss, side = _best_cut(merged.powers[followers] / merged.sums[own], ends[own])
            if loss > _NEGLIGIBLE and 0 < side.sum() < len(side):
                found.append((loss, own, followers[side]))
        found = sorted(found, key=lambda cut: -cut[0])[:most]
        old = np.sort([*range(len(ends)), *(own for _, own, _ in found)])
        class_of = np.searchsorted(old, self._class_of)
        for _, own, moved in found:
            class_of[self.dates[own], moved] += 1
        self.dates = self.dates[old]
        self._assign(class_of[:, old])
        return old


def _best_cut(probabilities: Floats, mass: Floats) -> tuple[float, Ints]:
    """Correspondence analysis of the followers' `probabilities` (followers, states)."""
    level = mass / mass.sum()
    overall = probabilities @ level + 1e-300
    residual = (probabilities - overall[:, None]) * np.sqrt(level) / np.sqrt(overall)[:, None]
    axis = residual[(residual**2).sum(axis=1).argmax()]
    for _ in range(6):
        axis = residual @ axis @ residual
        axis /= np.linalg.norm(axis) + 1e-300
    side = residual @ axis > 0
    share = overall[side].sum()
    spread = (probabilities[side].sum(axis=0) - share) ** 2 @ mass
    return float(spread / (share * (1 - share) + 1e-9)), side
