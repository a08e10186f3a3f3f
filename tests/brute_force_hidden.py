"""Hidden wear by brute force: `inspected`, and the gamma models with `reading_sd`.

Like `brute_force`, it shares no code with the product. Beliefs are over the joint levels of all
units, so nothing here relies on their independence. Readings are whole numbers: a level in the
gamma models, and in `inspected` a column of the reading matrix, or -1 for none.
"""

import math
from functools import cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats

import brute_force
from cbmp_gym import States

NOTHING, REPLACE, INSPECT = range(3)
# An average cost is approached by discounting this little. Its proofs do not rest on that.
NEARLY_ONE = 1 - 1e-7


def optimal_interval(problem, effort=1.0):
    """Bounds on the least cost of any policy that acts on the readings so far.

    The lower one is the optimum when every belief is split into a mixture of finitely many, and
    the operator is told which holds. The upper one is the cost of a set of conditional plans.
    `effort` scales the number of beliefs, which decides only how close the two are.
    """
    model = _hidden(problem).process()
    effects, size, readings = model.readings.shape
    most = effort * min(90, 3e3 / math.sqrt(effects * readings * size) + 4)
    points = np.vstack([np.eye(size), model.start])
    gains, plans = np.zeros(len(points)), np.zeros((len(model.costs), 1, size))
    lower, upper = -np.inf, np.inf
    for share in (0.1, 0.15, 0.2, 0.25, 0.3, 0):
        following = model.following(points)
        weights = _split(following, points, gains)
        bound, visits = _told_more(model, points, weights.sum(axis=2))
        cost, plans = _planned(model, points, plans, 10 if share else 50)
        lower, upper = max(lower, bound), min(upper, cost)
        if upper - lower <= 1e-6 * abs(upper) or not share:
            break
        # What a split gives away: how much the plans would gain, if they were told as much.
        worth = _worth(plans, following)
        told = np.einsum("eprq,vq->vepr", weights, _worth(plans, points))
        doubt = (visits[..., None] * (worth - told)).sum(axis=0)
        points = _with_more(points, following, doubt, math.ceil(share * most))
        worth = _worth(plans, points).sum(axis=0)
        gains = worth - points @ worth[:size]
    return float(lower / model.period), float(upper / model.period)


def policy_cost(problem, policy):
    """The exact cost of a policy that acts on the latest readings alone.

    It sees the period's number in `inspected` and `single-unit`, and otherwise an age of 0.
    """
    return _hidden(problem).policy_cost(policy)


def early_cost(problem, policy, periods):
    """The expected total of such a policy's first periods, in a gamma model with no horizon."""
    model = _Gauged(problem)
    first_costs, first = model.chain(policy, 0, exact=True)
    costs, transitions = model.chain(policy, 0)
    values = np.zeros(len(costs))
    for _ in range(periods - 1):
        values = costs + transitions @ values
    return float(first_costs[0] + first[0] @ values)


def has_several_long_runs(problem, policy):
    """Whether such a policy can end up in more than one closed class, in an average-cost model."""
    if problem.name in ("inspected", "single-unit"):
        return False
    labels, transient = brute_force._classes(_Gauged(problem).chain(policy, 0)[1] > 0)
    return len(set(labels[~transient])) > 1


def fully_observed_cost(problem):
    """The optimum if every level were seen at the start of every period, the first included."""
    if problem.name != "inspected":
        return brute_force.optimal_cost(problem)
    model = _Inspected(problem)
    values = np.zeros(len(model.start))
    for _ in range(model.periods):
        values = (model.costs + model.discount * model.moves @ values).min(axis=0)
    return float(model.start @ values)


def do_nothing_cost(problem):
    """The cost in `inspected` of never replacing or inspecting."""
    model = _Inspected(problem)
    equations = np.eye(len(model.start)) - model.discount * model.moves[0]
    return float(model.start @ np.linalg.solve(equations, model.costs[0]))


