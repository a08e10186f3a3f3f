"""Independent runs from new, which a simulation reads one period at a time."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from cbmp_gym._engine import Stepper
from cbmp_gym._system import CheckedDecisions, Policy, States, System, decide
from cbmp_gym._utils import Floats, Ints


class Runs(Protocol):
    periods: int
    """How long the longest run has lasted since it was new."""

    def prepare(self, lengths: Ints) -> None:
        """Announce how many periods (runs,) will be read next. The runs go on, or start anew."""

    def states(self) -> States: ...

    def decide(self) -> CheckedDecisions: ...

    def step(self, chosen: CheckedDecisions) -> tuple[Floats, Floats]:
        """The period's costs (runs, len(COST_TERMS)), and the levels (runs, units) at its end."""


StartRuns = Callable[[int, np.random.Generator], Runs]
"""Starts that many runs, which draw from that generator."""


class PolicyRuns:
    """The runs of a policy, side by side in one batch."""

    def __init__(
        self, system: System, policy: Policy, wear: str, count: int, rng: np.random.Generator
    ) -> None:
        self._stepper, self._policy, self._rng = Stepper(system, count, wear), policy, rng
        self.periods = 0

    def prepare(self, lengths: Ints) -> None:
        self.periods += int(lengths.max())

    def states(self) -> States:
        return self._stepper.states()

    def decide(self) -> CheckedDecisions:
        return decide(self._stepper.system, self._policy, self.states())

    def step(self, chosen: CheckedDecisions) -> tuple[Floats, Floats]:
        return self._stepper.step(chosen, self._rng)[2], self._stepper.levels
