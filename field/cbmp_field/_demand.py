"""Positions in a problem's demand list, as `--demand` takes them and as results name them."""

from cbmp_gym import InputError
from cbmp_gym._system import System

_MOST_LISTED = 12


def require_position(system: System, position: int | None) -> int:
    """The value of `--demand`, which must be given if and only if the demand changes."""
    if system.phases == 1:
        if position is not None:
            raise InputError("The demand of this problem never changes. Leave out --demand.")
        return 0
    if position is None or not 0 <= position < system.phases:
        cause = "The demand changes" if position is None else f"--demand cannot be {position}"
        pairs = [f"{at} (x{size:g})" for at, size in enumerate(system.demand.multipliers)]
        if len(pairs) > _MOST_LISTED:
            pairs[_MOST_LISTED - 1 : -1] = ["..."]
        raise InputError(
            f"{cause}. Give --demand the period's position in the demand list, not its "
            f"multiplier: {', '.join(pairs)}."
        )
    return position


def wanted_text(system: System, position: int) -> str:
    """What the demand comes to there."""
    demand = system.demand
    if demand.has_target:
        return f"target {demand.targets[position] * system.output_unit:.6g}"
    return f"revenue {demand.revenue * demand.multipliers[position]:.6g}"
