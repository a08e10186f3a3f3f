"""The bound from visit schedules: one schedule cannot follow the independent wear of all the units.

Each class of schedules has values v for one unit. A pass over a cycle takes them to new ones, and
no policy averages less, by unit and period, than the least rise in v over the cycle's length. That
holds for any values, prices, classes and theta, so everything in this file is only a search.
docs/bounds.md has the proof.
"""

import numpy as np

from cbmp_exact._mdp import rounding_error
from cbmp_gym._engine import value_scale
from cbmp_gym._system import System
from cbmp_gym._utils import Array, Floats, Ints
from .classes import Classes
from .cycle import DEEPEST_EXPONENT, Cycle
from .lagrangian import corners
from .ranges import mean_increments, unit_in_ranges, working_ranges
from .unit import UnitSubproblem, priced_unit

LONGEST_HORIZON = 100
# Limits on the estimated work, never timed, so that a bound is reproducible.
WORK, MOST_PERIODS, MOST_ROUNDS = 2.5e11, 1.2e6, 12
PASSES_IN_A_ROUND, MOST_FINAL_PASSES = 20, 150
PRECISION = 2e-5
DAMPING = 0.9
# Times the dearest maintenance.
FIRST_THETA = 60.0
THETA_STEP = 0.015
# A price's step: against the sharpness of the choice of date, and at most a share of the price.
PRICE_STEP, LONGEST_PRICE_STEP = 20.0, 0.05
ABOVE_THE_RIDGE = 3e-3


def _conditions(system: System) -> Array:
    """Those of a unit's actions: each rate, or in `parallel` the most that work in each range."""
    return system.conditions if system.has_rates else working_ranges(system)[1]


