"""What a map holds fixed: the wear of the units after the second, and the demand."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cbmp_field._demand import require_position, wanted_text
from cbmp_gym import InputError
from cbmp_gym._system import System

_DEFAULT_SHARES = (0.0, 0.5, 0.8)
_MOST_DEFAULT_SLICES = 8


class Slice(NamedTuple):
    """The part of the state that one map holds fixed.

    Attributes:
        others: The level of each unit after the second, or one for them all.
        caption: Says what is held, if anything.
    """

    others: tuple[int, ...] = (0,)
    phase: int = 0
    caption: str = ""


def slices_of(system: System, others: Sequence[float], demands: Sequence[int]) -> list[Slice]:
    """One for each position in `demands` and, within that, each wear in `others`."""
    held = _held_units(system, others)
    return [
        Slice(levels, phase, "\n".join(filter(None, (demand_caption(system, phase), caption))))
        for phase in _phases(system, demands, len(held))
        for levels, caption in held.items()
    ]


def demand_caption(system: System, phase: int) -> str:
    return f"demand {phase}, {wanted_text(system, phase)}" if system.phases > 1 else ""


def _phases(system: System, demands: Sequence[int], slices_each: int) -> list[int]:
    if demands:
        return [require_position(system, position) for position in dict.fromkeys(demands)]
    if system.phases * slices_each <= _MOST_DEFAULT_SLICES:
        return list(range(system.phases))
    sizes = system.demand.multipliers
    return sorted({sizes.index(max(sizes)), sizes.index(min(sizes))})


def _held_units(system: System, others: Sequence[float]) -> dict[tuple[int, ...], str]:
    """Captions by the levels at which to hold the units after the second."""
    if system.units < 3:
        if others:
            raise InputError(
                f"There are no other units to hold fixed with units={system.units}. "
                "Leave out --others, or set units to 3 or more."
            )
        return {(0,): ""}
    limits = np.broadcast_to(system.failure_levels, system.units)
    top = limits[2:].max()
    for wear in others:
        if not 0 <= wear <= top:
            raise InputError(
                f"The other units cannot have wear {wear:g}. "
                f"Give a value from 0 to failure_level ({top:g})."
            )
    who = "unit 3" if system.units == 3 else f"units 3 to {system.units}"
    held = {}
    for value in others or _DEFAULT_SHARES:
        levels = system.to_levels(np.full(system.units, value) if others else value * limits)[2:]
        failed = levels == system.levels
        if failed.all():
            where = "failed"
        elif limits[2:].min() == top:
            where = f"at wear {levels[0] * top / system.levels:.4g}"
        elif others:
            where = f"at wear {value:.4g}" + ", or failed" * bool(failed.any())
        else:
            where = f"at {levels[0] / system.levels:.0%} of failure_level"
        held[tuple(levels.tolist())] = f"{who} {where}"
    return held
