"""How several threads share one Gauss-Seidel sweep, and still compute what one would.

A block has the states in which the first unit has one level, and the threads take the blocks in
turn. A state reads no earlier block beyond its own position in its own. So a thread needs only to
stay behind the one that has the block before.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from cbmp_exact._utils import acquire, helper, release, stopwatch, thread_count
from cbmp_gym._utils import Ints

# Entries from one thread's progress to the next, so that they share no cache line.
_APART = 16
# About a tenth of a millisecond. After that the thread ahead may be waiting for a processor.
_MOST_LOOKS = 200_000
_SLOW_SWEEPS = 2


class Pace:
    """Chooses the threads for each sweep. On a crowded machine they wait for each other, so they
    are given up once some sweeps in a row have been slower than the first, which runs alone."""

    def __init__(self, threads: int) -> None:
        self._threads, self._alone_seconds, self._slow = threads, 0.0, 0

    @contextmanager
    def turn(self) -> Iterator[int]:
        # Each waits for another, so all must run at once.
        threads = min(self._threads, thread_count()) if self._threads > 1 else 1
        if threads == 1 or self._slow == _SLOW_SWEEPS:
            yield 1
            return
        with stopwatch() as elapsed:
            yield threads if self._alone_seconds else 1
            seconds = elapsed()
        self._alone_seconds = self._alone_seconds or seconds
        self._slow = self._slow + 1 if seconds > self._alone_seconds else 0


class Front(NamedTuple):
    """Attributes:
    starts: (levels + 2,) the first state of each block, and then the number of states.
    reached: (threads, _APART) in the first column, the state that each thread has finished up to.
    """

    starts: Ints
    reached: Ints


def make_front(place: Ints, threads: int) -> Front:
    """For a new sweep of a space with this `place`."""
    return Front(place[-1], np.zeros((threads, _APART), dtype=np.int64))


@helper
def wait_for(front: Front, block: int, stop: int) -> bool:
    """Wait until a block's states up to `stop` can be computed. False if that takes long."""
    if block == 0:
        return True
    start = front.starts[block]
    needed = min(front.starts[block - 1] + stop - start, start)
    ahead = (block - 1) % len(front.reached) * _APART
    for _ in range(_MOST_LOOKS):  # noqa: SIM110  # numba has no any() over a generator.
        if acquire(front.reached, ahead) >= needed:
            return True
    return False


@helper
def advance(front: Front, block: int, stop: int) -> int:
    """Say that a block's states up to `stop` are finished, and return this thread's next state."""
    threads = len(front.reached)
    release(front.reached, block % threads * _APART, stop)
    if stop < front.starts[block + 1]:
        return stop
    return front.starts[min(block + threads, len(front.starts) - 1)]
