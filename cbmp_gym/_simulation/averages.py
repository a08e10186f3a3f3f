"""The cost of any policy by simulation.

Independent chains start new and are never reset. Each discards a warm-up of several unit lives
plus a random offset, and then counts a window of fixed length. The offsets put the chains at
independent points of any cycle, so the windows' means are unbiased and their spread is honest even
when the wear is deterministic. If cost or wear differs between the windows' halves, everything so
far becomes warm-up, and the count starts again on a longer scale.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cbmp_gym._engine import CORRECTIVE, all_terms, apply_decisions, unavailable
from cbmp_gym._models import Problem, system_of
from cbmp_gym._system import (
    CheckedDecisions,
    Policy,
    States,
    System,
    declared_block_length,
    runnable,
    select,
    state_of,
)
from cbmp_gym._utils import Floats, InputError, Ints, kernel, require_whole
from .discounted import discounted_total
from .estimate import Estimate, standard_error, summarise, with_availability
from .runs import Runs, StartRuns, runs_of

_DEFAULT_STEPS = 2_000_000
_DEFAULT_UNIT_STEPS = 20_000_000
_MIN_CHAINS, _MAX_CHAINS = 32, 1024
_EPISODES_AT_ONCE = 16_384
_WARM_UP_LIVES = 4
_WINDOW_LIVES = 20
_MAX_LIFE = 2000
_SCALES = (1, 3, 9, 27)
_DRIFT_ERRORS = 4.0

Score = Callable[[States, CheckedDecisions], Floats]
"""Any number (batch,) for each period, from its true state and decisions."""


class Simulated(NamedTuple):
    """Attributes:
    scores: (runs,) for each independent run, the same average of the score as of cost.
    abandoned: The last countdown of each run that ended with every unit long since failed.
    """

    estimate: Estimate
    scores: Floats
    abandoned: Ints


def simulate(
    problem: Problem,
    policy: Policy,
    *,
    seed: int = 0,
    steps: int | None = None,
    wear: str = "grid",
    availability: bool = False,
) -> Estimate:
    """Estimate a policy's cost, with a 95% interval.

    Args:
        seed: the noise does not depend on the policy, so one seed gives common random numbers.
        steps: about how many periods to count, over all chains and without the warm-up. The
            default is 2 million, and less beyond ten units.
        wear: "grid", the solver's model, or "continuous", the gamma process itself.
        availability: whether to estimate that too, which takes about twice as long.

    Examples:
        >>> def replace_when_worn(states):
        ...     return cbmp_gym.Decisions(maintain=states.wear >= 4)
        >>> estimate = cbmp_gym.simulate(cbmp_gym.problem("parallel"), replace_when_worn)
        >>> round(estimate.cost, 1), estimate.reliable
        (2.5, True)
    """
    system = system_of(problem)
    if not availability:
        return simulate_runs(system, policy, None, seed, steps, wear).estimate
    require_availability(system)

    def down(states: States, chosen: CheckedDecisions) -> Floats:
        state = state_of(system, states)
        return 1.0 * unavailable(system, state, apply_decisions(system, state, chosen))

    estimate, scores, _ = simulate_runs(system, policy, down, seed, steps, wear)
    shares = scores / system.horizon_periods if system.finite else scores * system.period
    return with_availability(system, estimate, shares)


def require_availability(system: System) -> None:
    if system.discounted:
        raise InputError("Availability is a long-run share. Use a problem without a discount.")
    if not system.has_availability:
        raise InputError("Several units have an availability only against a target. Set target.")


def default_steps(system: System) -> int:
    return min(_DEFAULT_STEPS, _DEFAULT_UNIT_STEPS // system.units)


def simulate_runs(
    system: System, policy: Policy, score: Score | None, seed: int, steps: int | None, wear: str
) -> Simulated:
    """`simulate`, with each run's average of `score`."""
    steps = default_steps(system) if steps is None else require_whole("steps", steps, 1)
    rng = np.random.default_rng(require_whole("seed", seed, 0))
    block = declared_block_length(system, policy)
    system, policy = runnable(system, policy)
    start = runs_of(system, policy, wear)
    if system.discounted:
        nothing = np.zeros(0, dtype=np.int64)
        return Simulated(discounted_total(system, start, steps, rng), nothing * 1.0, nothing)
    if system.finite:
        return _expected_total(system, start, score, steps, rng)
    cycle = max(block or system.typical_life, system.demand.memory)
    return _long_run_average(system, start, score, steps, rng, cycle)


