"""Small tools for large arrays of beliefs."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from cbmp_exact._utils import run_tasks, threads_for
from cbmp_gym._utils import Array, Bools, Ints, kernel

Function = TypeVar("Function", bound=Callable[..., Any])
VECTOR_MATH = {"reassoc", "contract", "nnan", "nsz"}


def vector_kernel(function: Function) -> Function:
    """A `kernel` that may reorder its sums, so that they use vector instructions."""
    return kernel(function, fastmath=VECTOR_MATH)


def run_in_parts(work: Callable[[Ints, Bools], object], count: int, operations: float) -> None:
    """Give each thread that is worth starting a part of range(count). See `run_tasks`."""
    parts = np.array_split(np.arange(count), threads_for(operations) or 1)
    run_tasks([partial(work, part) for part in parts], threaded=len(parts) > 1)


def combinations(size: int, units: int) -> Ints:
    """(size ** units, units) in row-major order."""
    return np.indices((size,) * units).reshape(units, -1).T


def distinct_rows(array: Array) -> tuple[Ints, Ints]:
    """The first of each set of equal rows, and each row's place among those."""
    array = np.ascontiguousarray(array)
    rows = array.view(np.dtype((np.void, array.itemsize * array.shape[1]))).ravel()
    return np.unique(rows, return_index=True, return_inverse=True)[1:]
