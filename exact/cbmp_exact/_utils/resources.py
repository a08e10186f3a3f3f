"""The time and memory that exact work may take."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
from numba.core import event

from cbmp_exact._utils.errors import TooLargeError
from cbmp_gym._system import System

# Exact work that would take longer than about this is done only on request.
AUTOMATIC_SECONDS = 300.0


@contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Yields a function that returns the seconds so far, without numba's compiling and loading."""
    compiling, started = event.TimingListener(), time.perf_counter()
    with event.install_listener("numba:compiler_lock", compiling):
        yield lambda: time.perf_counter() - started - (compiling.duration if compiling.done else 0)


def available_memory() -> float:
    """Bytes that this process may still take, within any container's limit."""
    available = float(psutil.virtual_memory().available)
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            available = min(available, float(Path(limit).read_text()))
        except (OSError, ValueError):
            continue
    return available


def require_memory(system: System, needed: float, job: str, instead: str) -> None:
    """Refuse a job that cannot fit."""
    if needed < 2**26:
        return
    available = available_memory()
    if needed > available:
        sizes = [f"units={system.units}"] * system.visits.chosen
        sizes.append(f"{system.unit.wear.grid_parameter}={system.levels}")
        if system.has_rates:
            sizes.append(f"rate_steps={system.rate_steps}")
        if system.layers > 2:
            clock = "horizon" if system.finite else "planning_time"
            periods = system.horizon_periods or system.planning_periods
            sizes.append(f"{clock}={periods * system.period:g}")
        amount = f"about {needed / 2**30:,.1f}" if needed < 2**50 else "at least 400"
        raise TooLargeError(
            f"{job} with {', '.join(sizes)} needs {amount} GiB of memory, and "
            f"{available / 2**30:.1f} GiB is free. Lower one of these, or {instead}."
        )
