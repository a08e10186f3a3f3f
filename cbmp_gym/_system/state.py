"""The state of a batch of systems, as the engine and the solvers hold it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cbmp_gym._utils import Array, Ints


class State(NamedTuple):
    """What a policy sees as `States`. It is passed whole, so that a new part has one home.

    Attributes:
        levels: (batch, units) each unit's state, or its wear in levels: whole on the grid.
        countdown, age, phases: (batch,) as in `States`, where the last is `demand`.
        orders: (batch, lead periods) the spares on order; see `Stock`.
    """

    levels: Array
    countdown: Ints
    age: Ints
    phases: Ints
    orders: Ints

    @classmethod
    def of(
        cls,
        levels: Array,
        countdown: ArrayLike = 0,
        age: ArrayLike = 0,
        phases: ArrayLike = 0,
        orders: ArrayLike = (),
    ) -> "State":
        """With fresh arrays for the other parts, each of which may be one value for all rows."""
        countdown, age, phases = (
            np.full(len(levels), x, np.int64) for x in (countdown, age, phases)
        )
        on_order = np.full((len(levels), np.shape(orders)[-1]), orders, np.int64)
        return cls(levels, countdown, age, phases, on_order)

    def rows(self, rows: Any) -> "State":
        return State(*(part[rows] for part in self))

    def copy(self) -> "State":
        return State(*(part.copy() for part in self))

    def put(self, rows: Any, other: "State") -> None:
        """Overwrite some rows with the same rows of `other`."""
        for part, new in zip(self, other, strict=True):
            part[rows] = new[rows]