def reading_probabilities(problem):
    """For each unit, the chances [level, reading]. In the gamma models the last is failure."""
    return _hidden(problem).gauges


class Filter:
    """Bayes' rule on the joint levels, from the start of a run."""

    def __init__(self, problem):
        self.model = _hidden(problem)
        self.joint = self.model.start

    def maintained(self, countdown, readings, schedule, asked):
        """In a gamma model, the units that a decision has maintained in this period."""
        rules, chosen = self.model.rules, self.model.within_crew(readings, asked)
        *_, after = rules.maintain(countdown, rules.all_levels[-1], schedule, chosen)
        return [level == 0 for level in after]

    def predict(self, action):
        """The chances of the next joint levels.

        In `inspected` an action has one entry for each unit. In the gamma models it is a pair:
        which units were maintained, and the rates.
        """
        return self.joint @ self.model.move(action)

    def update(self, action, readings):
        """Take in one period, and return the chance that its readings had."""
        likelihoods = [
            np.ones(len(gauge)) if reading < 0 else gauge[:, reading]
            for gauge, reading in zip(self.model.gauges, readings, strict=True)
        ]
        joint = self.predict(action) * reduce(np.kron, likelihoods)
        self.joint = joint / joint.sum()
        return joint.sum()

    @property
    def marginals(self):
        """[unit, level]."""
        units = range(len(self.model.gauges))
        joint = self.joint.reshape([len(gauge) for gauge in self.model.gauges])
        return np.array([joint.sum(axis=tuple(set(units) - {unit})) for unit in units])


class _Process(NamedTuple):
    """A partially observed decision process.

    A *view* is what is always known: the countdown or the time, and the phase of demand. A run
    starts in view 0. An *effect* is what a decision does to the levels and shows of them.
    """

    start: np.ndarray  # [joint level]
    moves: np.ndarray  # [effect, joint level, next joint level]
    readings: np.ndarray  # [effect, next joint level, joint reading]
    costs: np.ndarray  # [view, option, joint level]
    effects: np.ndarray  # [view, option]
    onward: np.ndarray  # [view, option, next view], all 0 at a horizon
    discount: float
    average: bool = False
    period: float = 1.0

    def following(self, beliefs):
        """The next beliefs times their chances: [effect, belief, joint reading, joint level]."""
        return (beliefs @ self.moves)[:, :, None] * self.readings.swapaxes(1, 2)[:, None]


def _hidden(problem):
    return _Inspected(problem) if problem.name == "inspected" else _Gauged(problem)


def _per_unit(part, count, units):
    part = np.asarray(part)
    return np.broadcast_to(part[:, None] if part.ndim == 1 else part, (count, units))


