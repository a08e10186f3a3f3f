"""From the costs of independent runs to an estimate whose interval can be trusted."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy
from scipy import special

from cbmp_gym._engine import (
    CORRECTIVE,
    DOWNTIME,
    PENALTY,
    RUNNING,
    SHORTFALL,
    failed_cost,
    term_columns,
)
from cbmp_gym._system import NOT_ALLOWED, System, by_level, communicating_classes
from cbmp_gym._utils import Floats

_QUANTILE = 0.975
# A cost met in fewer runs than this is too skewed for a normal interval.
ENOUGH_SIGHTINGS = 30
# The doubt about a rare cost is reported when it exceeds both this share of the cost and twice
# the margin of all the other costs.
_MATERIAL_SHARE = 0.02


@dataclass(frozen=True)
class Estimate:
    """A simulated cost.

    Attributes:
        cost: the long-run average per time unit; for `single-unit`, the expected total, and with
            a `discount`, the expected discounted sum.
        interval: a 95% confidence interval for it.
        terms: the cost by term.
        steps: the periods counted, without the warm-up.
        note: why the estimate is not reliable, and the remedy; None when it is.
        availability, availability_interval: where it was asked for, the share of periods without
            a shortage or downtime, and its 95% interval.
    """

    cost: float
    interval: tuple[float, float]
    terms: dict[str, float]
    steps: int
    note: str | None = None
    availability: float | None = field(default=None, repr=False)
    availability_interval: tuple[float, float] | None = field(default=None, repr=False)

    @property
    def reliable(self) -> bool:
        """Whether the interval can be trusted. If not, `note` says why."""
        return self.note is None


def summarise(
    system: System, totals: Floats, duration: float, steps: int, drift: float | None = None
) -> Estimate:
    """Summarise independent runs.

    Args:
        totals: (runs, terms) the costs that each run met.
        duration: what to divide a run's total by.
        steps: the periods in all the runs.
        drift: how far the cost was still moving, if the runs had not settled.
    """
    costs = totals.sum(axis=1) / duration
    cost = float(costs.mean())
    # The floor covers floating-point rounding where every run costs the same.
    margin = max(half_width(costs), 1e-11 * abs(cost))
    below = above = margin + (drift or 0.0)
    notes = []
    if drift is not None:
        notes.append(
            "The simulation had not settled, so the long-run cost may lie outside the interval. "
            "Raise steps, or evaluate the policy exactly."
        )
    for name, columns, size in _penalties(system):
        paid = totals[:, columns].sum(axis=1)
        sightings = int(np.count_nonzero(paid))
        if sightings >= min(ENOUGH_SIGHTINGS, len(totals) / 2):
            # Where a cost is all but certain, it is the runs that escape it that go unseen.
            below = max(below, _unseen(0) * size / (len(totals) * duration))
            continue
        each = max(size, paid.sum() / max(sightings, 1)) / (len(totals) * duration)
        unseen = _unseen(sightings)
        # The margin already covers what a normal approximation sees.
        above += max(0.0, each * unseen - half_width(paid / duration))
        others = half_width(costs - paid / duration)
        if each * unseen > max(2 * others, _MATERIAL_SHARE * abs(cost)):
            notes.append(
                f"{name} occurred in {sightings} of {len(totals):,} runs, too rarely to resolve a "
                f"cost of {size:,.10g}, so the interval is widened. "
                "Raise steps, or evaluate the policy exactly."
            )
    if _fails_for_good(system):
        above = max(above, failed_cost(system) + system.visits.setup_cost / system.period - cost)
        notes.append(
            "With spares=0 a failure may last for good, however rare it is, so the interval is "
            "widened. Evaluate the policy exactly."
        )
    lowest = -math.inf if system.can_profit else 0.0
    means = totals.mean(axis=0) / duration
    if system.labelled and any(kind.wear.random for kind in system.kinds):
        # A term's total does not say which of its entries were met, so allow for any, unseen.
        periods = 1 / system.per_period if system.discounted else steps / len(totals)
        running = means[RUNNING] * duration / periods / system.units
        sizes = _rarest_in_tables(system, periods, running)
        less, more = (_unseen(0) * size / (len(totals) * duration) for size in sizes)
        below, above = below + less, above + more
        if max(less, more) > max(2 * margin, _MATERIAL_SHARE * abs(cost)):
            notes.append(
                "The tables have a cost so large or so lasting that it matters even if no run met "
                "it, so the interval is widened. Raise steps, or evaluate the policy exactly."
            )
    return Estimate(
        cost,
        (float(max(cost - below, lowest)), float(cost + above)),
        {name: float(means[column]) for name, column in term_columns(system).items()},
        steps,
        " ".join(notes) or None,
    )


def with_availability(system: System, estimate: Estimate, down: Floats) -> Estimate:
    """`down` (runs,) is each one's share of periods with a shortage or downtime."""
    mean, sightings = float(down.mean()), int(np.count_nonzero(down))
    more = less = half_width(down)
    if sightings < ENOUGH_SIGHTINGS:
        each = max(_shortage_periods(system) / estimate.steps, mean / max(sightings, 1))
        more = max(more, each * _unseen(sightings))
    interval = max(1 - mean - more - _fails_for_good(system), 0.0), min(1 - mean + less, 1.0)
    return replace(estimate, availability=1 - mean, availability_interval=interval)


