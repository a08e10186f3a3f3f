"""Reasons to doubt a piece of advice."""

from collections.abc import Iterator

import numpy as np

from cbmp_field._log import Scale
from cbmp_gym import Policy
from cbmp_gym._engine import apply_decisions
from cbmp_gym._system import State, System, decide, states_of
from .readings import noise_of
from .today import Today

# A reading this share of a life past failure is more likely a slip than wear.
_FAR_PAST_FAILURE = 0.25


def far_readings(today: Today, scale: Scale) -> Iterator[str]:
    system = today.problem.system
    levels = np.broadcast_to(system.failure_levels, system.units)
    for name, wear, level, noise in zip(
        today.names, today.wear, levels, noise_of(system), strict=True
    ):
        if level * (1 + _FAR_PAST_FAILURE) + 4 * noise < wear.reading < np.inf:
            yield (
                f"Unit {name} reads {scale.reading(wear.reading):g}, far past the failure level of "
                f"{scale.reading(level):g}. It was taken as failed. Is the reading right, and in "
                "the same unit?"
            )


def abandons(system: System, policy: Policy) -> bool:
    """Whether the policy would never again repair a plant whose units had all failed."""
    if system.finite or system.labelled:
        return False
    phases, countdown = np.divmod(np.arange(system.layers), system.stages)
    levels = np.full((system.layers, system.units), system.levels)
    failed = State.of(levels, countdown, 0, phases, np.zeros(system.stock.lead_periods))
    done = apply_decisions(system, failed, decide(system, policy, states_of(system, failed)))
    moves = np.kron(system.demand.matrix > 0, np.eye(system.stages))[system.layer_of(done.state)]
    repairs = done.maintained.sum(axis=1) > 0
    while (more := repairs | (moves @ repairs > 0)).sum() > repairs.sum():
        repairs = more
    return not repairs[countdown == 0].all()


def abandonment_warning(system: System) -> str:
    return (
        "This policy abandons the plant: once every unit has failed, it never repairs one. It "
        f"finds {'lost output' if system.has_rates else 'downtime'} cheaper than maintenance, so "
        "check those costs before you follow it."
    )
