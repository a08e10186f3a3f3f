"""Other readings of equal load, which could explain the paper's savings of 20% and 40%.

They are options of a study's cells, and no part of the public model.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from cbmp_agents._baselines import common_rate_steps
from cbmp_exact._solver import solve_system
from cbmp_gym import Policy
from cbmp_gym._system import System
from cbmp_gym._utils import Ints

# The name of the option, whose value is one of `_EQUAL_LOADS`.
EQUAL_LOAD = "equal_load"


def _no_takeover(system: System, levels: Ints, phase: int) -> Ints:
    """Each unit keeps its share of the target when another has failed."""
    return common_rate_steps(system, np.zeros_like(levels), phase)


def _above_target(system: System, levels: Ints, phase: int) -> Ints:
    """The lowest common rate that exceeds the target, as a strict comparison would choose."""
    raised = min(system.demand.target + 0.5 / system.rate_steps, system.units)
    stricter = replace(system, demand=replace(system.demand, target=raised))
    return common_rate_steps(stricter, levels, phase)


def _full_rate(system: System, levels: Ints, phase: int) -> Ints:
    return np.full_like(levels, system.rate_steps)


_EQUAL_LOADS = {"no-takeover": _no_takeover, "above-target": _above_target, "full-rate": _full_rate}


def equal_load_as(system: System, reading: str) -> Policy:
    """The best maintenance when equal load is read in this way."""
    return solve_system(system, production=partial(_EQUAL_LOADS[reading], system)).policy