class _Inspected:
    def __init__(self, problem):
        given = problem.parameters
        self.units, self.discount = given["units"], given["discount"]
        self.periods = 1 + (math.ceil(math.log(1e-15, self.discount)) if self.discount else 0)

        def each(name, depth=0):
            value = np.array(given[name], dtype=float)
            return np.broadcast_to(value, (self.units, *value.shape[value.ndim - depth :]))

        self.gauges, wear = each("reading_matrix", 2), each("wear_matrix", 2)
        size = wear.shape[-1]
        self.start = reduce(np.kron, each("start", 1))
        self.actions = list(product(range(3), repeat=self.units))
        levels = np.array(list(product(range(size), repeat=self.units)))
        down = (levels < size - 1).sum(axis=1) < given["required"]
        prices = np.array([np.zeros(self.units), each("replacement_cost"), each("inspection_cost")])
        renewed = [
            (success * np.eye(size)[0] + (1 - success) * np.eye(size)) @ matrix
            for success, matrix in zip(each("repair_success"), wear, strict=True)
        ]
        costs, moves = [], []
        for action in self.actions:
            paid = prices[action, range(self.units)].sum() + given["setup_cost"] * any(action)
            costs.append(paid + given["downtime_penalty"] * down)
            own = [renewed[u] if a == REPLACE else wear[u] for u, a in enumerate(action)]
            moves.append(reduce(np.kron, own))
        self.costs, self.moves = np.array(costs), np.array(moves)

    def move(self, action):
        return self.moves[self.actions.index(tuple(action))]

    def shown(self):
        """[action, joint level, joint reading], where each unit's first reading is none."""

        def own(gauge, entry):
            looks = entry == INSPECT
            return np.column_stack([np.full(len(gauge), 1.0 - looks), gauge * looks])

        return np.array([reduce(np.kron, map(own, self.gauges, each)) for each in self.actions])

    def process(self):
        count, width = len(self.actions), self.gauges.shape[-1] ** self.units
        readings = np.zeros((count, len(self.start), width))
        for packed, shown in zip(readings, self.shown(), strict=True):
            possible = shown[:, shown.any(axis=0)]
            packed[:, : possible.shape[1]] = possible
        options = self.costs[None], np.arange(count)[None], np.ones((1, count, 1))
        return _Process(self.start, self.moves, readings, *options, self.discount)

    def policy_cost(self, policy):
        seen = np.array(list(product(range(-1, self.gauges.shape[-1]), repeat=self.units)), float)
        count, shown = len(seen), self.shown()
        probabilities = np.outer(np.eye(count)[0], self.start)
        total = 0.0
        for age in range(self.periods):
            decisions = policy(States(seen.copy(), np.zeros(count, int), np.full(count, age)))
            replace = _per_unit(decisions.maintain, count, self.units).astype(bool)
            inspect = _per_unit(decisions.inspect, count, self.units).astype(bool)
            assert not (replace & inspect).any()
            chosen = np.ravel_multi_index((replace + 2 * inspect).T, [3] * self.units)
            by_action = np.eye(len(self.actions))[chosen].T @ probabilities
            total += self.discount**age * (by_action * self.costs).sum()
            worn = np.einsum("ax,axy->ay", by_action, self.moves)
            probabilities = np.einsum("ay,ayr->ry", worn, shown)
        return float(total)