def _expected_total(
    system: System, start: StartRuns, score: Score | None, steps: int, rng: np.random.Generator
) -> Simulated:
    horizon = system.horizon_periods
    episodes = max(steps // horizon, _MIN_CHAINS)
    totals, scores = np.zeros((episodes, len(all_terms(system)))), np.zeros(episodes)
    for first in range(0, episodes, _EPISODES_AT_ONCE):
        batch = totals[first : first + _EPISODES_AT_ONCE]
        runs = start(len(batch), rng)
        runs.prepare(np.full(len(batch), horizon))
        for _ in range(horizon):
            chosen = runs.decide()
            if score:
                scores[first : first + len(batch)] += score(runs.states(), chosen)
            batch += runs.step(chosen)[0]
    no_trap = np.zeros(0, dtype=np.int64)
    return Simulated(summarise(system, totals, 1.0, episodes * horizon), scores, no_trap)


def _long_run_average(
    system: System,
    start: StartRuns,
    score: Score | None,
    steps: int,
    rng: np.random.Generator,
    cycle: float,
) -> Simulated:
    life = math.ceil(min(cycle, _MAX_LIFE))
    chains = min(max(steps // (_WINDOW_LIVES * life), _MIN_CHAINS), _MAX_CHAINS)
    runs = start(chains, rng)
    for scale in _SCALES:
        # A half window shorter than a life could hide a drift.
        half = max(math.ceil(steps / (2 * chains)), scale * life)
        # A sum of three uniform offsets is far closer to uniform on a cycle than one would be.
        offsets = rng.integers(0, 2 * scale * life, (3, chains)).sum(axis=0)
        starts = _WARM_UP_LIVES * scale * life + offsets
        totals, worn, scores = _run_windows(system, runs, score, starts, half)
        halves = totals.sum(axis=2) / (half * system.period)
        # Wear that is still climbing shows a drift before any cost does.
        converged = not (_drifts(halves) or _drifts(worn))
        converged &= runs.periods >= _WARM_UP_LIVES * cycle
        if converged:
            break
    drift = None if converged else abs(float(np.mean(halves[1] - halves[0])))
    duration = 2 * half * system.period
    result = summarise(system, totals.sum(axis=0), duration, 2 * half * chains, drift)
    last = runs.states()
    abandoned = (worn[1] == half * system.units * system.levels) & (totals[1, :, CORRECTIVE] == 0)
    abandoned &= not system.labelled
    abandoned &= (system.to_levels(last.wear) == system.levels).all(axis=1)
    # One run that recovers from as long a failure shows that the policy is only slow to repair.
    abandoned &= abandoned[worn[0] == half * system.units * system.levels].all()
    return Simulated(result, scores / duration, last.countdown[abandoned])


def _run_windows(
    system: System, runs: Runs, score: Score | None, starts: Ints, half: int
) -> tuple[Floats, Floats, Floats]:
    """Each half window's costs (2, chains, terms) and levels (2, chains), and each whole
    window's scores (chains,), all summed."""
    totals = np.zeros((2, len(starts), len(all_terms(system))))
    worn, scores = np.zeros((2, len(starts))), np.zeros(len(starts))
    runs.prepare(starts + 2 * half)
    for period in range(starts.max() + 2 * half):
        chosen = runs.decide()
        if score and (counted := (starts <= period) & (period < starts + 2 * half)).any():
            scores[counted] += score(select(runs.states(), counted), select(chosen, counted))
        _count(period, starts, half, *runs.step(chosen), totals, worn)
    return totals, worn, scores


@kernel
def _count(
    period: int,
    starts: Ints,
    half: int,
    costs: Floats,
    levels: Floats,
    totals: Floats,
    worn: Floats,
) -> None:
    for chain in range(len(starts)):
        position = period - starts[chain]
        if 0 <= position < 2 * half:
            part = int(position >= half)
            for term in range(costs.shape[1]):
                totals[part, chain, term] += costs[chain, term]
            for unit in range(levels.shape[1]):
                worn[part, chain] += levels[chain, unit]


def _drifts(halves: Floats) -> bool:
    """Whether the chains' second halves differ from their first, given both as (2, chains)."""
    changes = halves[1] - halves[0]
    rounding = 1e-9 * np.abs(halves).mean()
    return bool(abs(changes.mean()) > _DRIFT_ERRORS * standard_error(changes) + rounding)
