"""Block policies, whose maintenance dates are fixed in advance, as ordinary policies."""

from dataclasses import replace

import numpy as np

from cbmp_gym._utils import InputError, require_whole
from .parts import Visits
from .policy import Decisions, Policy, decide
from .states import States
from .system import System


def declared_block_length(system: System, policy: Policy) -> int | None:
    length = getattr(policy, "block_length", None)
    if length is None:
        return None
    # A block's cost counts its maintenance alone, and its dates may follow each other closely.
    if replace(system.visits, planning_periods=0) != Visits(called=True, rebooked=True):
        raise InputError(f"block_length is for cbmp only. Remove it for {system.name}.")
    return require_whole("block_length", length, 1)


def keeping_dates(system: System, policy: Policy) -> Policy:
    """A policy that schedules a block policy's visits in time. Any other is returned as it is.

    The block policy only chooses rates, and sees a new unit of age 0 in the period of a visit.
    """
    length = declared_block_length(system, policy)
    if length is None:
        return policy
    notice = system.planning_periods
    if notice > length:
        raise InputError(
            f"A visit every {length} periods cannot be scheduled {notice} periods ahead, one at a "
            "time. Lower planning_time, which does not change a block policy's cost."
        )

    def scheduled(states: States) -> Decisions:
        due = states.countdown == 1 if notice else states.age >= length
        age = np.where(due, 0, states.age)
        seen = States(
            np.where(due[:, None], 0.0, states.wear), np.zeros_like(age), age, states.demand
        )
        schedule = age + notice >= length if notice else due
        return Decisions(decide(system, policy, seen).rates, schedule)

    return scheduled


def runnable(system: System, policy: Policy) -> tuple[System, Policy]:
    """A system and an ordinary policy of the same cost, however short a policy's blocks are."""
    length = declared_block_length(system, policy)
    if length is not None and length < system.planning_periods:
        system = replace(system, visits=replace(system.visits, planning_periods=0))
    return system, keeping_dates(system, policy)