class _Gauged:
    def __init__(self, problem):
        self.rules = rules = brute_force._Model(problem)
        deviations = np.broadcast_to(problem.parameters.get("reading_sd", 0.0), rules.units)
        self.failure_levels = np.array([own.failure_level for own in rules.each], dtype=float)
        self.gauges = [self._gauge(sd) for sd in deviations * rules.failed / self.failure_levels]
        self.start = np.eye(len(rules.all_levels))[0]
        self.horizon = rules.periods(rules.horizon) if rules.name == "single-unit" else None
        self.produce = cache(rules.produce)

    def _gauge(self, deviation):
        levels = self.rules.failed
        gauge = np.eye(levels + 1)
        if deviation:
            edges = np.array([-np.inf, *np.arange(levels - 1) + 0.5, np.inf])
            scores = (edges - np.arange(levels)[:, None]) / deviation
            below, above = stats.norm.cdf(scores), stats.norm.sf(scores)
            gauge[:-1, :-1] = np.where(scores[:, 1:] < 0, np.diff(below), -np.diff(above))
        return gauge

    def move(self, action):
        maintained, rates = action
        rows = [
            self.produce(tuple(np.where(maintained, 0, levels).tolist()), tuple(rates), 0)[1]
            for levels in self.rules.all_levels
        ]
        return np.array(rows, dtype=float).reshape(len(rows), len(rows), -1).sum(axis=2)

    def within_crew(self, readings, asked):
        queue = sorted(np.flatnonzero(asked), key=lambda unit: -readings[unit])
        return [unit in queue[: self.rules.crew] for unit in range(self.rules.units)]

    def _options(self, countdown, phase):
        """Each distinct decision's costs by joint level, its effect, and the next countdown."""
        rules, found = self.rules, {}
        subsets = product([False, True], repeat=rules.units)
        allowed = [chosen for chosen in subsets if sum(chosen) <= (rules.crew or rules.units)]
        for action in product([False, True], allowed):
            outcomes = [rules.maintain(countdown, x, *action, phase) for x in rules.all_levels]
            _, onward, of_all_failed = outcomes[-1]
            maintained = tuple(level == 0 for level in of_all_failed)
            for rates in product(rules.rate_grid(), repeat=rules.units):
                costs = [cost + self.produce(x, rates, phase)[0] for cost, _, x in outcomes]
                found[tuple(costs), (maintained, rates), onward] = None
        return list(found)

    def process(self):
        rules, timed = self.rules, self.horizon is not None
        clocks = self.horizon + 1 if timed else rules.planning + 1
        views, effects = [], {}
        for clock, phase in product(range(clocks), range(rules.phases)):
            options = []
            for costs, effect, countdown in self._options(0 if timed else clock, phase):
                onward = np.zeros((clocks, rules.phases))
                if clock == self.horizon:
                    costs = rules.final_costs()[:: rules.phases]
                else:
                    onward[clock + 1 if timed else countdown] = rules.demand_moves[phase]
                options.append((costs, effects.setdefault(effect, len(effects)), onward.ravel()))
            views.append(options)
        most = max(map(len, views))
        padded = [options + options[:1] * (most - len(options)) for options in views]
        parts = [np.array([[option[i] for option in view] for view in padded]) for i in range(3)]
        moves = np.array([self.move(effect) for effect in effects])
        readings = np.broadcast_to(reduce(np.kron, self.gauges), moves.shape)
        ending = (1.0,) if timed else (NEARLY_ONE, True, rules.period)
        return _Process(self.start, moves, readings, *parts, *ending)

    def chain(self, policy, age, exact=False):
        """Costs and transitions over `brute_force`'s states, averaged over the readings."""
        rules = self.rules
        gauge = np.eye(len(rules.all_levels)) if exact else reduce(np.kron, self.gauges)
        count, size = len(rules.states), len(rules.situations)
        countdowns, seen, *phases = map(np.array, zip(*rules.states, strict=True))
        wear = seen * self.failure_levels / rules.failed
        wear = np.where(seen == rules.failed, self.failure_levels, wear)
        decisions = policy(States(wear, countdowns, np.full(count, age), *phases))
        rates = _per_unit(decisions.rates, count, rules.units).clip(0, 1)
        schedule = _per_unit(decisions.schedule, count, 1)[:, 0].astype(bool)
        asked = _per_unit(decisions.maintain, count, rules.units).astype(bool)
        costs = np.zeros(count)
        transitions = np.zeros((count, rules.planning + 1, size), dtype=np.longdouble)
        for index, (countdown, readings, *phase) in enumerate(rules.states):
            action = schedule[index], self.within_crew(readings, asked[index])
            probabilities = gauge[:, rules.position[readings]]
            for chance, levels in zip(probabilities, rules.all_levels, strict=True):
                if chance:
                    cost, onward, after = rules.maintain(countdown, levels, *action, *phase)
                    output_cost, row = self.produce(after, tuple(rates[index]), *phase)
                    state = countdown * size + rules.situation(levels, *phase)
                    costs[state] += chance * (cost + output_cost)
                    transitions[state, onward] += chance * row
        return costs, transitions.reshape(count, count)

    def policy_cost(self, policy):
        # The first reading is exact.
        first_costs, first = self.chain(policy, 0, exact=True)
        if self.horizon is not None:
            values = self.rules.final_costs()
            for age in range(self.horizon - 1, 0, -1):
                costs, transitions = self.chain(policy, age)
                values = costs + transitions @ values
            return float(first_costs[0] + first[0] @ values)
        costs, transitions = self.chain(policy, 0)
        from_start = np.pad(np.vstack([first[0], transitions]), ((0, 0), (1, 0)))
        return float(brute_force.long_run_shares(from_start)[1:] @ costs / self.rules.period)


