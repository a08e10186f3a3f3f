"""Deciding for the units in order of wear, which treats them alike however they are numbered."""

import numpy as np
from numpy.typing import ArrayLike

from cbmp_gym._utils import Array


class WearOrder:
    """Rearranges arrays (batch, units) to run from the least worn unit to the most, and back."""

    def __init__(self, wear: ArrayLike) -> None:
        order = np.argsort(wear, axis=1, kind="stable")
        self._index = np.arange(len(order))[:, None], order

    def sort(self, by_unit: ArrayLike) -> Array:
        return np.asarray(by_unit)[self._index]

    def unsort(self, by_wear: ArrayLike) -> Array:
        by_unit = np.empty_like(by_wear)
        by_unit[self._index] = by_wear
        return by_unit
