"""Warn where the optimal policy runs at rates whose wear the grid distorts."""

import warnings

import numpy as np

from cbmp_exact._states import PlanPolicy
from cbmp_gym import GridWarning
from cbmp_gym._system import GammaWear, State, doubt_about_grid, doubt_in_use, sampled_phases

_POINTS = 16


def check_rates(policy: PlanPolicy) -> None:
    """Judge it along a life in which all units wear alike, until the policy calls a visit."""
    system, space = policy.system, policy.space
    if not isinstance(system.kinds[0].wear, GammaWear):
        return
    phases = sampled_phases(system)
    points, phase = np.indices((_POINTS, len(phases))).reshape(2, -1)
    levels = np.repeat(points[:, None] * system.levels // _POINTS, system.units, axis=1)
    clock = points * system.horizon_periods // _POINTS
    state = State.of(levels, 0, clock, phases[phase], np.zeros(system.stock.lead_periods))
    rates = policy.rates_after(levels, state)
    lived = _POINTS
    if not system.finite:
        calls = policy.plan.schedule[phases[phase] * space.size + space.rank_of(state)]
        lived = max(points[calls].min(initial=_POINTS), 1)
    rates, levels = rates.reshape(_POINTS, len(phases), -1)[:lived], levels[:: len(phases), 0]
    for index, kind in enumerate(system.kinds):
        assert isinstance(kind.wear, GammaWear)
        own, where = rates[..., system.kind_of == index], "the optimal policy's rates"
        if doubt := doubt_in_use(system, kind.wear, levels[:lived], own, where):
            # Building the problem may have said as much already.
            if not doubt_about_grid(system):
                warnings.warn(doubt, GridWarning, stacklevel=3)
            return