def _split(beliefs, points, gains):
    """Weights that mix the points into each unnormalised belief, with as much gain as is found.

    It is the simplex method on all beliefs at once, from the certain points, which come first.
    Every step is a valid mixture, so stopping early loses only tightness.
    """
    size = points.shape[1]
    flat = beliefs.reshape(-1, size)
    possible = np.flatnonzero(flat.any(axis=1))
    amounts, basis = flat[possible], np.tile(np.arange(size), (len(possible), 1))
    active = np.arange(len(possible))
    inverse = np.tile(np.eye(size), (len(possible), 1, 1))
    # A point that allows a level which the belief rules out can have no weight.
    barred = np.where((amounts == 0) @ (points.T > 0), -np.inf, gains)
    for _ in range(3 * size):
        profit = barred[active] - (gains[basis[active]][:, None] @ inverse)[:, 0] @ points.T
        entering = profit.argmax(axis=1)
        column = (inverse @ points[entering, :, None])[..., 0]
        # A column sums to 1, unless tiny pivots have spoilt the inverse.
        going = (profit.max(axis=1) > 1e-7 * np.abs(gains).max()) & (column.sum(axis=1) > 0.5)
        active, inverse, entering, column = (x[going] for x in (active, inverse, entering, column))
        if not len(active):
            break
        rows = np.arange(len(active))
        room = np.where(column > 1e-9, amounts[active] / np.maximum(column, 1e-9), np.inf)
        leaving = room.argmin(axis=1)
        step, pivot = room[rows, leaving], inverse[rows, leaving] / column[rows, leaving, None]
        amounts[active] = np.maximum(amounts[active] - step[:, None] * column, 0)
        inverse -= column[:, :, None] * pivot[:, None]
        amounts[active, leaving], basis[active, leaving] = step, entering
        inverse[rows, leaving] = pivot
    weights = np.zeros((len(flat), len(points)))
    weights[possible[:, None], basis] = amounts
    # Rounding is mended: take no more than there is, and leave the rest to the certain points.
    weights[:, :size] = 0
    used = weights @ points
    weights *= np.divide(flat, used, np.ones_like(flat), where=used > flat + 1e-15).min(1)[:, None]
    weights[:, :size] = np.maximum(flat - weights @ points, 0)
    return weights.reshape(*beliefs.shape[:-1], -1)


def _told_more(model, points, moves):
    """A lower bound from the process on [view, point], whose moves are [effect, point, point].

    Also how often its policy enters each [view] by each [effect, point].
    """
    views, count, first = len(model.costs), len(points), points.shape[1]
    costs = model.costs @ points.T
    view, point = np.indices((views, count))

    def totals(values, discount):
        return costs + discount * np.einsum(
            "vow,vopw->vop", model.onward, (moves @ values.T)[model.effects]
        )

    choice = costs.argmin(axis=1)
    for _ in range(brute_force.MAX_ITERATIONS):
        effect, onward = model.effects[view, choice], model.onward[view, choice]
        chain = (onward[..., None] * moves[effect, point][:, :, None]).reshape(views * count, -1)
        equations = np.eye(len(chain)) - model.discount * chain
        values = np.linalg.solve(equations, costs[view, choice, point].ravel()).reshape(views, -1)
        values -= model.average * values.min()
        options = totals(values, model.discount)
        better = options.min(axis=1) < options[view, choice, point] - 1e-9 * np.abs(costs).max()
        if not better.any():
            break
        choice = np.where(better, options.argmin(axis=1), choice)

    # Whatever the values are, the least of Tv - v bounds what each period adds to them.
    least = (totals(values, 1 if model.average else model.discount).min(axis=1) - values).min()
    periods = views if model.discount == 1 else 1 / (1 - model.discount)
    bound = least if model.average else values[0, first] + periods * min(least, 0)

    # Restarting now and then keeps the early periods in sight, should the policy come to rest.
    equations = np.eye(len(chain)) - min(model.discount, 0.99) * chain
    often = np.linalg.solve(equations.T, np.eye(len(chain))[first]).reshape(views, count)
    visits = np.zeros((len(moves), count, views))
    np.add.at(visits, (effect, point), often[..., None] * onward)
    return bound, visits.transpose(2, 0, 1)


