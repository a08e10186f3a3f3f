"""What a policy does, beyond its cost, computed without simulation."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from cbmp_exact._states import Space
from cbmp_exact._utils import require_memory
from cbmp_gym import Policy, Problem, States
from cbmp_gym._engine import (
    CORRECTIVE,
    PREVENTIVE,
    PostDecision,
    all_terms,
    term_columns,
    total_output,
    unavailable,
)
from cbmp_gym._models import system_of
from cbmp_gym._system import System, in_states, state_of, states_of
from cbmp_gym._utils import Bools, Floats
from .fixed_dates import Period, Rows, cycle
from .outcomes import chain_of, outcomes_in
from .probe import block_length, require_tabular
from .tables import unpack


class Distribution(NamedTuple):
    """The long-run share of periods that start in each state, leaving out those of share 0.

    With fixed maintenance dates (`single-unit` and block policies) it runs over age and wear, with
    a new unit at age 0 and no countdown. Otherwise it runs over wear and countdown, at age 0.
    Both also run over any changing demand.

    Attributes:
        probabilities: (states,) summing to 1.
        sorted_units: Whether each state lists like units by rising wear, and stands for all their
            orders together.
    """

    states: States
    probabilities: Floats
    sorted_units: bool


@dataclass(frozen=True, eq=False)
class Statistics:
    """A policy's exact behaviour from the new state.

    Costs and production are totals until the date in `single-unit`, and else long-run averages per
    time unit. Where chance picks one of several closed classes, frequencies are averaged over the
    classes before any ratio is taken. A figure is None where it does not apply or its event never
    recurs. "Maintenance" is a period in which at least one unit is renewed. With a `discount`,
    only `cost` and `terms` are discounted. In `custom`, a unit has failed in a state where it
    yields nothing and is not busy, and `failure_probability` and `wear_at_maintenance` are None.

    Attributes:
        terms: `cost` by term.
        cost_sd: The standard deviation of the total in `single-unit`, and so of the profit. Else
            that of the cost of one period, drawn at random in the long run, divided by `period`.
        production, production_sd: The same two for the output, which is the sum of capacity * rate.
        failure_probability: The share of maintained units that had failed.
        time_between_failures: The mean time from one failure, of any unit, to the next.
        time_between_maintenance: The mean time from one maintenance to the next.
        wear_at_maintenance: The mean over maintained units; a failed one has `failure_level`.
        units_per_maintenance: The mean number of units renewed together.
        clustering: The share of maintenance that renews more than one unit.
        availability: The share of periods without a shortage or downtime. For one unit without a
            target, the share in which it works.
        failure_rate: Failures per time unit, of all units together.
    """

    cost: float
    terms: dict[str, float]
    cost_sd: float
    production: float | None
    production_sd: float | None
    failure_probability: float | None
    time_between_failures: float | None
    time_between_maintenance: float | None
    wear_at_maintenance: float | None
    units_per_maintenance: float | None
    clustering: float | None
    distribution: Distribution = field(repr=False)
    availability: float | None = None
    failure_rate: float | None = None

    def summary(self) -> dict[str, Any]:
        """Everything but the distribution, ready for JSON."""
        return {part.name: getattr(self, part.name) for part in fields(self) if part.repr}


class _Periods(NamedTuple):
    """Kinds of period, by their long-run share (batch,).

    Attributes:
        costs: (batch, terms).
        output: (batch,) the sum of capacity * rate.
        wear, maintained: (batch, units) before maintenance, and which units it renews.
        down: (batch,) whether the system is unavailable.
        failures: (batch,) their expected number, or any with the same long-run mean.
    """

    share: Floats
    costs: Floats
    output: Floats
    wear: Floats
    maintained: Bools
    down: Bools
    failures: Floats


def statistics(problem: Problem, policy: Policy) -> Statistics:
    """The exact statistics of any policy that `evaluate` can treat exactly.

    Raises:
        TooLargeError: If the policy's chain cannot fit in memory.

    Examples:
        >>> plant = cbmp_gym.problem("cbmp")
        >>> found = cbmp_exact.statistics(plant, cbmp_agents.baseline(plant, "fmp"))
        >>> round(found.time_between_maintenance)
        42
    """
    system = system_of(problem)
    system.require_seen("statistics")
    length = block_length(system, policy)
    if length is None:
        return _of_chain(system, policy)
    require_tabular(system, policy)
    require_memory(
        system, 200 * length * system.levels * system.phases, "Computing statistics", "simulate"
    )
    periods = list(cycle(system, policy, length))
    repeated = _summarise(system, _block(system, periods), _over_age(system, periods))
    return _as_totals(system, repeated, periods) if system.finite else repeated


def _of_chain(system: System, policy: Policy) -> Statistics:
    tabulated = chain_of(system, policy)
    found = _by_shares(system, policy, tabulated.space, tabulated.long_run.occupancy)
    if not system.discounted:
        return found
    weighted = _by_shares(system, policy, tabulated.space, tabulated.weighted(system).occupancy)
    terms = {
        name: cost * system.period / system.per_period for name, cost in weighted.terms.items()
    }
    return replace(found, cost=sum(terms.values()), terms=terms)


def _by_shares(system: System, policy: Policy, space: Space, shares: Floats) -> Statistics:
    recurrent = np.flatnonzero(shares > 0)
    states = states_of(system, unpack(system, space, recurrent))
    asked = outcomes_in(system, policy, space, recurrent)
    periods = (_periods(system, shares[at] * odds, met, done) for at, odds, met, done in asked)
    return _summarise(system, periods, Distribution(states, shares[recurrent], space.reduced))


def _periods(system: System, share: Floats, met: States, done: PostDecision) -> _Periods:
    maintained, down = done.maintained > 0, unavailable(system, state_of(system, met), done)
    # In the long run, worn units are repaired exactly as often as they fail.
    failures = ((met.wear >= system.failure_levels) & maintained).sum(axis=1)
    if system.labelled:
        each = zip(system.kind_of, done.rates.T, done.state.levels.T, strict=True)
        failures = sum(in_states(system.kinds[k].failure_probabilities, *at) for k, *at in each)
    output = total_output(system, done)
    return _Periods(share, done.costs, output, met.wear, maintained, down, failures)


def _block(system: System, periods: list[Period]) -> Iterator[_Periods]:
    """The periods of a block that repeats. The first pays for maintenance after the last."""
    rows, first, share = Rows(system), periods[0].decided, periods[-1].mass_after
    wear, failed = system.to_wear(rows.levels), rows.levels[:, 0] == system.levels
    renewed = np.ones(wear.shape, dtype=np.bool_)
    # A run to a date does not repeat, and starts in the first phase wherever it ends.
    new = (rows.phases * (not system.finite) + 1) * (system.levels + 1) - 1
    costs = first.costs[new]
    costs[:, CORRECTIVE], costs[:, PREVENTIVE] = rows.repair * failed, rows.repair * ~failed
    works = np.zeros_like(failed)
    yield _Periods(
        share / len(periods), costs, first.rates[new, 0], wear, renewed, works, 1.0 * failed
    )
    for period in periods[1:]:
        done = period.decided
        yield _periods(system, period.mass / len(periods), states_of(system, done.state), done)


def _over_age(system: System, periods: list[Period]) -> Distribution:
    mass = np.array([period.mass.reshape(system.phases, -1)[:, ::-1] for period in periods])
    age, phases, levels = met = np.nonzero(mass)
    states = States(system.to_wear(levels)[:, None], np.zeros_like(age), age, phases)
    return Distribution(states, mass[met] / len(periods), False)


def _summarise(
    system: System, periods: Iterable[_Periods], distribution: Distribution
) -> Statistics:
    terms, events, spreads = np.zeros(len(all_terms(system))), np.zeros(6), []
    for share, costs, output, wear, maintained, down, failed in periods:
        terms += np.einsum("i,ij->j", share, costs) / system.period
        count, worn = maintained.sum(axis=1), (wear * maintained).sum(axis=1)
        events += np.einsum("ji,i->j", [count > 0, count > 1, count, failed, worn, down], share)
        # Two points with each batch's mean and deviation stand for it, since a policy that samples
        # has too many periods to keep.
        if mass := share.sum():
            each = costs.sum(axis=1) / system.period, output
            pairs = (
                x @ share / mass + _deviation(x, share / mass) * np.array([-1, 1]) for x in each
            )
            spreads.append([np.full(2, mass / 2), *pairs])
    share, cost, output = np.concatenate(spreads, axis=1)
    visits, clustered, renewals, failures, total_wear, unavailability = events.tolist()
    produces = system.has_rates or system.labelled
    worn_units = 0 if system.labelled else renewals
    return Statistics(
        cost=float(terms.sum()),
        terms={name: float(terms[column]) for name, column in term_columns(system).items()},
        cost_sd=_deviation(cost, share),
        production=float((share * output).sum()) if produces else None,
        production_sd=_deviation(output, share) if produces else None,
        failure_probability=_ratio(failures, worn_units),
        time_between_failures=_ratio(system.period, failures),
        time_between_maintenance=_ratio(system.period, visits),
        wear_at_maintenance=_ratio(total_wear, worn_units),
        units_per_maintenance=_ratio(renewals, visits),
        clustering=_ratio(clustered, visits) if system.units > 1 else None,
        distribution=distribution,
        availability=max(1 - unavailability, 0.0) if system.has_availability else None,
        failure_rate=failures / system.period,
    )


def _as_totals(system: System, repeated: Statistics, periods: list[Period]) -> Statistics:
    """One run to the date. Its periods are correlated, so the totals' spread needs its own pass."""
    duration = system.horizon_periods * system.period
    rows = Rows(system)
    lost = [(1 - period.decided.rates[:, 0]) * system.period for period in periods]
    mean_lost, lost_sd = _total(rows, periods, lost, np.zeros(len(rows.repair)))
    costs = [period.decided.costs.sum(axis=1) for period in periods]
    return replace(
        repeated,
        cost=repeated.cost * duration,
        terms={name: cost * duration for name, cost in repeated.terms.items()},
        cost_sd=_total(rows, periods, costs, rows.repair)[1],
        production=duration - mean_lost,
        production_sd=lost_sd,
        time_between_failures=None,
        failure_rate=None,
        time_between_maintenance=None,
    )


def _total(
    rows: Rows, periods: list[Period], amounts: list[Floats], final: Floats
) -> tuple[float, float]:
    """The mean and deviation of the sum of each period's amount (rows,) and a `final` one."""
    # With D the sum so far, `so_far` holds E[D; state] and `square` is E[D^2].
    so_far: Floats = np.zeros(len(final))
    square = 0.0
    for period, amount in zip(periods, amounts, strict=True):
        square += (amount * (2 * so_far + amount * period.mass)).sum()
        so_far = rows.after(so_far + amount * period.mass, period.decided.rates[:, 0])
    mean, last = so_far.sum(), periods[-1].mass_after
    covariance = (so_far * (final - final @ last)).sum()
    variance = square - mean**2 + 2 * covariance + _deviation(final, last) ** 2
    return float(mean + final @ last), math.sqrt(max(variance, 0))


def _deviation(values: Floats, weights: Floats) -> float:
    return math.sqrt((weights * (values - (weights * values).sum()) ** 2).sum())


def _ratio(amount: float, frequency: float) -> float | None:
    ratio = amount / frequency if frequency > 0 else math.inf
    return ratio if math.isfinite(ratio) else None
