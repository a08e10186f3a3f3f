"""Simulate a policy's mean advantage, which varies far less than its cost and has the same mean."""

from dataclasses import replace
from typing import Any

import numpy as np

from cbmp_exact._solver import Solution, method_for
from cbmp_exact._states import space_size, state_count
from cbmp_exact._utils import available_memory
from cbmp_gym import Estimate, Policy, States
from cbmp_gym._engine import apply_decisions, failed_cost, value_scale
from cbmp_gym._simulation import ENOUGH_SIGHTINGS, default_steps, half_width, simulate_runs
from cbmp_gym._system import CheckedDecisions, System, declared_block_length, state_of
from cbmp_gym._utils import Floats
from .abandonment import Trap
from .advantage import Advantages

# Under gamma wear, each period's advantage is a sum over all outcomes. These bound that work.
_OUTCOMES_IN_ALL = 2e10
_FEWEST_STEPS = 20_000
# The most that a Poisson count's mean can be, at 97.5%, when none was seen.
_UNSEEN_MISTAKES = 3.7


def simulate_against(
    system: System,
    policy: Policy,
    solution: Solution | None,
    seed: int,
    steps: int | None,
    most_steps: int,
) -> tuple[Estimate, Trap | None]:
    """Like `simulate`, with the narrower interval that the optimal values allow, if they do.

    The `solution` is that with nothing hidden. Its values cancel along any run all the same.
    """
    # A crew chooses by the readings, which the advantage does not see.
    scored: Any = not (system.hidden and system.visits.crew)
    # Nor do the values cancel under a discount, or where the best average differs between states.
    scored = scored and solution and not system.discounted and solution.policy.gains is None
    affordable = _affordable_steps(system.revealed) if scored else 0
    if solution is None or affordable < _FEWEST_STEPS or declared_block_length(system, policy):
        steps = min(default_steps(system), most_steps) if steps is None else steps
        runs = simulate_runs(system, policy, None, seed, steps, "grid")
        result = runs.estimate
    else:
        advantages = Advantages(solution)

        def advantage(states: States, chosen: CheckedDecisions) -> Floats:
            decided = apply_decisions(system, state_of(system, states), chosen)
            return advantages.parts(states, decided).sum(axis=1)

        steps = min(affordable, most_steps) if steps is None else steps
        runs = simulate_runs(system, policy, advantage, seed, steps, "grid")
        result = _by_advantage(solution, runs.estimate, runs.scores)
    if not len(runs.abandoned):
        return result, None
    finding = f"{len(runs.abandoned):,} of {len(runs.scores):,} runs ended by abandoning the system"
    # If some runs are trapped for good, all of them will be in the end.
    limits = *result.interval, failed_cost(system)
    widened = replace(result, interval=(min(limits), max(limits)))
    return widened, Trap(finding, np.unique(runs.abandoned).tolist())


def _by_advantage(solution: Solution, plain: Estimate, excess: Floats) -> Estimate:
    """The estimate from each run's mean advantage (runs,), or `plain` where that is better."""
    system = solution.policy.system
    margin = half_width(excess) + (solution.upper - solution.lower) / 2
    # Mistakes seen in only a few runs say little about the mistakes not seen.
    rounding = 1e-9 * max(abs(solution.cost), system.smallest_cost)
    seen = np.count_nonzero(np.abs(excess) > rounding)
    cost = solution.cost + float(excess.mean())
    # Many small mistakes can hide a large one that no run met, so leave room for a few of those.
    runs_or_time = len(excess) if system.finite else plain.steps * system.period
    unseen = _UNSEEN_MISTAKES * value_scale(system) / runs_or_time
    interval = cost - margin, cost + max(margin, unseen)
    if seen < ENOUGH_SIGHTINGS or np.ptp(interval) > np.ptp(plain.interval):
        return plain
    if not plain.reliable:
        # What the runs did not reach is missing from the advantages too.
        interval = min(interval[0], plain.interval[0]), max(interval[1], plain.interval[1])
    return replace(plain, cost=cost, interval=interval)


def _affordable_steps(system: System) -> int:
    steps, memory = default_steps(system), method_for(system).solve_bytes()
    if system.has_rates and not (system.labelled or method_for(system).reduces):
        return 0  # Rates between the grid's would have no row in the tables.
    if system.has_rates:
        outcomes = space_size((1,) * system.units, (system.levels + 1) // 2)
        steps = min(steps, int(_OUTCOMES_IN_ALL / outcomes))
        memory += (16 + 4 * system.units) * state_count(system, reduced=False)
    return steps if memory < available_memory() else 0
