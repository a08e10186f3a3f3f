"""The exact cost of inspecting all units on fixed dates, for any number of units.

Such a rule treats each unit by its own readings, so the units stay independent.
"""

import math

import numpy as np

from cbmp_gym._system import System
from .model import INSPECT, NOTHING, REPLACE, InspectionModel

# The periods beyond this discount are bounded, and not summed.
_FADED = 1e-14


def periodic_cost(system: System, interval: int, threshold: int) -> tuple[float, float]:
    """A bracket on the cost of replacing each unit that reads `threshold` or more, and inspecting
    the others in every `interval`-th period, or never if that is 0."""
    model, discount = InspectionModel(system), system.clock.discount
    periods = math.ceil(math.log(_FADED) / math.log(max(discount, _FADED)))
    alarm = model.readings[:, threshold:].sum(axis=1)
    # (units, levels + 1) the probability of each level with no replacement due, and with one.
    running, due = model.start, np.zeros_like(model.start)
    failed, paid = np.empty((model.units, periods)), np.empty(periods)
    for period in range(periods):
        action = INSPECT if interval and (period + 1) % interval == 0 else NOTHING
        failed[:, period], replaced = (running + due)[:, -1], due.sum(axis=1)
        prices = replaced @ model.prices[:, REPLACE] + (1 - replaced) @ model.prices[:, action]
        paid[period] = prices + model.setup_cost * (1 if action else 1 - np.prod(1 - replaced))
        worn = np.einsum("ui,uij->uj", running, model.moves[:, action])
        renewed = np.einsum("ui,uij->uj", due, model.moves[:, REPLACE])
        due = worn * alarm * (action == INSPECT)
        running = worn - due + renewed
    cost = float(discount ** np.arange(periods) @ (paid + model.downtime(list(failed))))
    dearest = model.prices.max(axis=1).sum() + model.setup_cost + system.demand.downtime_penalty
    return cost * (1 - 1e-10), cost * (1 + 1e-10) + float(_FADED * dearest / (1 - discount))
