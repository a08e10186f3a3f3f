"""Opportunistic maintenance for a fleet of any size: the rule, and the search for its settings."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from cbmp_gym import Decisions, States
from cbmp_gym._engine import ActionLayout, failed_cost, settle, split_rates
from cbmp_gym._system import (
    CheckedDecisions,
    State,
    System,
    Traits,
    WearOrder,
    phases_of,
    traits_for,
)
from cbmp_gym._utils import Array, Bools, Floats, Ints
from .base import Baseline
from .trial import costing
from .tuning import cheaper, descend

_TILT_STEPS = 10
_SCANNED_SHARES = (1.0, 0.8, 0.6, 0.4, 0.2)


@dataclass(frozen=True)
class TwoThreshold:
    """Call a visit once `count` units reach level `trigger`, and renew all from `opportunity`."""

    system: System
    trigger: int
    opportunity: int
    count: int = 1
    tilt: float = 0.0
    symmetric = True

    @property
    def traits(self) -> Traits:
        return traits_for(self.system)

    def __call__(self, states: States, /) -> Decisions:
        system, levels = self.system, self.system.to_levels(states.wear)
        called = np.count_nonzero(levels >= self.trigger, axis=1) >= self.count
        worn = within_crew(system, levels, levels >= self.opportunity)
        if not system.visits.called:
            return Decisions(maintain=worn & called[:, None])
        schedule = called & (states.countdown == 0)
        chosen = CheckedDecisions(np.zeros(levels.shape), schedule, worn)
        phases = phases_of(system, states)
        renewed = settle(system, State.of(levels, states.countdown, 0, phases), chosen).maintained
        rates = tilted_rates(system, states.wear * ~renewed, phases, self.tilt)
        return Decisions(rates, schedule, renewed)


def within_crew(system: System, levels: Array, wanted: Bools) -> Bools:
    """The most worn of the `wanted` (batch, units). Ties go by kind, to keep like units alike."""
    if not system.visits.crew:
        return wanted
    order = WearOrder(system.kind_of - levels * len(system.kinds))
    queue = order.sort(wanted)
    return order.unsort(queue & (queue.cumsum(axis=1) <= system.visits.crew))


def equal(system: System) -> Baseline:
    return _baseline(*_best_with_equal_load(system))


def tilted(system: System) -> Baseline:
    """The search starts from the best rule with equal load, so it ends no worse than that."""
    start, cost = _best_with_equal_load(system)[0], costing(system)

    def rule(trigger: int, opportunity: int, steps: int) -> TwoThreshold:
        return TwoThreshold(system, trigger, opportunity, tilt=steps / _TILT_STEPS)

    best = rule(
        *descend(
            [(start.trigger, start.opportunity, steps) for steps in (0, 3, 6)],
            [range(1, system.levels + 1)] * 2 + [range(_TILT_STEPS + 1)],
            lambda point: cost(rule(*point)),
        )
    )
    return _baseline(best, cost(best), tilt=best.tilt)


def parallel(system: System) -> Baseline:
    """With units to spare, one worn unit is no reason for a visit, so their number is tuned too."""
    cost, spare = costing(system), system.spare_units
    counts = sorted({1, 1 + spare // 8, 1 + spare // 2})
    point = descend(
        [(*pair, count) for count, pair in product(counts, _scanned_pairs(system))],
        [range(1, system.levels + 1)] * 2 + [range(1, system.units + 1)],
        lambda point: cost(TwoThreshold(system, *point)),
    )
    best = TwoThreshold(system, *point)
    return _baseline(best, cost(best), count=best.count)


@lru_cache(maxsize=4)
def _best_with_equal_load(system: System) -> tuple[TwoThreshold, float]:
    cost = costing(system)
    point = descend(
        _scanned_pairs(system),
        [range(1, system.levels + 1)] * 2,
        lambda point: cost(TwoThreshold(system, *point)),
    )
    best = TwoThreshold(system, *point)
    return best, cost(best)


def _scanned_pairs(system: System) -> list[tuple[int, int]]:
    levels = dict.fromkeys(max(1, round(share * system.levels)) for share in _SCANNED_SHARES)
    return [(trigger, lower) for trigger, lower in product(levels, levels) if lower <= trigger]


def _baseline(rule: TwoThreshold, cost: float, **further: float) -> Baseline:
    """The tuned rule, or no maintenance at all if that costs less."""
    system = rule.system
    never = TwoThreshold(system, system.levels + 1, system.levels + 1)
    if cheaper(costing(system)(never) if system.discounted else failed_cost(system), cost):
        return Baseline(never, dict.fromkeys(["trigger", "opportunity", *further]))
    # Units with different failure levels share their thresholds only as parts of those.
    names, limit = ["trigger", "opportunity"], float(system.failure_levels[0])
    if len(system.failure_levels) > 1:
        names, limit = [f"{name}_share" for name in names], 1.0
    levels = rule.trigger, rule.opportunity
    wear = [limit if level >= system.levels else level * limit / system.levels for level in levels]
    return Baseline(rule, {**dict(zip(names, wear, strict=True)), **further})


def tilted_rates(system: System, wear: Floats, phases: Ints, tilt: float) -> Floats:
    """(batch, units) a common rate less `tilt` * (wear / failure_level)^2, clipped and rounded."""
    # Rounding carries from unit to unit. In order of wear, it does not depend on their numbering.
    order = WearOrder(wear, system.kind_of)
    share = np.ascontiguousarray(order.sort(wear) / system.failure_levels, dtype=np.float64)
    ordered = system.rate_steps * (1 - tilt * share**2)
    after = State.of(np.floor(share) * system.levels, phases=phases)
    split_rates(system, _coding(system), after, ordered)
    return order.unsort(ordered)


@lru_cache(maxsize=4)
def _coding(system: System) -> Array:
    return ActionLayout(system, "discrete", "split").coding
