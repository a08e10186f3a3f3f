"""From the costs of independent runs to an estimate whose interval can be trusted."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from cbmp_gym._engine import CORRECTIVE, DOWNTIME, PENALTY, SHORTFALL, term_columns
from cbmp_gym._system import System
from cbmp_gym._utils import Floats

_QUANTILE = 0.975
# The most that a Poisson count's mean can be, at that quantile, when none was seen.
_UNSEEN = -math.log(1 - _QUANTILE)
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
    """

    cost: float
    interval: tuple[float, float]
    terms: dict[str, float]
    steps: int
    note: str | None = None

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
        sightings = np.count_nonzero(paid)
        if sightings >= min(ENOUGH_SIGHTINGS, len(totals) / 2):
            # Where a cost is all but certain, it is the runs that escape it that go unseen.
            below = max(below, _UNSEEN * size / (len(totals) * duration))
            continue
        # Sightings are nearly Poisson. Allow for as many as their exact upper limit.
        each = max(size, paid.sum() / max(sightings, 1)) / (len(totals) * duration)
        unseen = float(special.gammaincinv(sightings + 1, _QUANTILE)) - sightings
        # The margin already covers what a normal approximation sees.
        above += max(0.0, each * unseen - half_width(paid / duration))
        others = half_width(costs - paid / duration)
        if each * unseen > max(2 * others, _MATERIAL_SHARE * abs(cost)):
            notes.append(
                f"{name} occurred in {sightings} of {len(totals):,} runs, too rarely to resolve a "
                f"cost of {size:,.10g}, so the interval is widened. "
                "Raise steps, or evaluate the policy exactly."
            )
    lowest = -math.inf if system.can_profit else 0.0
    means = totals.mean(axis=0) / duration
    return Estimate(
        cost,
        (float(max(cost - below, lowest)), float(cost + above)),
        {name: float(means[column]) for name, column in term_columns(system).items()},
        steps,
        " ".join(notes) or None,
    )


def standard_error(samples: Floats) -> float:
    return float(samples.std(ddof=1) / math.sqrt(len(samples)))


def half_width(samples: Floats) -> float:
    return float(special.stdtrit(len(samples) - 1, _QUANTILE)) * standard_error(samples)


def _rare_in_tables(system: System) -> list[tuple[str, list[int], float]]:
    dearest = {"running": 0.0}
    for table in (kind.table for kind in system.kinds):
        dearest["running"] = max(dearest["running"], float(table.running_cost.max()))
        for terms, costs in zip(table.terms, table.repair_cost, strict=True):
            dearest |= {term: max(dearest.get(term, 0.0), float(costs.max())) for term in terms}
    columns = term_columns(system)
    return [(f"The cost {term!r}", [columns[term]], size) for term, size in dearest.items()]


def _penalties(system: System) -> list[tuple[str, list[int], float]]:
    """Each cost that chance can bring: its name, its columns, and the size of one occurrence."""
    random = system.hidden or any(kind.wear.random for kind in system.kinds)
    if system.demand.transitions is None and not random:
        return []
    demand = system.demand
    penalties = [
        ("Corrective maintenance", [CORRECTIVE], float(system.repair_costs[1].max())),
        ("Downtime", [DOWNTIME], demand.downtime_penalty),
    ]
    if system.has_tables:
        penalties[:1] = _rare_in_tables(system)
    if demand.target > 0:
        # One unit's output goes missing until a visit can come.
        missing = float(min(demand.targets.max(), system.capacities.max()))
        rate = demand.shortage_penalty + demand.shortage_cost * missing
        periods = max(system.planning_periods + system.visits.charge_shortage, 1)
        penalties.append(("A shortage", [PENALTY, SHORTFALL], rate * periods * system.period))
    return [penalty for penalty in penalties if penalty[2] > 0]
