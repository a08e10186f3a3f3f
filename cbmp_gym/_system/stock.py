"""The spares that all units share."""

from dataclasses import dataclass

import numpy as np

from cbmp_gym._utils import Ints


@dataclass(frozen=True)
class Stock:
    """Each spare that is used is reordered at once. By default there is no limit.

    A state's `orders` are (batch, lead_periods): how many spares arrive 1, 2, ... periods from now.
    Only the orders of the period itself take that long, so the last column starts each period at 0.

    Attributes:
        spares: How many there are, in stock and on order together.
        lead_periods: From a spare's use until its successor can be used; 0 if there is no limit.
        holding_cost: Per time unit, for each spare in stock after the period's repairs.
    """

    spares: int = 0
    lead_periods: int = 0
    holding_cost: float = 0.0

    @property
    def limited(self) -> bool:
        return self.lead_periods > 0

    def on_hand(self, orders: Ints) -> Ints:
        """(batch,)"""
        return np.asarray(self.spares - orders.sum(axis=1))


NO_LIMIT = Stock()


def deliver(orders: Ints) -> None:
    """Move the orders on by one period, in place."""
    orders[:, :-1] = orders[:, 1:]
    orders[:, -1:] = 0
