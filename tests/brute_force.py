"""A slow, plain solver for small instances, against which the real one is tested.

It shares no code with the product: it reads a problem's public parameters, lists every state
without using symmetry, and writes out every transition probability. A state is
(countdown, levels). Costs inside this module are per period.
"""

import math
from functools import reduce
from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy import stats
from scipy.sparse import csgraph, csr_array

from cbmp_gym import States

TARGET_TOLERANCE_PER_UNIT = 1e-7
MAX_ITERATIONS = 200


def optimal_cost(problem, production=None):
    """The least expected total (`single-unit`) or long-run average cost, from the new state.

    `production` maps the levels after maintenance to the rates. If it is given, only maintenance
    is optimised.
    """
    model = _Model(problem)
    options = _ProductionOptions(model, production)
    if model.name != "single-unit":
        return _optimal_average(model, options) / model.period
    values = model.final_costs()
    for _ in range(model.periods(model.horizon)):
        values, _ = options.best(values)
    return float(values[0])


def policy_cost(problem, policy):
    """The exact cost of a policy from the new state.

    The policy sees its true age in `single-unit` and if it has a `block_length`; otherwise 0.
    """
    model = _Model(problem)
    if model.name == "single-unit":
        return _total_until_maintenance(model, policy, model.periods(model.horizon))
    if block := getattr(policy, "block_length", None):
        return _total_until_maintenance(model, policy, block) / (block * model.period)
    costs, transitions = _policy_chain(model, policy)
    return float(long_run_shares(transitions) @ costs / model.period)


def policy_occupancy(problem, policy):
    """For every (countdown, levels), the long-run share of periods that start there."""
    model = _Model(problem)
    if model.name == "single-unit" or getattr(policy, "block_length", None):
        raise ValueError("Occupancy is defined for policies that do not depend on age.")
    _, transitions = _policy_chain(model, policy)
    return dict(zip(model.states, map(float, long_run_shares(transitions)), strict=True))


def full_rate(levels):
    """The `production` of condition-based maintenance."""
    return (1.0,) * len(levels)


def equal_load(problem):
    """The `production` that runs all working units at the lowest common rate that suffices."""
    model = _Model(problem)
    enough = model.target - TARGET_TOLERANCE_PER_UNIT * model.units

    def production(levels):
        working = model.working(levels)
        rate = next((rate for rate in model.rate_grid() if rate * working >= enough), 1.0)
        return tuple(rate if level < model.failed else 0.0 for level in levels)

    return production


class _Model(SimpleNamespace):
    """The rules of one period. The problem's parameters are attributes."""

    def __init__(self, problem):
        super().__init__(**{"units": 1, "period": 1.0, "planning_time": 0, **problem.parameters})
        self.name = problem.name
        self.failed = self.failure_level if self.name == "parallel" else self.levels
        self.planning = self.periods(self.planning_time)
        self.all_levels = list(product(range(self.failed + 1), repeat=self.units))
        self.position = {levels: index for index, levels in enumerate(self.all_levels)}
        self.states = list(product(range(self.planning + 1), self.all_levels))
        self._wear_matrices = {}

    def periods(self, duration):
        return round(duration / self.period)

    def working(self, levels):
        return self.units - levels.count(self.failed)

    def rate_grid(self):
        return [step / self.rate_steps for step in range(self.rate_steps + 1)]

    def repair_cost(self, level):
        return self.corrective_cost if level == self.failed else self.preventive_cost

    def final_costs(self):
        return np.array([self.repair_cost(level) for (level,) in self.all_levels])

    def maintain(self, countdown, levels, schedule, chosen):
        """The first half of a period: its cost, the next countdown and the levels afterwards."""
        cost = 0.0
        if self.name == "single-unit":
            return cost, 0, levels
        if self.name == "parallel":
            cost += self.downtime_penalty * (self.working(levels) < self.required)
            cost += self.setup_cost * any(chosen)
            visit, next_countdown = True, 0
        else:
            if self.name == "cbmp":
                scheduled, chosen = schedule and countdown <= 1, (True,)
            else:
                scheduled = schedule and countdown == 0
                cost += self.setup_cost * scheduled
            visit = countdown == 1 or (scheduled and self.planning == 0)
            if visit and getattr(self, "shortage_before_repair", False):
                cost += self._output_cost(min(self.working(levels), self.target)) * self.period
            next_countdown = self.planning if scheduled else max(countdown - 1, 0)
        after = list(levels)
        for unit in range(self.units):
            if visit and chosen[unit]:
                cost += self.repair_cost(levels[unit])
                after[unit] = 0
        return cost, next_countdown, tuple(after)

    def produce(self, levels, rates):
        """The second half: its cost, and the probability of each entry of `all_levels` next."""
        rates = [
            0.0 if level == self.failed else float(rate)
            for level, rate in zip(levels, rates, strict=True)
        ]
        loads = [max(self.working(levels), 1)] * self.units if self.name == "parallel" else rates
        rows = [self._wear_matrix(load)[level] for level, load in zip(levels, loads, strict=True)]
        joint = reduce(np.multiply.outer, rows).ravel()
        return self._output_cost(math.fsum(rates)) * self.period, joint

    def _output_cost(self, total):
        if self.name == "parallel":
            return 0.0
        if self.name in ("single-unit", "cbmp"):
            return (1 - total) * self.revenue
        if abs(total - self.target) <= TARGET_TOLERANCE_PER_UNIT * self.units:
            return 0.0
        if total < self.target:
            return self.shortage_penalty + self.shortage_cost * (self.target - total)
        return -self.surplus_bonus * (total - self.target)

    def _wear_matrix(self, load):
        """One unit's transitions, given its rate or, in `parallel`, how many units work."""
        if load not in self._wear_matrices:
            law = self._count_law if self.name == "parallel" else self._gamma_law
            exactly, more_than = law(load, np.arange(self.failed))
            # The wide exponent keeps products of tiny probabilities from vanishing.
            matrix = np.zeros((self.failed + 1, self.failed + 1), dtype=np.longdouble)
            for level in range(self.failed):
                room = self.failed - level
                matrix[level, level:] = [*exactly[:room], more_than[room - 1]]
            matrix[self.failed, self.failed] = 1
            self._wear_matrices[load] = matrix
        return self._wear_matrices[load]

    def _count_law(self, working, steps):
        mean = self.wear_rate * working**-self.load_sharing
        if self.trials is None:
            return stats.poisson.pmf(steps, mean), stats.poisson.sf(steps, mean)
        binomial = (self.trials, mean / self.trials)
        return stats.binom.pmf(steps, *binomial), stats.binom.sf(steps, *binomial)

    def _gamma_law(self, rate, steps):
        width = self.failure_level / self.levels
        mean = self.idle_wear + (self.full_wear - self.idle_wear) * rate**self.wear_exponent
        if self.wear_sd == 0 or mean == 0:
            jump = math.floor(mean * self.period / width + 0.5 + 1e-9)
            return steps == jump, steps < jump
        shape = self.period * self.full_wear**2 / self.wear_sd**2
        scale = mean * self.wear_sd**2 / self.full_wear**2
        edges = np.append(0, steps + 0.5) * width
        below = stats.gamma.cdf(edges, shape, scale=scale)
        above = stats.gamma.sf(edges, shape, scale=scale)
        # Differencing the nearer tail keeps tiny probabilities accurate.
        return np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), above[1:]


