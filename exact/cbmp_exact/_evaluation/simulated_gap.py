"""Simulate a policy's mean advantage, which varies far less than its cost and has the same mean."""

from dataclasses import replace

import numpy as np

from cbmp_exact._evaluation.abandonment import Trap, failed_cost
from cbmp_exact._evaluation.advantage import Advantages
from cbmp_exact._gamma import value_scale
from cbmp_exact._mdp import smallest_cost
from cbmp_exact._solver import Solution, available_memory, memory_estimate, state_count
from cbmp_exact._states import space_size
from cbmp_gym import Estimate, Policy, Problem, States
from cbmp_gym._engine import settle
from cbmp_gym._models import GammaProblem, SingleUnit
from cbmp_gym._simulation import ENOUGH_SIGHTINGS, default_steps, half_width, simulate_runs
from cbmp_gym._system import CheckedDecisions, declared_block_length
from cbmp_gym._utils import Floats

# Under gamma wear, each period's advantage is a sum over all outcomes. These bound that work.
_OUTCOMES_IN_ALL = 2e10
_FEWEST_STEPS = 20_000
# The most that a Poisson count's mean can be, at 97.5%, when none was seen.
_UNSEEN_MISTAKES = 3.7


def simulate_against(
    problem: Problem, policy: Policy, solution: Solution | None, seed: int, steps: int | None
) -> tuple[Estimate, Trap | None]:
    """Like `simulate`, with the narrower interval that the optimal values allow, if they do."""
    affordable = _affordable_steps(problem)
    if solution is None or affordable < _FEWEST_STEPS or declared_block_length(problem, policy):
        runs = simulate_runs(problem, policy, None, seed, steps, "grid")
        result = runs.estimate
    else:
        advantages = Advantages(solution)

        def advantage(states: States, chosen: CheckedDecisions) -> Floats:
            settled = settle(problem, problem._to_levels(states.wear), states.countdown, chosen)
            return advantages.parts(states, settled).sum(axis=1)

        steps = affordable if steps is None else steps
        runs = simulate_runs(problem, policy, advantage, seed, steps, "grid")
        result = _by_advantage(solution, runs.estimate, runs.scores)
    if not len(runs.abandoned):
        return result, None
    finding = f"{len(runs.abandoned):,} of {len(runs.scores):,} runs ended by abandoning the system"
    # If some runs are trapped for good, all of them will be in the end.
    limits = *result.interval, failed_cost(problem)
    widened = replace(result, interval=(min(limits), max(limits)))
    return widened, Trap(finding, np.unique(runs.abandoned).tolist())


def _by_advantage(solution: Solution, plain: Estimate, excess: Floats) -> Estimate:
    """The estimate from each run's mean advantage (runs,), or `plain` where that is better."""
    problem = solution.problem
    margin = half_width(excess) + (solution.upper - solution.lower) / 2
    # Mistakes seen in only a few runs say little about the mistakes not seen.
    rounding = 1e-9 * max(abs(solution.cost), smallest_cost(problem))
    seen = np.count_nonzero(np.abs(excess) > rounding)
    cost = solution.cost + float(excess.mean())
    # Many small mistakes can hide a large one that no run met, so leave room for a few of those.
    runs_or_time = len(excess) if isinstance(problem, SingleUnit) else plain.steps * problem.period
    unseen = _UNSEEN_MISTAKES * value_scale(problem) / runs_or_time
    interval = cost - margin, cost + max(margin, unseen)
    if seen < ENOUGH_SIGHTINGS or np.ptp(interval) > np.ptp(plain.interval):
        return plain
    if not plain.reliable:
        # What the runs did not reach is missing from the advantages too.
        interval = min(interval[0], plain.interval[0]), max(interval[1], plain.interval[1])
    return replace(plain, cost=cost, interval=interval)


def _affordable_steps(problem: Problem) -> int:
    steps, memory = default_steps(problem), memory_estimate(problem)
    if isinstance(problem, GammaProblem):
        outcomes = space_size(problem.units, (problem.levels + 1) // 2, reduced=False)
        steps = min(steps, int(_OUTCOMES_IN_ALL / outcomes))
        memory += (16 + 4 * problem.units) * state_count(problem, reduced=False)
    return steps if memory < available_memory() else 0
