"""Record every period that passes beneath a user's wrappers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cbmp_gym import InputError
from cbmp_gym._system import CheckedDecisions
from cbmp_gym._utils import Array, Bools, Floats, Ints


class Periods(NamedTuple):
    """One run's states, decisions and costs by period, or several runs' by period and run."""

    levels: Floats
    countdown: Ints
    age: Ints
    phases: Ints
    rates: Floats
    schedule: Bools
    maintain: Bools
    costs: Floats
    levels_after: Floats


class Tap:
    """Patches an `EnvCore`, until a `Snapshot` of it is restored.

    The systems wear on the grid, and only `start` renews them. So when a wrapper ends an episode,
    the wrappers and the agent start again, but the run goes on.
    """

    def __init__(self, core: Any) -> None:
        self._stepper = stepper = core.stepper
        self.systems = len(stepper.age)
        self._step = stepper.step
        stepper.keep_to_grid(core.encoding.layout)
        stepper.step = self._record
        core.start_from, core.renew = self._keeping(core.start_from), self._keeping(core.renew)
        self.start([])

    def start(self, rows: list[int]) -> None:
        """Begin new runs at the next reset, and record those in some neighbouring rows."""
        self._rows = slice(rows[0], rows[-1] + 1) if rows else None
        self.recorded: list[list[Array]] = []
        self._kept = [np.zeros_like(part) for part in self._state()]

    def runs(self, lengths: list[int]) -> list[Periods]:
        """The start of each recorded run."""
        parts = [np.array(part) for part in zip(*self.recorded, strict=True)]
        return [Periods(*(x[:length, run] for x in parts)) for run, length in enumerate(lengths)]

    def _state(self) -> tuple[Floats, Ints, Ints, Ints]:
        stepper = self._stepper
        return stepper.levels, stepper.countdown, stepper.age, stepper.phases

    def _keeping(self, restart: Callable[..., None]) -> Callable[..., None]:
        def keep(*arguments: Any, **keywords: Any) -> None:
            restart(*arguments, **keywords)
            for part, kept in zip(self._state(), self._kept, strict=True):
                part[:] = kept

        return keep

    def _record(self, chosen: CheckedDecisions, rng: np.random.Generator) -> tuple[Floats, ...]:
        before = self._kept
        if any(a.tobytes() != b.tobytes() for a, b in zip(self._state(), before, strict=True)):
            raise InputError(
                "A wrapper or subclass changes the system's state itself, so the agent does not "
                "face this problem and has no gap. Pass the environment without it."
            )
        outcome = self._step(chosen, rng)
        self._kept = [part.copy() for part in self._state()]
        if rows := self._rows:
            period = *before, *chosen[:3], outcome[2], self._kept[0]
            self.recorded.append([part[rows].copy() for part in period])
        if self._stepper.age[0] == self._stepper.horizon:
            self._kept = [np.zeros_like(part) for part in before]
        return outcome
