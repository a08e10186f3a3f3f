"""Estimates of memory and time, made before anything is allocated."""

from pathlib import Path

import psutil

from cbmp_exact._gamma import column_count, scratch_bytes
from cbmp_exact._mdp import basis_size
from cbmp_exact._states import layer_count, space_size
from cbmp_exact._utils import LANES, TooLargeError, thread_count
from cbmp_gym import Problem
from cbmp_gym._models import GammaProblem, Parallel, SingleUnit

# Ranks are stored in 32 bits.
MOST_STATES = 2**31 - 1
# Exact work that would take longer than about this is done only on request.
AUTOMATIC_SECONDS = 300.0


def state_count(problem: Problem, *, reduced: bool = True) -> float:
    return layer_count(problem) * space_size(problem.units, problem.levels, reduced=reduced)


def chain_bytes(problem: Problem, *, reduced: bool = True) -> float:
    """The peak bytes of a fixed policy's chain and its evaluation, without gamma wear's tables."""
    units, levels = problem.units, problem.levels
    states = state_count(problem, reduced=reduced)
    size = space_size(units, levels, reduced=reduced)
    if states > MOST_STATES:
        return max(200 * states, 2.0**50)
    if isinstance(problem, GammaProblem):
        return 9 * units * size + states * (8 * 26 + 16 * units)
    if reduced:
        tables = 6 * _moves(levels) * _states_in_a_move(problem) + size * (64 + 9 * levels)
    else:
        tables = size * (4 * units + 32) + 16 * (units + 1) * (levels + 1) ** 2
    return tables + 8 * states * (14 + min(basis_size(states), 20))


def memory_estimate(problem: Problem) -> float:
    """The peak bytes of a solve, beyond the interpreter's own."""
    if not isinstance(problem, GammaProblem):
        return chain_bytes(problem)
    units, levels, rates = problem.units, problem.levels, problem.rate_steps + 1
    tables = rates * (levels + 1) * (90.0 if units == 1 else 70.0)
    if isinstance(problem, SingleUnit):
        return tables + 12 * state_count(problem)
    if units > 1:
        tables += (1 + thread_count()) * scratch_bytes(units, levels, rates, reduced=True)
        tables += 24 * rates * column_count(units - 1, rates)
    return tables + chain_bytes(problem)


def seconds_estimate(problem: Problem, *, reduced: bool = True, rates: int | None = None) -> float:
    """The order of magnitude of a solve on one core, or of evaluating a policy of some `rates`."""
    units, levels = problem.units, problem.levels
    states = state_count(problem, reduced=reduced)
    if isinstance(problem, Parallel):
        if not reduced:
            return 5e-8 * states * units**2 * (1 + levels / 20)
        # Each group of lanes makes every move, at a cost that grows with the length of its lines.
        groups, line = 1 + units / LANES, units / (levels + 1)
        thinning = _states_in_a_move(problem) * (1 + line / LANES) * (6 + line / 2)
        return _moves(levels) * (1.6e-7 * thinning + 5e-5 * groups + 2e-9 * states)
    assert isinstance(problem, GammaProblem)
    rates = rates or problem.rate_steps + 1
    if isinstance(problem, SingleUnit):
        return 3e-8 * states * rates
    if units == 1:
        return states * (2e-7 * rates + 1e-9 * levels)
    # Elimination, or a fixed policy, leaves a few rates for each unit.
    return 3e-9 * states * (levels + 20) * column_count(units - 1, min(rates, 3 + rates // 3))


def _moves(levels: int) -> float:
    return levels * (levels + 1) / 2


def _states_in_a_move(problem: Problem) -> float:
    """The count vectors that have a unit at one of two given levels."""
    units, levels = problem.units, problem.levels
    return space_size(units, levels) * (
        1 - levels * (levels - 1) / (units + levels) / (units + levels - 1)
    )


def available_memory() -> float:
    """Bytes that this process may still take, within any container's limit."""
    available = float(psutil.virtual_memory().available)
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            available = min(available, float(Path(limit).read_text()))
        except (OSError, ValueError):
            continue
    return available


def require_memory(problem: Problem, needed: float, job: str, instead: str) -> None:
    """Refuse a job that cannot fit."""
    if needed < 2**26:
        return
    available = available_memory()
    if needed > available:
        grid = "failure_level" if isinstance(problem, Parallel) else "levels"
        sizes = [f"units={problem.units}"] * ("units" in problem.parameters)
        sizes.append(f"{grid}={problem.levels}")
        if isinstance(problem, GammaProblem):
            sizes.append(f"rate_steps={problem.rate_steps}")
        if layer_count(problem) > 2:
            clock = "horizon" if isinstance(problem, SingleUnit) else "planning_time"
            sizes.append(f"{clock}={getattr(problem, clock):g}")
        amount = f"about {needed / 2**30:,.1f}" if needed < 2**50 else "at least 400"
        raise TooLargeError(
            f"{job} with {', '.join(sizes)} needs {amount} GiB of memory, and "
            f"{available / 2**30:.1f} GiB is free. Lower one of these, or {instead}."
        )