class _ProductionOptions:
    """Every choice of rates at all levels: one cost and one row of probabilities each."""

    def __init__(self, model, production):
        self.costs, self.rows = [], []
        for levels in model.all_levels:
            if model.name == "parallel":
                choices = [full_rate(levels)]
            elif production is not None:
                choices = [production(levels)]
            else:
                grid = model.rate_grid()
                choices = product(*([0.0] if level == model.failed else grid for level in levels))
            costs, rows = zip(*(model.produce(levels, rates) for rates in choices), strict=True)
            self.costs.append(np.array(costs))
            self.rows.append(np.array(rows, dtype=float))

    def best(self, next_values):
        """At all levels, the least cost plus expected next value, and the choice that gives it."""
        totals = [c + rows @ next_values for c, rows in zip(self.costs, self.rows, strict=True)]
        choices = [total.argmin() for total in totals]
        return np.array([total[i] for total, i in zip(totals, choices, strict=True)]), choices


def _optimal_average(model, options):
    """Policy iteration that stops only on a proof.

    For any values h, no policy averages less than the least entry of Th - h. On a set of states
    that it never leaves, the policy greedy for h averages at most the largest entry there. Any set
    that can follow a renewal of all units will do: renewing and trying again gets there in the
    end, however unlikely each try is.
    """
    size, count = len(model.all_levels), len(model.states)
    actions = list(product([False, True], product([False, True], repeat=model.units)))
    moves = [
        [
            (cost, countdown, model.position[levels])
            for cost, countdown, levels in dict.fromkeys(
                model.maintain(*state, *action) for action in actions
            )
        ]
        for state in model.states
    ]
    possible = np.zeros((count, model.planning + 1, size), dtype=bool)
    supports = [rows.any(axis=0) for rows in options.rows]
    for state, choices in enumerate(moves):
        for _, countdown, after in choices:
            possible[state, countdown] |= supports[after]
    possible = possible.reshape(count, count)
    reachable = _reachable(possible, 0)
    follows_renewal = np.isin(reachable, _reachable(possible, supports[0].argmax()))
    # Rounding in Th - h grows with the largest cost, and no bracket can be narrower than that.
    largest = max(*(move[0] for choices in moves for move in choices), *map(max, options.costs))
    tolerance = 1e-10 + 1e-14 * largest

    values = np.zeros(count)
    for iteration in range(MAX_ITERATIONS):
        best = [options.best(part) for part in values.reshape(-1, size)]
        costs = np.zeros(count)
        transitions = np.zeros((count, model.planning + 1, size))
        for state in reachable:
            cost, countdown, after = min(moves[state], key=lambda m: m[0] + best[m[1]][0][m[2]])
            choice = best[countdown][1][after]
            costs[state] = cost + options.costs[after][choice]
            transitions[state, countdown] = options.rows[after][choice]
        costs = costs[reachable]
        transitions = transitions.reshape(count, count)[np.ix_(reachable, reachable)]
        gains = costs + transitions @ values[reachable] - values[reachable]
        best_state = np.where(follows_renewal, values[reachable], np.inf).argmin()
        lower, upper = gains.min(), gains[_reachable(transitions > 0, best_state)].max()
        if upper - lower <= tolerance:
            return float(long_run_shares(transitions, best_state) @ costs)
        # A discount keeps the equations of a multichain policy solvable. It applies only to the
        # correction of the values, so it biases nothing.
        discount = max(10.0 ** -(2 + iteration / 2), 1e-14)
        equations = (1 + discount) * np.eye(len(reachable)) - transitions
        # The best state keeps the value 0, so that values are small, and precise, where it matters.
        # Its column solves for the average instead.
        equations[:, best_state] = 1
        correction = np.linalg.solve(equations, gains - gains[best_state])
        correction[best_state] = 0
        values[reachable] = values[reachable] - values[reachable[best_state]] + correction
    raise RuntimeError(f"No proof: the optimum per period is in [{lower}, {upper}].")


