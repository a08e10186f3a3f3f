"""Grid rates that meet the production target, with less of it on the worn units."""

from functools import lru_cache

import numpy as np

from cbmp_gym._engine import finish_rates, pack_coding
from cbmp_gym._system import System, WearOrder
from cbmp_gym._utils import Array, Floats, kernel_using


def tilted_rates(system: System, wear: Floats, tilt: float) -> Floats:
    """(batch, units) a common rate less `tilt` * (wear / failure_level)^2, clipped and rounded."""
    # Rounding carries from unit to unit. In order of wear, it does not depend on their numbering.
    order = WearOrder(wear)
    share = np.ascontiguousarray(order.sort(wear) / system.failure_level, dtype=np.float64)
    ordered = system.rate_steps * (1 - tilt * share**2)
    _meet_target(_coding(system), share, ordered)
    return order.unsort(ordered)


@lru_cache(maxsize=4)
def _coding(system: System) -> Array:
    steps, target = system.rate_steps, system.target_steps
    return pack_coding(continuous=False, splits=True, full_rate=steps, target=target)


@kernel_using("cbmp_gym._engine.split")
def _meet_target(coding: Array, share: Floats, rates: Floats) -> None:
    finish_rates(coding[0], 1.0, share, rates, np.empty(len(rates)))
