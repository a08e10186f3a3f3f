"""Run kernels on Python threads, which survive a fork and leave Ctrl-C working."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from cbmp_gym._utils import Bools

# Below this many operations, starting a thread costs more than it saves.
WORTH_A_THREAD = 4e6

Task = Callable[[Bools], object]


def thread_count() -> int:
    """The processors available, or fewer if OMP_NUM_THREADS or NUMBA_NUM_THREADS says so."""
    available: int = numba.config.NUMBA_NUM_THREADS
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(available, max(1, int(limit))) if limit.isdecimal() else available


def threads_for(operations: float) -> int:
    """How many threads to start for this much work; 0 if it is quicker to start none."""
    return thread_count() if operations > WORTH_A_THREAD else 0


def run_tasks(tasks: Sequence[Task], *, threaded: bool) -> None:
    """Run independent tasks. Each gets a one-element flag, and returns early once it is set."""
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
