"""Record every period that passes beneath a user's wrappers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cbmp_gym import InputError
from cbmp_gym._engine import UNKNOWN_LEVEL
from cbmp_gym._system import CheckedDecisions
from cbmp_gym._utils import Array, Bools, Floats, Ints


class Periods(NamedTuple):
    """One run's states, decisions and costs by period, or several runs' by period and run.

    The five parts of the state go on to the end of the last period.
    """

    levels: Floats
    readings: Floats
    countdown: Ints
    age: Ints
    phases: Ints
    rates: Floats
    schedule: Bools
    maintain: Bools
    inspect: Bools
    costs: Floats


class Tap:
    """Patches an `EnvCore`, until a `Snapshot` of it is restored.

    The systems wear on the grid, and only `start` renews them. So when a wrapper ends an episode,
    the wrappers and the agent start again, but the run goes on, with its readings and beliefs.
    """

    def __init__(self, core: Any) -> None:
        self.stepper = stepper = core.stepper
        self.systems = len(stepper.age)
        self._step, self._begin = stepper.step, stepper.begin
        self._no_inspections = np.zeros(stepper.levels.shape, dtype=np.bool_)
        stepper.keep_to_grid(core.encoding.layout)
        stepper.step, stepper.begin = self._record, self._begin_once
        core.start_from, core.renew = self._keeping(core.start_from), self._keeping(core.renew)
        self.start([])

    def start(self, rows: list[int]) -> None:
        """Begin new runs at the next reset, and record those in some neighbouring rows."""
        self._rows = slice(rows[0], rows[-1] + 1) if rows else None
        self.recorded: list[list[Array]] = []
        self._states: list[list[Array]] = []
        self._renew()

    def runs(self, lengths: list[int]) -> list[Periods]:
        """The start of each recorded run."""
        states, periods = (
            [np.array(part) for part in zip(*each, strict=True)]
            for each in (self._states, self.recorded)
        )
        return [
            Periods(*(x[: length + 1, run] for x in states), *(x[:length, run] for x in periods))
            for run, length in enumerate(lengths)
        ]

    def _state(self) -> tuple[Floats, Floats, Ints, Ints, Ints]:
        stepper = self.stepper
        readings = getattr(stepper, "readings", stepper.levels)
        return stepper.levels, readings, stepper.countdown, stepper.age, stepper.phases

    def _renew(self) -> None:
        self._kept, self._begun = [np.zeros_like(part) for part in self._state()], False
        if self.stepper.system.inspects:
            self._kept[0][:] = UNKNOWN_LEVEL

    def _put_back(self) -> None:
        for part, kept in zip(self._state(), self._kept, strict=True):
            part[:] = kept

    def _keeping(self, restart: Callable[..., None]) -> Callable[..., None]:
        def keep(*arguments: Any, **keywords: Any) -> None:
            restart(*arguments, **keywords)
            self._put_back()

        return keep

    def _begin_once(self, rows: Bools | slice, rng: np.random.Generator) -> None:
        """A later reset must neither give a second reading nor clear the beliefs."""
        if not self._begun:
            self._put_back()
            self._begin(slice(None), rng)
            self._kept, self._begun = [part.copy() for part in self._state()], True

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
            inspect = self._no_inspections if chosen.inspect is None else chosen.inspect
            self.recorded.append([part[rows].copy() for part in (*chosen[:3], inspect, outcome[2])])
            for state in [self._kept] if self._states else [before, self._kept]:
                self._states.append([part[rows].copy() for part in state])
        if self.stepper.age[0] == self.stepper.horizon:
            self._renew()
        return outcome