def _life(system: System) -> float:
    """About the periods from new to failed, at the mean rate or with just enough units."""
    wear = mean_increments(system, _conditions(system))
    usual = -(-system.target_steps // system.units) if system.has_rates else 1
    return float(system.levels / max(wear[min(usual, len(wear) - 1)], 1e-6))


def _horizon(system: System) -> int:
    """About twice the time between visits, which goes with the root of a unit's setup."""
    setup = system.visits.setup_cost / system.units
    share = 10 * np.sqrt(setup / (setup + system.repair_costs.max() or 1))
    return int(min(min(share, 1) * _life(system) + 4 + 1e-6, LONGEST_HORIZON))


def _affordable_periods(system: System) -> float:
    """Over all passes and classes. Each takes its multiplications, and some overhead."""
    each = len(_conditions(system)) * (system.levels + 1) * (system.levels + 100.0) / 2
    return min(WORK / each, MOST_PERIODS)


def cycle_is_affordable(system: System) -> bool:
    dates = _horizon(system) + 1
    a_pass = dates * (dates / 2 + system.planning_periods)
    return 4 * PASSES_IN_A_ROUND * a_pass <= _affordable_periods(system)


def cycle_bound(system: System, price: float) -> float:
    """The greatest bound found, in a search from this `price` for a period."""
    search, affordable = _CycleSearch(system, price), _affordable_periods(system)
    search.converge(PASSES_IN_A_ROUND, affordable)
    for number in range(MOST_ROUNDS):
        if number:
            search.refine()
        for _ in range(PASSES_IN_A_ROUND):
            search.advance(adapt=True)
        if search.periods > affordable / 2:
            break
    search.converge(MOST_FINAL_PASSES, 1.2 * affordable)
    return system.units * search.best / system.period


class _CycleSearch:
    """Attributes:
    best: The greatest cost proven so far, for a unit's period.
    gain: About what the present prices and classes would prove, once the values converged.
    periods: Those worked through so far, over all classes.
    """

    def __init__(self, system: System, price: float) -> None:
        unit = priced_unit(system, system.unit) if system.has_rates else unit_in_ranges(system)
        self._unit, self._units, self._price = unit, system.units, price
        self._horizon = _horizon(system)
        # (2, corners) a unit's share of each one's output and cost. With ranges there is none.
        self._corners = np.vstack(corners(system)) / system.units * system.has_rates
        # Without rates a unit answers a price all or nothing, and prices by date never converge.
        self._by_date = system.has_rates
        scale = float(unit.maintenance.max() + unit.setup) or value_scale(system)
        self._close = PRECISION * scale / _life(system)
        # As the martingale, a lone unit's values leave a cost only where the date does not suit it.
        alone = UnitSubproblem(unit, system.demand, scale).respond(np.array([[price], [0], [0]]))
        self._theta, self._guides = FIRST_THETA / scale, alone.values[0, ::-1].copy()
        self._classes, dates = Classes(self._horizon), np.arange(self._horizon + 1)
        self._lengths = np.where(dates < self._horizon, dates + unit.planning + 1, dates)[:, None]
        self._prices = np.full((len(dates), unit.planning + len(dates)), price)
        self._values = np.tile(self._guides[-1], (len(dates), 1))
        # (dates, stages) whether a cycle has the stage
        waits = np.arange(unit.planning + len(dates)) - unit.planning - 1
        self._stages = np.where(waits < 0, dates[:, None] < self._horizon, waits < dates[:, None])
        # (classes, states) where cycles end in the long run
        self._ends = np.full(self._values.shape, 1 / self._values.size)
        self.best, self.gain, self.periods = -np.inf, np.inf, 0

    def converge(self, passes: int, periods: float) -> None:
        """Hold the prices and theta still, so that the proof catches up with the gain."""
        for _ in range(passes):
            self.advance(adapt=False)
            if self._highest - self.best < self._close or self.periods > periods:
                break

    def advance(self, *, adapt: bool) -> None:
        """One step of relative value iteration."""
        classes, values = self._classes, self._values
        lengths, sharpness = self._lengths[classes.dates], self._theta * self._units
        self._merged = merged = classes.merge(values, sharpness)
        rest, _ = self._rest()
        cycle = Cycle(
            self._unit, classes.dates, merged.values, self._prices, rest, self._theta, self._guides
        )
        rises = cycle.values - values
        sizes = np.array([np.abs(values).max(), np.abs(rises).max(), DEEPEST_EXPONENT / sharpness])
        error = cycle.error + len(values) * rounding_error(sizes)
        self.best = max(self.best, float(((rises - error) / lengths).min()))
        self._highest = float(((rises - error) / lengths).max())

        starts, entropy = classes.follow(merged, self._ends)
        levels = starts.sum(axis=0)
        self.gain = _level_gain(values, cycle.values, lengths, levels, sharpness)
        values = values + DAMPING * (rises - self.gain * lengths)
        self._values, self.periods = values - values.min(), self.periods + int(lengths.sum())

        # The last term gives prices for dates that no unit would choose.
        starts += 1e-50 * levels
        flow = cycle.flow(starts)
        self._ends += DAMPING * (flow.ends - self._ends)
        if adapt:
            self._move_prices(flow.amounts, starts.sum(axis=1))
            # The bound's slope in theta goes with the entropy less the wear's relative entropy.
            balance = (entropy + 1e-6) / (self._units * max(flow.relative_entropy, 0) + 1e-6)
            self._theta *= float(np.exp(np.clip(np.log(balance) / 20, -THETA_STEP, THETA_STEP)))

    def _rest(self) -> tuple[Floats, Floats]:
        """At each price, the least of the output's cost plus its payment, and the slope of that."""
        outputs, costs = self._corners
        totals = costs + self._prices[..., None] * outputs
        return totals.min(axis=-1), outputs[totals.argmin(axis=-1)]

    def _move_prices(self, amounts: Floats, shares: Floats) -> None:
        """Uphill, given each class's `amounts` (classes, stages) and its share of the cycles."""
        firsts = np.searchsorted(self._classes.dates, np.arange(self._horizon + 1))
        shares, longest = np.add.reduceat(shares, firsts)[:, None], LONGEST_PRICE_STEP * self._price
        slopes = np.add.reduceat(amounts, firsts) / shares + self._rest()[1]
        if self._by_date:
            # A large fleet changes its dates for the least change in one date's prices.
            steps = PRICE_STEP / (self._theta * self._units * self._lengths)
            prices = self._prices + np.minimum(steps, longest) * slopes
            moves = np.maximum(self._to_the_ridge() - self._by_period(prices - self._prices), 0)
            self._prices = np.maximum(prices + moves[:, None], 0)
        else:
            slope = np.average(slopes, weights=shares * self._stages)
            move = max(longest * slope, self._to_the_ridge().max())
            self._prices = np.maximum(self._prices + move, 0)

    def _to_the_ridge(self) -> Floats:
        """(dates,) the least move in each one's prices that keeps a failed unit worth replacing.

        It may stay failed for ever. Where that limits the bound, the best prices lie on a sharp
        ridge, which is followed from just above.
        """
        unit, (rest, slope) = self._unit, self._rest()
        failed = unit.cost[:, -1] + self._prices[..., None] * unit.amount[:, -1]
        costs = failed.min(axis=2) + rest
        costs[:, 0] += unit.setup
        rise = self._by_period(unit.amount[failed.argmin(axis=2), -1] + slope)
        short = self.gain + ABOVE_THE_RIDGE * rise * self._price - self._by_period(costs)
        return np.where(rise > 0, short / 2, -np.inf)

    def _by_period(self, by_stage: Floats) -> Floats:
        """From (dates, stages) to the mean over each date's cycle."""
        return (by_stage * self._stages).sum(axis=1) / self._lengths[:, 0]

    def refine(self) -> None:
        added = len(self._values) - self._horizon
        old = self._classes.split(self._merged, self._ends, max(8, added // 2))
        self._values, self._ends = self._values[old], self._ends[old] / np.bincount(old)[old, None]


def _level_gain(
    before: Floats, after: Floats, lengths: Ints, levels: Floats, sharpness: float
) -> float:
    """The cost of a period which leaves the soft minimum over all classes level on average.

    An average over last pass's dates would overshoot, and swing between long and short cycles.
    """

    def soft(values: Floats) -> tuple[float, float]:
        lowest = values.min(axis=0)
        powers = np.exp(-np.minimum(sharpness * (values - lowest), 40))
        sums = powers.sum(axis=0)
        return levels @ (lowest - np.log(sums) / sharpness), levels @ (lengths.T @ powers / sums)[0]

    level, gain = soft(before)[0], float(((after - before) / lengths).min())
    for _ in range(5):
        height, length = soft(after - gain * lengths)
        gain += (height - level) / length
    return gain