def _policy_chain(model, policy, age=0, states=None):
    """A policy's cost in each state, and its transition matrix."""
    states = states or model.states
    count, size = len(states), len(model.all_levels)
    levels = np.array([levels for _, levels in states])
    wear = levels * float(model.failure_level) / model.failed
    wear[levels == model.failed] = model.failure_level
    countdowns = np.array([countdown for countdown, _ in states])
    decisions = policy(States(wear, countdowns, np.full(count, age)))

    def expand(part, columns):
        part = np.asarray(part)
        return np.broadcast_to(part[:, None] if part.ndim == 1 else part, (count, columns))

    rates = expand(decisions.rates, model.units).clip(0, 1)
    schedule = expand(decisions.schedule, 1)[:, 0].astype(bool)
    chosen = expand(decisions.maintain, model.units).astype(bool)
    costs = np.zeros(count)
    transitions = np.zeros((count, count), dtype=np.longdouble)
    in_blocks = getattr(policy, "block_length", None)
    for index, state in enumerate(states):
        cost, countdown, after = (
            (0.0, *state) if in_blocks else model.maintain(*state, schedule[index], chosen[index])
        )
        output_cost, row = model.produce(after, rates[index])
        costs[index] = cost + output_cost
        transitions[index, countdown * size : (countdown + 1) * size] = row
    return costs, transitions


def _total_until_maintenance(model, policy, periods):
    """The expected cost of running one new unit for some periods and then maintaining it."""
    no_visit_pending = model.states[: len(model.all_levels)]
    values = model.final_costs()
    for age in reversed(range(periods)):
        costs, transitions = _policy_chain(model, policy, age, no_visit_pending)
        values = costs + transitions @ values
    return float(values[0])


def _reachable(possible, start):
    """The states that can follow `start`, which is listed first."""
    return csgraph.breadth_first_order(csr_array(possible), start, return_predecessors=False)


def long_run_shares(transitions, start=0):
    """The long-run share of time in each state of a Markov chain, from `start`.

    Nothing is subtracted, so an escape probability of 1e-30 counts in full.
    """
    reachable = _reachable(transitions > 0, start)
    chain = transitions[np.ix_(reachable, reachable)].astype(np.longdouble)
    _, labels = csgraph.connected_components(csr_array(chain > 0), connection="strong")
    leaves = ((chain > 0) & (labels[:, None] != labels)).any(axis=1)
    transient = np.isin(labels, labels[leaves])

    # Bypassing every transient state leaves the probability of entering at each recurrent one.
    entry = np.zeros(len(chain), dtype=np.longdouble)
    entry[0] = 1
    for state in np.flatnonzero(transient):
        chain[state, state] = 0
        onward = chain[state] / chain[state].sum()
        chain[state] = 0
        sources = np.flatnonzero(chain[:, state])
        chain[sources] += np.outer(chain[sources, state], onward)
        entry += entry[state] * onward
        chain[:, state] = entry[state] = 0

    shares = np.zeros(len(transitions))
    for label in np.unique(labels[~transient]):
        members = np.flatnonzero(labels == label)
        stationary = _stationary(chain[np.ix_(members, members)])
        shares[reachable[members]] = entry[members].sum() * stationary
    return shares


def _stationary(chain):
    """The Grassmann-Taksar-Heyman elimination for an irreducible chain, which it overwrites."""
    for last in range(len(chain) - 1, 0, -1):
        chain[:last, last] /= chain[last, :last].sum()
        chain[:last, :last] += np.outer(chain[:last, last], chain[last, :last])
    weights = np.ones(len(chain), dtype=chain.dtype)
    for state in range(1, len(chain)):
        weights[state] = weights[:state] @ chain[:state, state]
    return weights / weights.sum()
