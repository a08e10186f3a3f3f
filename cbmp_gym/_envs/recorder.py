"""Record the true periods that pass beneath a user's wrappers, to evaluate an agent there."""

from typing import NamedTuple

import numpy as np

from cbmp_gym._engine import ActionLayout, Stepper
from cbmp_gym._system import CheckedDecisions, State
from cbmp_gym._utils import Array, Bools, Floats, InputError, Ints


class StateChangedError(InputError):
    """Something other than a period has changed the state of a recorded system."""

    def __str__(self) -> str:
        return (
            "A wrapper, a subclass or the agent changes the system's state itself, as by a reset "
            "within an episode. So the agent does not face this problem, and has no gap. Pass the "
            "environment without that change."
        )


class Trajectory(NamedTuple):
    """One run's states, decisions and costs by period, or several runs' by period and run.

    The six parts of the state go on to the end of the last period.
    """

    levels: Floats
    readings: Floats
    countdown: Ints
    age: Ints
    phases: Ints
    orders: Ints
    rates: Floats
    schedule: Bools
    maintain: Bools
    inspect: Bools
    costs: Floats


class Recorder:
    """Steps an `EnvCore`'s systems for it, on the wear grid.

    Only the first reset after `start` or the horizon renews them. So when a wrapper ends an
    episode, the run goes on, with its readings and beliefs.

    Attributes:
        periods: How many have passed since `start`.
        overruled: The rows in which a reset asked for another state. Its reader clears it.
    """

    def __init__(self, stepper: Stepper, layout: ActionLayout) -> None:
        stepper.keep_to_grid(layout)
        self._stepper, self.systems = stepper, len(stepper.age)
        self.start(slice(0))

    def start(self, rows: slice) -> None:
        """Begin new runs at the next reset, and record those in some rows."""
        self._rows, self._fresh, self.periods = rows, True, 0
        self._states: list[list[Array]] = []
        self._outcomes: list[list[Array]] = []
        self._expected: list[Array] = []
        self.overruled: set[int] = set()

    def trajectories(self, lengths: list[int]) -> list[Trajectory]:
        """The first periods of each recorded run."""
        states, outcomes = (
            [np.array(part) for part in zip(*each, strict=True)]
            for each in (self._states, self._outcomes)
        )
        return [
            Trajectory(*(x[: end + 1, run] for x in states), *(x[:end, run] for x in outcomes))
            for run, end in enumerate(lengths)
        ]

    def restart(self, rows: Bools | slice, wanted: State | None = None) -> None:
        """Stand in for a reset of some rows, to new or to a `wanted` state."""
        stepper, count = self._stepper, self.systems
        if self._fresh:
            stepper.renew(np.ones(count, dtype=np.bool_))
        # Where wear is hidden, even a reset to the same state would give another reading.
        differs = np.full(count, not self._fresh and (stepper.system.hidden or not wanted))
        if wanted:
            levels, countdown, age, phases, orders = wanted
            differs |= ~np.isclose(levels, stepper.levels).all(axis=1)
            differs |= (countdown != stepper.countdown) | (phases != stepper.phases)
            differs |= (orders != stepper.state.orders).any(axis=1)
            differs |= (age != stepper.age) & bool(stepper.horizon)
        self.overruled.update(np.arange(count)[rows][differs[rows]].tolist())

    def begin(self, rows: Bools | slice, rng: np.random.Generator) -> None:
        """As for a stepper, but a later reset neither gives a reading nor clears the beliefs."""
        if self._fresh:
            self._stepper.begin(slice(None), rng)
            self._fresh, self._expected = False, self._state()

    def step(
        self, chosen: CheckedDecisions, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """As for a stepper."""
        before, rows = self._state(), self._rows
        if [part.tobytes() for part in before] != [part.tobytes() for part in self._expected]:
            raise StateChangedError
        outcome = self._stepper.step(chosen, rng)
        self._expected = self._state()
        inspect = np.zeros_like(chosen.maintain) if chosen.inspect is None else chosen.inspect
        self._outcomes.append([part[rows].copy() for part in (*chosen[:3], inspect, outcome[2])])
        for state in [self._expected] if self.periods else [before, self._expected]:
            self._states.append([part[rows].copy() for part in state])
        self.periods += 1
        self._fresh = self._stepper.age[0] == self._stepper.horizon
        return outcome

    def _state(self) -> list[Array]:
        stepper = self._stepper
        readings = getattr(stepper, "readings", stepper.levels)
        return [part.copy() for part in (stepper.levels, readings, *stepper.state[1:])]