def _planned(model, points, plans, backups):
    """An upper bound, and the costs by level of a plan for each [view, point].

    A plan takes one option, and after each reading goes on with one of the plans before it.
    """
    views, size = len(model.costs), points.shape[1]
    view = np.arange(views)[:, None]
    # A plan also serves other beliefs, so it must answer the readings that its own rules out.
    points = points + 1e-7
    following = model.following(points)
    probabilities = following.sum(axis=-1)
    beliefs, which = _distinct(
        (following / np.maximum(probabilities, 1e-300)[..., None]).reshape(-1, size)
    )
    which, costs = which.reshape(probabilities.shape), model.costs @ points.T
    # Standing still now and then leaves the average in proportion, and damps cycles.
    pace = 0.8 if model.average else 1.0
    discount = 1.0 if model.average else model.discount
    plans = plans[view, (points @ plans.swapaxes(1, 2)).argmin(axis=2)]
    history = [plans]
    for _ in range(views if model.discount == 1 else backups):
        best, ahead = [], []
        for plan in plans:
            plan, _ = _distinct(plan)
            best.append(plan[(beliefs @ plan.T).argmin(axis=1)])
            ahead.append(
                (probabilities * np.einsum("bx,bx->b", best[-1], beliefs)[which]).sum(axis=2)
            )
        ahead = np.einsum("vow,wvop->vop", model.onward, np.array(ahead)[:, model.effects])
        choice = (costs + discount * ahead).argmin(axis=1)
        effect, onward = model.effects[view, choice], model.onward[view, choice]
        v, p, w = np.nonzero(onward)
        e, later = effect[v, p], np.zeros(plans.shape)
        read = np.einsum("lxr,lrx->lx", model.readings[e], np.array(best)[w[:, None], which[e, p]])
        np.add.at(later, (v, p), onward[v, p, w, None] * (model.moves[e] @ read[..., None])[..., 0])
        plans = (1 - pace) * plans + pace * (model.costs[view, choice] + discount * later)
        history.append(plans)
        if model.discount < 1 and np.ptp(plans - history[-2]) <= 1e-8 * np.abs(costs).max():
            break
    cost = (plans[0] @ model.start).min()
    if model.discount == 1:
        return cost, plans

    # If k steps add at most c to the least of the plans, at every belief, so do the next k.
    def bound(k):
        added = (plans[:, None] - history[-1 - k][:, :, None]).max(axis=3).min(axis=2).max()
        return added / (k * pace) if model.average else cost + added / (discount**-k - 1)

    steps = {1, len(history) // 4, len(history) // 2} - {0}
    return (min(map(bound, steps)) if discount else cost), plans


def _distinct(rows):
    """The rows without repeats, and where each went."""
    keys = np.round(rows @ np.cos(np.arange(rows.shape[1])), 11)
    _, first, position = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], position


def _worth(plans, beliefs):
    """By view, the cost of the best plan, bent a little so that nearer points are preferred."""
    mass = beliefs.sum(axis=-1)
    bend = 0.005 * (mass - (beliefs**2).sum(axis=-1) / np.maximum(mass, 1e-300))
    return np.array([(beliefs @ own.T).min(axis=-1) + np.ptp(own) * bend for own in plans])


def _with_more(points, following, doubt, count):
    """The points, and the next beliefs whose splits give most away."""
    beliefs, doubt = following[doubt > 0], doubt[doubt > 0]
    beliefs = beliefs / beliefs.sum(axis=1, keepdims=True)
    for _ in range(count):
        if not doubt.any():
            break
        points = np.vstack([points, beliefs[doubt.argmax()]])
        doubt = doubt * np.minimum(5 * np.abs(beliefs - points[-1]).sum(axis=1), 1)
    return points
