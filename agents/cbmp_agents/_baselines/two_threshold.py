"""Opportunistic maintenance for a fleet of any size: the rule, and the search for its settings."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from cbmp_gym import Decisions, States
from cbmp_gym._engine import ActionLayout, apply_decisions, failed_cost, split_rates
from cbmp_gym._system import (
    CheckedDecisions,
    State,
    System,
    Traits,
    WearOrder,
    choice_type,
    state_of,
    traits_for,
)
from cbmp_gym._utils import Array, Bools, Floats
from .base import Baseline
from .trial import costing
from .tuning import Point, cheaper, descend

_TILT_STEPS = 10
_SCANNED_SHARES = (1.0, 0.8, 0.6, 0.4, 0.2)


@dataclass(frozen=True)
class TwoThreshold:
    """Call a visit once `count` units reach level `trigger`, and renew all from `opportunity`."""

    system: System
    trigger: int
    opportunity: int
    count: int = 1
    tilt_steps: int = 0
    symmetric = True

    @property
    def traits(self) -> Traits:
        return traits_for(self.system)

    def __call__(self, states: States, /) -> Decisions:
        system, state = self.system, state_of(self.system, states)
        # A unit that is out needs nothing more.
        levels = state.levels * (state.levels <= system.levels)
        called = np.count_nonzero(levels >= self.trigger, axis=1) >= self.count
        if system.stock.limited:
            called &= system.stock.on_hand(state.orders[:, system.planning_periods :]) > 0
        # On a problem with a higher failure level, only the wear tells the most worn apart.
        ranks = levels if system.visits.called else np.asarray(states.wear)
        worn = _within_crew(system, ranks, levels >= self.opportunity)
        if not system.visits.called:
            return Decisions(maintain=worn & called[:, None])
        schedule = called & (states.countdown == 0)
        chosen = CheckedDecisions(
            np.zeros(levels.shape), schedule, worn.astype(choice_type(system))
        )
        done = apply_decisions(system, state, chosen)
        wear = states.wear * (done.maintained == 0)
        wear = np.where(done.state.levels > system.levels, system.failure_levels, wear)
        rates = _tilted_rates(system, wear, done.state, self.tilt_steps / _TILT_STEPS)
        return Decisions(rates, schedule, done.maintained)


def _within_crew(system: System, levels: Array, wanted: Bools) -> Bools:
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
    start = _best_with_equal_load(system)[0]
    starts = [(start.trigger, start.opportunity, steps) for steps in (0, 3, 6)]
    best, cost = _search(system, starts, tilt_steps=range(_TILT_STEPS + 1))
    return _baseline(best, cost, tilt=best.tilt_steps / _TILT_STEPS)


def parallel(system: System) -> Baseline:
    """With units to spare, one worn unit is no reason for a visit, so their number is tuned too."""
    counts = sorted({1, 1 + system.spare_units // 8, 1 + system.spare_units // 2})
    starts = [(*pair, count) for count, pair in product(counts, _scanned_pairs(system))]
    best, cost = _search(system, starts, count=range(1, system.units + 1))
    return _baseline(best, cost, count=best.count)


@lru_cache(maxsize=4)
def _best_with_equal_load(system: System) -> tuple[TwoThreshold, float]:
    return _search(system, _scanned_pairs(system))


def _search(
    system: System, starts: Iterable[Point], **further: range
) -> tuple[TwoThreshold, float]:
    """The best rule and its cost, over both thresholds and the `further` fields."""
    cost, levels = costing(system), range(1, system.levels + 1)
    ranges = {"trigger": levels, "opportunity": levels, **further}

    def rule(point: Point) -> TwoThreshold:
        return TwoThreshold(system, **dict(zip(ranges, point, strict=True)))

    best = rule(descend(starts, list(ranges.values()), lambda point: cost(rule(point))))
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


def _tilted_rates(system: System, wear: Floats, after: State, tilt: float) -> Floats:
    """(batch, units) a common rate less `tilt` * (wear / failure_level)^2, clipped and rounded."""
    # Rounding carries from unit to unit. In order of wear, it does not depend on their numbering.
    order = WearOrder(wear, system.kind_of)
    share = np.ascontiguousarray(order.sort(wear) / system.failure_levels, dtype=np.float64)
    ordered = system.rate_steps * (1 - tilt * share**2)
    after = after._replace(levels=np.floor(share) * system.levels)
    split_rates(system, _coding(system), after, ordered)
    return order.unsort(ordered)


@lru_cache(maxsize=4)
def _coding(system: System) -> Array:
    return ActionLayout(system, "discrete", "split").coding
