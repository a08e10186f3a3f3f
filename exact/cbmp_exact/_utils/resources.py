"""The time, memory and threads that exact work may take."""

import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache

import numba
import numpy as np
import psutil
from numba.core import event

from cbmp_gym._system import System
from cbmp_gym._utils import Bools
from .cgroups import memory_left, processor_quota
from .errors import TooLargeError

# Exact work that would take longer than about this is done only on request.
AUTOMATIC_SECONDS = 300.0
# Estimates can be three times too low, and no solve of over a minute should come unannounced.
WORTH_ANNOUNCING = 20.0
# Below this many operations, starting a thread costs more than it saves.
WORTH_A_THREAD = 4e6

Task = Callable[[Bools], object]


@contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Yields a function that returns the seconds so far, without numba's compiling and loading."""
    compiling, started = event.TimingListener(), time.perf_counter()
    with event.install_listener("numba:compiler_lock", compiling):
        yield lambda: time.perf_counter() - started - (compiling.duration if compiling.done else 0)


def rough_duration(seconds: float) -> str:
    """To one significant digit, in the largest unit of which it is at least two."""
    units = ((365 * 86_400, "years"), (86_400, "days"), (3600, "hours"), (60, "minutes"))
    size, name = next((unit for unit in units if seconds >= 2 * unit[0]), (1, "seconds"))
    return f"{float(f'{seconds / size:.1g}'):,.0f} {name}"


def available_memory() -> float:
    """Bytes that this process may still take, within its own limits and its control groups'."""
    available, process = float(psutil.virtual_memory().available), psutil.Process()
    used = process.memory_info()
    if hasattr(process, "rlimit"):
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (most := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                available = min(available, most - taken)
    return max(min(available, memory_left()), 0.0)


def require_memory(system: System, needed: float, job: str, instead: str) -> None:
    """Refuse a job that cannot fit."""
    if needed < 2**26:
        return
    available = available_memory()
    if needed > available:
        sizes = [f"units={system.units}"] * system.visits.chosen
        sizes.append(f"{system.grid_parameter}={system.levels}")
        if system.has_rates:
            sizes.append(f"rate_steps={system.rate_steps}")
        if system.labelled:
            sizes[1:] = [
                f"up to {system.levels + 1} states and {system.rate_steps + 1} rate(s) each"
            ]
        if system.stages > 2:
            clock = "horizon" if system.finite else "planning_time"
            periods = system.horizon_periods or system.planning_periods
            sizes.append(f"{clock}={periods * system.period:g}")
        if len(system.kinds) > 1:
            sizes.append(f"{len(system.kinds)} kinds of unit")
        if system.phases > 1:
            sizes.append(f"{system.phases} values of demand")
        if system.longest_outage:
            sizes.append(f"repair times of up to {system.longest_outage * system.period:g}")
        if (stock := system.stock).limited:
            sizes.append(f"spares={stock.spares}, lead_time={stock.lead_periods * system.period:g}")
        amount = f"about {needed / 2**30:,.1f}" if needed < 2**50 else "at least 400"
        raise TooLargeError(
            f"{job} with {', '.join(sizes)} needs {amount} GiB of memory, and "
            f"{available / 2**30:.1f} GiB is free. Lower one of these, or {instead}."
        )


def thread_count() -> int:
    """The processors allowed, or fewer if OMP_NUM_THREADS or NUMBA_NUM_THREADS says so."""
    available = _processors()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(available, max(1, int(limit))) if limit.isdecimal() else available


@cache
def _processors() -> int:
    # numba's count follows the affinity, but not the quota.
    return math.ceil(min(numba.config.NUMBA_NUM_THREADS, processor_quota()))


def threads_for(operations: float) -> int:
    """How many threads to start for this much work; 0 if it is quicker to start none."""
    return thread_count() if operations > WORTH_A_THREAD else 0


def run_tasks(tasks: Sequence[Task], *, threaded: bool) -> None:
    """Run independent tasks. Each gets a one-element flag, and returns early once it is set.

    They run on Python threads, which survive a fork and leave Ctrl-C working.
    """
    cancelled = np.zeros(1, dtype=np.bool_)
    if not threaded:
        for task in tasks:
            task(cancelled)
        return
    with ThreadPoolExecutor(min(thread_count(), len(tasks))) as pool:
        try:
            for future in [pool.submit(task, cancelled) for task in tasks]:
                future.result()
        finally:
            cancelled[0] = True
