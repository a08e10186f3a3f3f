"""Small tools for large arrays of beliefs."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from cbmp_gym._utils import Array, Ints, kernel

Function = TypeVar("Function", bound=Callable[..., Any])
VECTOR_MATH = {"reassoc", "contract", "nnan", "nsz"}


def vector_kernel(function: Function) -> Function:
    """A `kernel` that may reorder its sums, so that they use vector instructions."""
    return kernel(function, fastmath=VECTOR_MATH)


def distinct_rows(array: Array) -> tuple[Ints, Ints]:
    """The first of each set of equal rows, and each row's place among those."""
    array = np.ascontiguousarray(array)
    rows = array.view(np.dtype((np.void, array.itemsize * array.shape[1]))).ravel()
    return np.unique(rows, return_index=True, return_inverse=True)[1:]
