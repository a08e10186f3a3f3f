"""Exploring starts for whole fleets."""

import numpy as np

from cbmp_gym._engine import Stepper
from cbmp_gym._utils import Bools


def scatter_fleets(stepper: Stepper, chance: float, random: np.random.Generator) -> Bools:
    """Move some copies to random states: new or worn, spread out or in step, some failed.

    Returns which ones (copies,).
    """
    system, moved = stepper.system, random.random(len(stepper.age)) < chance
    rows = np.flatnonzero(moved)
    shape = len(rows), system.units
    high = random.uniform(0, 1.6, (len(rows), 1)).clip(max=1)
    low = high * random.uniform(-1, 1, high.shape).clip(min=0)
    levels = np.floor(random.uniform(low, high, shape) * system.levels)
    levels[random.random(shape) < random.random(high.shape) ** 4] = system.levels
    stepper.levels[rows] = levels
    stepper.countdown[rows] = random.integers(0, system.planning_periods + 1, len(rows))
    if system.phases > 1:
        stepper.phases[rows] = random.integers(0, system.phases, len(rows))
    return moved
