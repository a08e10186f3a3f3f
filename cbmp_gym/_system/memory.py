"""What a policy may remember of a run, so that the policy itself keeps no state.

A policy states its memory as a recursion. Whatever runs the policy carries that recursion along,
so one policy can serve several runs at once, and be asked twice in a period.
"""

from typing import Any, Protocol

import numpy as np

from cbmp_gym._utils import Array, Bools, InputError


class NoPastError(InputError):
    """A policy asked for its memory, in states that belong to no run."""


class Memory(Protocol):
    """Its arrays have a row for each run, and are never changed in place.

    Attributes:
        key: Equal for equal recursions, so that a copy of a run still serves the policy.
    """

    @property
    def key(self) -> Any: ...

    def start(self, seen: Any, /) -> Array:
        """From the first `States` of some runs."""

    def update(self, memory: Array, done: Any, seen: Any, /) -> Array:
        """From the `CheckedDecisions` that a period carried out, and the `States` after it."""


class Past:
    """The memories of a batch of runs, as they are in one period.

    Attributes:
        bayes: The memory that is the system's own belief.
        first: The runs' `States`, if this is the first period of all. No memory can begin later.
    """

    def __init__(self, bayes: Memory, first: Any = None) -> None:
        self.bayes, self.first = bayes, first
        self._kept: dict[Any, tuple[Memory, Array]] = {}

    @classmethod
    def believing(cls, bayes: Memory, beliefs: Array) -> "Past":
        """With these beliefs, and no other memory."""
        past = cls(bayes)
        past._keep(bayes, beliefs.view())
        return past

    def __bool__(self) -> bool:
        return bool(self._kept)

    def recall(self, memory: Memory) -> Array:
        if memory.key not in self._kept:
            if self.first is None:
                raise InputError(
                    "This policy has memory, and was not asked for it when the run started. Use "
                    "it from the first period after a reset, and read states.belief there too."
                )
            self._keep(memory, memory.start(self.first))
        return self._kept[memory.key][1]

    def _keep(self, memory: Memory, array: Array) -> None:
        array.flags.writeable = False
        self._kept[memory.key] = memory, array

    def after(self, done: Any, seen: Any) -> "Past":
        later = Past(self.bayes)
        for memory, array in self._kept.values():
            later._keep(memory, memory.update(array, done, seen))
        return later

    def restarted(self, rows: Bools, seen: Any) -> "Past":
        """With new runs in some rows, whose first `States` are `seen`."""
        later = Past(self.bayes)
        for memory, array in self._kept.values():
            renewed = np.array(array)
            renewed[rows] = memory.start(seen)
            later._keep(memory, renewed)
        return later
