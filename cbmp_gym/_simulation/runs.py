"""Runs from new, which a simulation or a plot reads one period at a time."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from cbmp_gym._engine import memory_stepper, term_columns
from cbmp_gym._system import (
    CheckedDecisions,
    Policy,
    States,
    System,
    decide,
    join_states,
    runnable,
    traits_of,
)
from cbmp_gym._utils import Bools, Floats, Ints, require_whole


class Runs(Protocol):
    periods: int
    """How long the longest run has lasted since it was new."""

    def prepare(self, lengths: Ints) -> None:
        """Announce how many periods (runs,) will be read next. The runs go on, or start anew."""

    def states(self) -> States:
        """The true ones."""

    def seen(self) -> States:
        """What the policy is given. Any memory of it may be missing."""

    def decide(self) -> CheckedDecisions: ...

    def step(self, chosen: CheckedDecisions) -> tuple[Floats, Floats]:
        """The period's costs (runs, terms), and the levels (runs, units) at its end."""


StartRuns = Callable[[int, np.random.Generator], Runs]
"""Starts that many runs, which draw from that generator."""


class PolicyRuns:
    """The runs of a policy, side by side in one batch."""

    def __init__(
        self, system: System, policy: Policy, wear: str, count: int, rng: np.random.Generator
    ) -> None:
        self._stepper, self._policy, self._rng = memory_stepper(system, count, wear), policy, rng
        self._stepper.begin(slice(None), rng)
        self.periods = 0

    def prepare(self, lengths: Ints) -> None:
        self.periods += int(lengths.max())

    def states(self) -> States:
        return self._stepper.states()

    def seen(self) -> States:
        return self._stepper.seen()

    def decide(self) -> CheckedDecisions:
        return decide(self._stepper.system, self._policy, self.seen())

    def step(self, chosen: CheckedDecisions) -> tuple[Floats, Floats]:
        return self._stepper.step(chosen, self._rng)[2], self._stepper.levels


def runs_of(system: System, policy: Policy, wear: str = "grid") -> StartRuns:
    return traits_of(policy).runs or partial(PolicyRuns, system, policy, wear)


class SamplePath(NamedTuple):
    """A run from the new state.

    Attributes:
        states: periods + 1 of them: the start of each period, and the end of the last.
        rates: (periods, units) as run, so 0 for a failed unit.
        visited: (periods,) whether a visit took place.
        maintained: (periods, units) which units it renewed.
        costs: (periods,) for each of the problem's cost terms.
        readings: (periods + 1, units) what was seen of the states' wear.
    """

    states: States
    rates: Floats
    visited: Bools
    maintained: Bools
    costs: dict[str, Floats]
    readings: Floats


def sample_path(
    system: System, policy: Policy, *, periods: int = 200, seed: int = 0, wear: str = "grid"
) -> SamplePath:
    """Run a policy for `periods`, or to the horizon of `single-unit` if that comes first."""
    periods = require_whole("periods", periods, 1)
    rng = np.random.default_rng(require_whole("seed", seed, 0))
    system, policy = runnable(system, policy)
    stepper = memory_stepper(system, 1, wear)
    stepper.begin(slice(None), rng)
    states, readings, records = [stepper.states()], [stepper.seen().wear], []
    for _ in range(min(periods, stepper.horizon or periods)):
        chosen = decide(system, policy, stepper.seen())
        *_, costs = stepper.step(chosen, rng)
        records.append((chosen.rates, stepper.visited.copy(), chosen.maintain, costs))
        states.append(stepper.states())
        readings.append(stepper.seen().wear)
    rates, visited, maintained, costs = map(np.concatenate, zip(*records, strict=True))
    return SamplePath(
        join_states(states),
        rates,
        visited,
        maintained,
        {name: costs[:, column] for name, column in term_columns(system).items()},
        np.concatenate(readings),
    )
