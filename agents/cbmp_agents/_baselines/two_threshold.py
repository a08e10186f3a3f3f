"""Opportunistic maintenance for a fleet of any size: the rule, and the search for its settings."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from cbmp_gym import Decisions, States
from cbmp_gym._engine import failed_cost, finish_rates, pack_coding, settle
from cbmp_gym._system import CheckedDecisions, System, WearOrder
from cbmp_gym._utils import Array, Floats, kernel_using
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

    def __call__(self, states: States, /) -> Decisions:
        system, levels = self.system, self.system.to_levels(states.wear)
        called = np.count_nonzero(levels >= self.trigger, axis=1) >= self.count
        worn = levels >= self.opportunity
        if not system.visits.called:
            return Decisions(maintain=worn & called[:, None])
        schedule = called & (states.countdown == 0)
        chosen = CheckedDecisions(np.zeros(levels.shape), schedule, worn)
        renewed = settle(system, levels, states.countdown, chosen).maintained
        return Decisions(tilted_rates(system, states.wear * ~renewed, self.tilt), schedule, renewed)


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
    """The tuned rule, or no maintenance at all if a fleet that has failed for good costs less."""
    system = rule.system
    never = system.levels + 1
    if cheaper(failed_cost(system), cost):
        nothing = dict.fromkeys(["trigger", "opportunity", *further])
        return Baseline(TwoThreshold(system, never, never), nothing)
    trigger, opportunity = system.to_wear([rule.trigger, rule.opportunity]).tolist()
    return Baseline(rule, {"trigger": trigger, "opportunity": opportunity, **further})


def tilted_rates(system: System, wear: Floats, tilt: float) -> Floats:
    """(batch, units) a common rate less `tilt` * (wear / failure_level)^2, clipped and rounded."""
    # Rounding carries from unit to unit. In order of wear, it does not depend on their numbering.
    order = WearOrder(wear)
    share = np.ascontiguousarray(order.sort(wear) / system.failure_level, dtype=np.float64)
    ordered = system.rate_steps * (1 - tilt * share**2)
    _meet_target(_coding(system), share, ordered)
    return order.unsort(ordered)


@lru_cache(maxsize=4)
def _coding(system: System) -> Array:
    steps, target = system.rate_steps, system.target_steps
    return pack_coding(continuous=False, splits=True, full_rate=steps, target=target)


@kernel_using("cbmp_gym._engine.split")
def _meet_target(coding: Array, share: Floats, rates: Floats) -> None:
    finish_rates(coding[0], 1.0, share, rates, np.empty(len(rates)))
