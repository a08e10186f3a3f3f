"""Turning preferred rates into rates that meet the production target."""

from typing import Any

import numpy as np

from cbmp_gym._utils import Floats, inlined

# Just over a half, so that an exact half rounds up whatever its floating-point error, and by an
# amount that no share among a fleet's units comes close to.
_ROUNDING_OFFSET = 0.5 + 2**-20


def on_target_span(target: float, full_rate: float, units: int) -> tuple[float, float]:
    """The least and the most that one unit can run in a vector that is on target."""
    highest = min(full_rate, target)
    return min(highest, max(0.0, target - (units - 1) * full_rate)), highest


@inlined
def finish_rates(coding: Any, failed: float, levels: Floats, rates: Floats, shifts: Floats) -> None:
    """After maintenance, turn `rates` (batch, units) as read from actions into rates in [0, 1].

    They come in the unit of `coding.full_rate`. A split adds one amount to the working units' rates
    and clips them, so that they total the target. `shifts` (batch,) is room for those amounts.
    """
    if not coding.splits:
        for row in range(len(levels)):
            for unit in range(levels.shape[1]):
                rates[row, unit] /= coding.full_rate
        return
    # Few rows clip. With their search in a loop of its own, the other two loops vectorise.
    for row in range(len(levels)):
        shift, _, clips = _even_shift(coding, failed, levels, rates, row)
        shifts[row] = np.nan if clips else shift
    for row in range(len(levels)):
        if np.isnan(shifts[row]):
            shifts[row] = _clipping_shift(coding, failed, levels, rates, row)
    for row in range(len(levels)):
        _apply_shift(coding, failed, levels, rates, row, shifts[row])


@inlined
def _reachable_target(coding: Any, working: int) -> float:
    return min(coding.target, working * coding.full_rate)


@inlined
def _even_shift(
    coding: Any, failed: float, levels: Floats, rates: Floats, row: int
) -> tuple[float, int, bool]:
    """The amount if no rate were clipped, how many units work, and whether one may be clipped."""
    working, total, least, most = 0, 0.0, coding.full_rate, 0.0
    for unit in range(levels.shape[1]):
        rate, works = rates[row, unit], levels[row, unit] < failed
        least, most = min(least, rate), max(most, rate)
        working += works
        total += rate if works else 0.0
    shift = (_reachable_target(coding, working) - total) / max(working, 1)
    return shift, working, (least + shift < 0) | (most + shift > coding.full_rate)


@inlined
def _clipping_shift(coding: Any, failed: float, levels: Floats, rates: Floats, row: int) -> float:
    """Newton's method on the clipped total, exact as soon as a step clips no further unit."""
    shift, free, _ = _even_shift(coding, failed, levels, rates, row)
    target = _reachable_target(coding, free)
    while True:
        unclipped, total = 0, 0.0
        for unit in range(levels.shape[1]):
            if levels[row, unit] < failed:
                shifted = rates[row, unit] + shift
                clipped = min(max(shifted, 0.0), coding.full_rate)
                unclipped += clipped == shifted
                total += clipped
        if unclipped >= free or unclipped == 0:
            return shift
        free = unclipped
        shift += (target - total) / free


@inlined
def _apply_shift(
    coding: Any, failed: float, levels: Floats, rates: Floats, row: int, shift: float
) -> None:
    so_far = given = 0.0
    for unit in range(levels.shape[1]):
        rate = min(max(rates[row, unit] + shift, 0.0), coding.full_rate)
        rate = rate if levels[row, unit] < failed else 0.0
        if not coding.continuous:
            # Rounding the running total, and not each rate, keeps the total.
            so_far += rate
            rounded = np.floor(so_far + _ROUNDING_OFFSET)
            rate, given = rounded - given, rounded
        rates[row, unit] = rate / coding.full_rate