def _fails_for_good(system: System) -> bool:
    return system.stock.limited and not (system.stock.spares or system.discounted)


def _unseen(sightings: int) -> float:
    """Rare sightings are nearly Poisson. This is how many more their exact upper limit has."""
    return float(special.gammaincinv(sightings + 1, _QUANTILE)) - sightings


def _shortage_periods(system: System) -> int:
    """How long a unit's output goes missing, until a visit, a spare and the repair."""
    periods = max(system.planning_periods + system.visits.charge_shortage, 1)
    return periods + system.longest_outage + max(system.stock.lead_periods - 1, 0)


def standard_error(samples: Floats) -> float:
    return float(samples.std(ddof=1) / math.sqrt(len(samples)))


def half_width(samples: Floats) -> float:
    return float(special.stdtrit(len(samples) - 1, _QUANTILE)) * standard_error(samples)


def _rarest_in_tables(system: System, periods: float, running: float) -> tuple[float, float]:
    """How far one stay in a state, or one repair, can lower and raise the total of a run.

    Args:
        periods: The run's length.
        running: A unit's usual running cost.
    """
    extremes = [0.0]
    for kind in system.kinds:
        table, moves = kind.table, by_level(kind.wear, np.ones(1))[0]
        repairable = (table.leads_to != NOT_ALLOWED).any(axis=0)
        classes, closed = communicating_classes(scipy.sparse.csr_array(moves))
        stays = np.where(np.diag(moves) < 1, 1 / np.maximum(1 - np.diag(moves), 1 / periods), 1.0)
        # A closed class without a repair lasts for good, which matters unless it is sure to come.
        final = closed & ~np.isin(classes, classes[repairable])
        stays[final & (len(np.unique(classes[closed])) > 1 or system.discounted)] = periods
        stays[repairable] = system.planning_periods + 1
        for costs in ((table.running_cost - running) * stays, table.repair_cost):
            extremes += [costs.min(initial=0), costs.max(initial=0)]
    return -min(extremes), max(extremes)


def _penalties(system: System) -> list[tuple[str, list[int], float]]:
    """Each cost that chance can bring: its name, its columns, and the size of one occurrence."""
    random = system.hidden or any(kind.wear.random for kind in system.kinds)
    if system.demand.transitions is None and not random:
        return []
    demand = system.demand
    penalties = [
        ("Corrective maintenance", [CORRECTIVE], float(system.repair_costs[1].max())),
        ("Downtime", [DOWNTIME], demand.downtime_penalty * max(system.stock.lead_periods, 1)),
    ]
    if system.labelled:
        del penalties[0]
    if demand.target > 0:
        missing = float(min(demand.targets.max(), system.capacities.max()))
        rate = demand.shortage_penalty + demand.shortage_cost * missing
        size = rate * _shortage_periods(system) * system.period
        penalties.append(("A shortage", [PENALTY, SHORTFALL], size))
    return [penalty for penalty in penalties if penalty[2] > 0]
