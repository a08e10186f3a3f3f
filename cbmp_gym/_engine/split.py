"""Turning preferred rates into rates that meet the production target."""

from typing import Any

import numpy as np

from cbmp_gym._system import State, System
from cbmp_gym._utils import Array, Floats, helper, kernel_using, unless_none
from .dynamics import CAPACITIES, MULTIPLIERS, Plant, of_plant, pack_plant

# Just over a half, so that an exact half rounds up whatever its floating-point error, and by an
# amount that no share among a fleet's units comes close to.
_ROUNDING_OFFSET = 0.5 + 2**-20
# Up to so many, a row is quicker to compute again than to skip.
_FEW_UNITS = 4


def on_target_span(system: System, stepped: bool) -> tuple[float, float]:
    """The least and the most that a unit can run in a vector that just meets some period's target.

    They are in rate steps if `stepped`.
    """
    full, capacities = float(system.rate_steps if stepped else 1), system.capacities
    targets = (system.demand.targets - stepped * system.target_tolerance) * full
    highest = targets.max() / capacities.min()
    lowest = ((targets.min() - (system.capacity - capacities) * full) / capacities).min()
    ends = np.ceil([lowest, highest]) if stepped else np.array([lowest, highest])
    return tuple((ends.clip(0, full) + 0.0).tolist())


def split_rates(system: System, coding: Array, after: State, rates: Floats) -> None:
    """`finish_rates`, from Python."""
    _finish_batch(coding, pack_plant(system, after), float(system.levels), after.levels, rates)


@kernel_using("dynamics")
def _finish_batch(
    coding: Array, plant: Plant, failed: float, levels: Floats, rates: Floats
) -> None:
    finish_rates(coding[0], plant, failed, levels, rates, np.empty((2, len(levels))))


@helper
def finish_rates(
    coding: Any, plant: Plant, failed: float, levels: Floats, rates: Floats, room: Floats
) -> None:
    """After maintenance, turn `rates` (batch, units) as read from actions into rates in [0, 1].

    They come in the unit of `coding.full_rate`. A split adds one amount to the working units' rates
    and clips them, so that the output meets the target. `room` (2, batch) is working memory.
    """
    if not coding.splits:
        for row in range(len(levels)):
            for unit in range(levels.shape[1]):
                rates[row, unit] /= coding.full_rate
        return
    shifts, free = room[0], room[1]
    for row in range(len(levels)):
        shifts[row], free[row] = _even_shift(coding, plant, failed, levels, rates, row)
    # Newton's method on the clipped output, exact as soon as a step clips no further unit. Taking
    # each step in all rows lets the loop vectorise.
    moved = 1
    while moved:
        moved = 0
        for row in range(len(levels)):
            if levels.shape[1] <= _FEW_UNITS or free[row]:
                unclipped, lacking = _clipped_output(
                    coding, plant, failed, levels, rates, row, shifts[row]
                )
                moves = (unclipped < free[row]) & (unclipped > 0)
                shifts[row] += lacking / unclipped if moves else 0.0
                free[row], moved = unclipped if moves else 0.0, moved + moves
    for row in range(len(levels)):
        if not _round_by_capacity(plant, coding, failed, levels, rates, row, shifts[row], False):
            _apply_shift(coding, failed, levels, rates, row, shifts[row])


@helper
def _reachable_target(coding: Any, plant: Plant, row: int, capacity: float) -> float:
    target = coding.target * of_plant(plant, MULTIPLIERS, row, 1.0)
    return min(target, capacity * coding.full_rate)


@helper
def _even_shift(
    coding: Any, plant: Plant, failed: float, levels: Floats, rates: Floats, row: int
) -> tuple[float, float]:
    """The amount if no rate were clipped, and the working capacity."""
    working, total = 0.0, 0.0
    for unit in range(levels.shape[1]):
        rate, works = rates[row, unit], levels[row, unit] < failed
        capacity = of_plant(plant, CAPACITIES, unit, 1.0)
        working += capacity if works else 0.0
        total += rate * capacity if works else 0.0
    shift = (_reachable_target(coding, plant, row, working) - total) / (working if working else 1.0)
    return shift, working


@helper
def _clipped_output(
    coding: Any, plant: Plant, failed: float, levels: Floats, rates: Floats, row: int, shift: float
) -> tuple[float, float]:
    """The capacity that this amount leaves unclipped, and the output that it then lacks."""
    working, unclipped, total = 0.0, 0.0, 0.0
    for unit in range(levels.shape[1]):
        shifted, capacity = rates[row, unit] + shift, of_plant(plant, CAPACITIES, unit, 1.0)
        clipped = min(max(shifted, 0.0), coding.full_rate)
        capacity = capacity if levels[row, unit] < failed else 0.0
        working += capacity
        unclipped += capacity if clipped == shifted else 0.0
        total += clipped * capacity
    return unclipped, _reachable_target(coding, plant, row, working) - total


@helper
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


@unless_none
def _round_by_capacity(
    plant: Any,
    coding: Any,
    failed: float,
    levels: Floats,
    rates: Floats,
    row: int,
    shift: float,
    _: bool,
) -> bool:
    """`_apply_shift` for a plant's discrete rates; False if they are continuous.

    Whole steps of unlike units seldom total the target. So round up, and then take back every step
    that the target can spare. Rates that had none to spare come out as they went in.
    """
    if coding.continuous:
        return False
    capacities, units = plant[0][CAPACITIES], levels.shape[1]
    spare = coding.tolerance - coding.target * plant[0][MULTIPLIERS][row]
    for turn in range(2):
        for unit in range(units):
            wanted = min(max(rates[row, unit] + shift, 0.0), coding.full_rate)
            wanted *= levels[row, unit] < failed
            rate = np.ceil(wanted - 1e-9) + 0.0
            if turn == 0:
                spare += rate * capacities[unit]
                continue
            # Those that are nearer to the step below give theirs back first.
            if rate - wanted > _ROUNDING_OFFSET and capacities[unit] <= spare:
                rate, spare = rate - 1, spare - capacities[unit]
            rates[row, unit] = rate
    trimmed = True
    while trimmed:
        trimmed = False
        for unit in range(units):
            if rates[row, unit] > 0 and capacities[unit] <= spare:
                rates[row, unit] -= 1
                spare, trimmed = spare - capacities[unit], True
    for unit in range(units):
        rates[row, unit] /= coding.full_rate
    return True
