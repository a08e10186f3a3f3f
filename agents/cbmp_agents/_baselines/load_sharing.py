"""The baseline of the load-sharing paper."""

from functools import partial

import numpy as np

from cbmp_exact._solver import solve_maintenance
from cbmp_gym import Problem
from cbmp_gym._system import System
from cbmp_gym._utils import Ints
from .base import Baseline


def equal_load(problem: Problem) -> Baseline:
    """One rate for all working units, and the best maintenance given that."""
    production = partial(common_rate_steps, problem.system)
    return Baseline(solve_maintenance(problem, production, "equal-load").policy)


def common_rate_steps(system: System, levels: Ints, phase: int = 0) -> Ints:
    """(batch, units) the lowest common rate step that meets the target, or else the highest."""
    working = levels < system.levels
    capacity = np.maximum(working @ system.capacities, system.capacities.min())[:, None]
    needed = (system.demand.targets[phase] - system.target_tolerance) * system.rate_steps
    return working * np.ceil(needed / capacity).clip(0, system.rate_steps).astype(np.int64)
