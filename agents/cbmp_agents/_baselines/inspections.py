"""The baselines under paid inspections."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from cbmp_exact._inspections import (
    INSPECT,
    NOTHING,
    REPLACE,
    InspectionModel,
    Relaxed,
    as_decisions,
    informed_cost,
    joint,
    periodic_cost,
)
from cbmp_gym import Decisions, States
from cbmp_gym._engine import Bayes
from cbmp_gym._system import NO_READING, Origin, System, Traits, recall
from cbmp_gym._utils import Floats, Ints
from .base import Baseline
from .tuning import cheapest

# Intervals are tried up to where the discount has fallen to this, and at most so many of them.
_FADED, _MOST_INTERVALS = 1e-2, 40
_TIE = 1e-10


@dataclass(frozen=True)
class _Periodic:
    """An `interval` of 0 is for never."""

    interval: int
    threshold: int

    @property
    def traits(self) -> Traits:
        return Traits(exact_cost=self._cost)

    def _cost(self, system: System) -> tuple[float, float] | None:
        return periodic_cost(system, self.interval, self.threshold) if system.inspects else None

    def __call__(self, states: States, /) -> Decisions:
        if not self.interval:
            return Decisions()
        replace, due = states.wear >= self.threshold, (states.age + 1) % self.interval == 0
        return Decisions(maintain=replace, inspect=~replace & due[:, None])


def do_nothing(system: System) -> Baseline:
    return Baseline(_Periodic(0, 0))


def periodic(system: System) -> Baseline:
    longest = math.log(_FADED) / math.log(max(system.clock.discount, _FADED))
    intervals = (
        np.unique(np.geomspace(1, longest + 1, _MOST_INTERVALS).round()).astype(int).tolist()
    )
    thresholds = range(system.kinds[0].reading_chances.shape[1])
    best = cheapest(product(intervals, thresholds), lambda rule: periodic_cost(system, *rule)[1])
    return Baseline(_Periodic(*best), dict(zip(("interval", "threshold"), best, strict=True)))


class _Informed:
    """The optimal costs of each set of replacements, if every level is seen from then on."""

    def __init__(self, system: System) -> None:
        informed_cost(system)  # It refuses too many units.
        self.traits = Traits(Origin(system, "This policy was made for"))
        relaxed = Relaxed.informed(system)
        model = relaxed.model
        self._actions = model.actions[(model.actions != INSPECT).all(axis=1)]
        # Each turn takes one more unit's expectation, after doing nothing and after replacing it.
        later = relaxed.values.reshape(1, -1)
        for moves in model.moves:
            by_level = later.reshape(len(later), model.outcomes, -1)
            later = np.einsum("aij,bjr->bari", moves[:INSPECT], by_level).reshape(
                2 * len(later), -1
            )
        self._costs = model.discount * later.T + model.price_of(self._actions)

    def best(self, beliefs: Floats) -> Ints:
        """(batch, units) the actions for `beliefs` (batch, units, levels + 1)."""
        costs = joint(beliefs) @ self._costs
        return self._actions[
            (costs <= (1 + _TIE) * costs.min(axis=1, keepdims=True)).argmax(axis=1)
        ]


class _Qmdp(_Informed):
    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._bayes = Bayes(system)

    def __call__(self, states: States, /) -> Decisions:
        return as_decisions(self.best(recall(states, self._bayes)))


class _TrustReading(_Informed):
    """Inspect all that is not replaced. A reading stands for the level likeliest to give it, and
    a unit without one is taken to have been new a period ago."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        model = InspectionModel(system)
        certain = np.eye(model.outcomes)[model.readings.argmax(axis=2)]
        # (units, readings + 1, levels + 1), with no reading last.
        self._meanings = np.concatenate([certain, model.moves[:, NOTHING, :1]], axis=1)

    def __call__(self, states: States, /) -> Decisions:
        units, meanings, _ = self._meanings.shape
        shown = states.wear.astype(np.int64).clip(NO_READING, meanings - 2)
        replace = self.best(self._meanings[np.arange(units), shown]) == REPLACE
        return Decisions(maintain=replace, inspect=~replace)


def qmdp(system: System) -> Baseline:
    return Baseline(_Qmdp(system))


def trust_reading(system: System) -> Baseline:
    return Baseline(_TrustReading(system))
