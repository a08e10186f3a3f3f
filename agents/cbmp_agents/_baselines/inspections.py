"""The baselines under paid inspections."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from cbmp_exact._inspections import (
    INSPECT,
    NOTHING,
    REPLACE,
    as_decisions,
    fully_observed,
    informed_cost,
    joint,
    periodic_cost,
    reading_count,
)
from cbmp_exact._pomdp import expect_by_unit
from cbmp_gym import Decisions, States
from cbmp_gym._engine import Bayes
from cbmp_gym._system import NO_READING, Origin, System, Traits, recall
from cbmp_gym._utils import Floats, Ints
from .base import Baseline
from .tuning import cheapest

# Intervals are tried up to where the discount has fallen to this, and at most so many of them.
_LEAST_WEIGHT, _MOST_INTERVALS = 1e-2, 40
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
    longest = math.log(_LEAST_WEIGHT) / math.log(max(system.clock.discount, _LEAST_WEIGHT))
    intervals = (
        np.unique(np.geomspace(1, longest + 1, _MOST_INTERVALS).round()).astype(int).tolist()
    )
    thresholds = range(reading_count(system))
    best = cheapest(product(intervals, thresholds), lambda rule: periodic_cost(system, *rule)[1])
    return Baseline(_Periodic(*best), dict(zip(("interval", "threshold"), best, strict=True)))


class _FullyObservedCosts:
    """The optimal costs of each set of replacements, if every level is seen from then on."""

    def __init__(self, system: System) -> None:
        informed_cost(system)  # It refuses too many units.
        self.traits = Traits(Origin(system, "This policy was made for"))
        grid = fully_observed(system)
        self._model = model = grid.model
        self._actions = model.actions[(model.actions != INSPECT).all(axis=1)]
        by_action = (model.moves[np.arange(model.units), own] for own in self._actions)
        later = np.column_stack([expect_by_unit(grid.values, moves) for moves in by_action])
        self._costs = model.discount * later + model.price_of(self._actions)

    def best(self, beliefs: Floats) -> Ints:
        """(batch, units) the actions for `beliefs` (batch, units, levels + 1)."""
        costs = joint(beliefs) @ self._costs
        return self._actions[
            (costs <= (1 + _TIE) * costs.min(axis=1, keepdims=True)).argmax(axis=1)
        ]


class _InspectionQmdp(_FullyObservedCosts):
    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._bayes = Bayes(system)

    def __call__(self, states: States, /) -> Decisions:
        return as_decisions(self.best(recall(states, self._bayes)))


class _TrustReading(_FullyObservedCosts):
    """Inspect all that is not replaced. A reading stands for the level likeliest to give it, and
    a unit without one is taken to have been new a period ago."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        model = self._model
        certain = np.eye(model.outcomes)[model.readings.argmax(axis=2)]
        # (units, readings + 1, levels + 1), with no reading last.
        self._meanings = np.concatenate([certain, model.moves[:, NOTHING, :1]], axis=1)

    def __call__(self, states: States, /) -> Decisions:
        units, meanings, _ = self._meanings.shape
        shown = states.wear.astype(np.int64).clip(NO_READING, meanings - 2)
        replace = self.best(self._meanings[np.arange(units), shown]) == REPLACE
        return Decisions(maintain=replace, inspect=~replace)


def qmdp(system: System) -> Baseline:
    return Baseline(_InspectionQmdp(system))


def trust_reading(system: System) -> Baseline:
    return Baseline(_TrustReading(system))
