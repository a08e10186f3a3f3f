"""A slow, plain solver for small instances, against which the real one is tested.

It shares no code with the product: it reads a problem's public parameters, lists every state
without using symmetry, and writes out every transition probability. A state is
(countdown, levels), or (countdown, levels, phase) if demand has several values: the phase is the
position in their list. Costs inside this module are per period.
"""

import math
from functools import cache, partial, reduce
from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy import integrate, special, stats
from scipy.sparse import csgraph, csr_array

from cbmp_gym import States

TARGET_TOLERANCE_PER_CAPACITY = 1e-7
MAX_ITERATIONS = 200
MAX_SWEEPS = 100_000
DEFAULTS = {
    "units": 1,
    "period": 1.0,
    "planning_time": 0,
    "capacity": 1.0,
    "crew": None,
    "rounding": "nearest",
    "demand": [1.0],
    "demand_transitions": None,
    "wear_curve": [1.0, 1.0],
    "wear_matrix": None,
    "shortage_before_repair": False,
}
PER_UNIT = (
    *("idle_wear", "full_wear", "wear_sd", "wear_exponent", "wear_curve", "wear_matrix"),
    *("wear_rate", "capacity", "preventive_cost", "corrective_cost", "failure_level"),
)


def optimal_cost(problem, production=None):
    """The least expected total (`single-unit`) or long-run average cost, from the new state.

    `production` maps the levels after maintenance to the rates. If it is given, only maintenance
    is optimised. If demand has several values, it gets the phase as a second argument.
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
        return float(_totals_until_maintenance(model, policy, model.periods(model.horizon))[0])
    if block := getattr(policy, "block_length", None):
        starts = long_run_shares(np.linalg.matrix_power(model.demand_moves, block))
        totals = _totals_until_maintenance(model, policy, block)
        return float(starts @ totals) / (block * model.period)
    costs, transitions = _policy_chain(model, policy)
    return float(long_run_shares(transitions) @ costs / model.period)


def policy_occupancy(problem, policy):
    """For every state, the long-run share of periods that start there."""
    model = _Model(problem)
    if model.name == "single-unit" or getattr(policy, "block_length", None):
        raise ValueError("Occupancy is defined for policies that do not depend on age.")
    _, transitions = _policy_chain(model, policy)
    return dict(zip(model.states, map(float, long_run_shares(transitions)), strict=True))


def full_rate(levels, phase=0):
    """The `production` of condition-based maintenance."""
    return (1.0,) * len(levels)


def equal_load(problem):
    """The `production` that runs all working units at the lowest common rate that suffices."""
    model = _Model(problem)

    def production(levels, phase=0):
        enough = model.target * model.demand[phase] - model.target_tolerance
        capacity = model.working_capacity(levels)
        rate = next((rate for rate in model.rate_grid() if rate * capacity >= enough), 1.0)
        return tuple(rate if level < model.failed else 0.0 for level in levels)

    return production


def unit_parameters(problem):
    """For each unit, its own value of every parameter that may differ between units."""
    parameters = {**DEFAULTS, **problem.parameters}
    shared_depth = {"wear_curve": 1, "wear_matrix": 2 if problem.name == "parallel" else 3}
    return [
        {
            name: value[unit] if _depth(value) > shared_depth.get(name, 0) else value
            for name, value in parameters.items()
            if name in PER_UNIT
        }
        for unit in range(parameters["units"])
    ]


def _depth(value):
    return 1 + _depth(value[0]) if isinstance(value, list | tuple) else 0


class _Model(SimpleNamespace):
    """The rules of one period. The problem's parameters are attributes; a unit's are in `each`."""

    def __init__(self, problem):
        super().__init__(**{**DEFAULTS, **problem.parameters})
        self.name = problem.name
        self.each = [SimpleNamespace(**own) for own in unit_parameters(problem)]
        self.failed = self.failure_level if self.name == "parallel" else self.levels
        self.planning = self.periods(self.planning_time)
        self.target_tolerance = TARGET_TOLERANCE_PER_CAPACITY * sum(u.capacity for u in self.each)
        self.phases = len(self.demand)
        in_order = np.roll(np.eye(self.phases), 1, axis=1)
        self.demand_moves = np.array(self.demand_transitions or in_order, dtype=np.longdouble)
        self.all_levels = list(product(range(self.failed + 1), repeat=self.units))
        self.position = {levels: index for index, levels in enumerate(self.all_levels)}
        # A situation is a state without its countdown.
        self.situations = list(product(self.all_levels, *[range(self.phases)] * (self.phases > 1)))
        self.states = [(c, *rest) for c in range(self.planning + 1) for rest in self.situations]
        self._wear_matrices = {}

    def situation(self, levels, phase=0):
        return self.position[levels] * self.phases + phase

    def periods(self, duration):
        return round(duration / self.period)

    def working(self, levels):
        return self.units - levels.count(self.failed)

    def working_capacity(self, levels):
        units = zip(self.each, levels, strict=True)
        return math.fsum(own.capacity for own, level in units if level < self.failed)

    def rate_grid(self):
        return [step / self.rate_steps for step in range(self.rate_steps + 1)]

    def repair_cost(self, level, unit=0):
        own = self.each[unit]
        return own.corrective_cost if level == self.failed else own.preventive_cost

    def final_costs(self):
        return np.array([self.repair_cost(level) for (level,), *_ in self.situations])

    def maintain(self, countdown, levels, schedule, chosen, phase=0):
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
            if visit and self.shortage_before_repair:
                found = min(self.working_capacity(levels), self.target * self.demand[phase])
                cost += self._output_cost(found, phase) * self.period
            next_countdown = self.planning if scheduled else max(countdown - 1, 0)
        asked = [unit for unit in range(self.units) if visit and chosen[unit]]
        # All units have as many levels, so a level is a share of the failure level.
        most_worn_first = sorted(asked, key=lambda unit: (-levels[unit], unit))
        after = list(levels)
        for unit in sorted(most_worn_first[: self.crew]):
            cost += self.repair_cost(levels[unit], unit)
            after[unit] = 0
        return cost, next_countdown, tuple(after)

    def produce(self, levels, rates, phase=0):
        """The second half: its cost, and the probability of each entry of `situations` next."""
        rates = [
            0.0 if level == self.failed else float(rate)
            for level, rate in zip(levels, rates, strict=True)
        ]
        loads = [max(self.working(levels), 1)] * self.units if self.name == "parallel" else rates
        rows = [self._wear_matrix(unit, load)[levels[unit]] for unit, load in enumerate(loads)]
        joint = reduce(np.multiply.outer, [*rows, self.demand_moves[phase]]).ravel()
        total = math.fsum(own.capacity * rate for own, rate in zip(self.each, rates, strict=True))
        return self._output_cost(total, phase) * self.period, joint

    def _output_cost(self, total, phase):
        if self.name == "parallel":
            return 0.0
        if self.name in ("single-unit", "cbmp"):
            return (1 - total) * self.revenue * self.demand[phase]
        target = self.target * self.demand[phase]
        if abs(total - target) <= self.target_tolerance:
            return 0.0
        if total < target:
            return self.shortage_penalty + self.shortage_cost * (target - total)
        return -self.surplus_bonus * (total - target)

    def _wear_matrix(self, unit, load):
        """One unit's transitions, given its rate or, in `parallel`, how many units work."""
        if (unit, load) not in self._wear_matrices:
            build = self._matrix_of_law if self.wear_matrix is None else self._given_matrix
            self._wear_matrices[unit, load] = build(self.each[unit], load)
        return self._wear_matrices[unit, load]

    def _given_matrix(self, own, load):
        given = np.array(own.wear_matrix, dtype=np.longdouble)
        if self.name == "parallel":
            return given
        step = load * self.rate_steps
        # Rounding must not mix in a neighbour: even 1e-16 would open a closed class.
        if abs(step - round(step)) < 1e-9:
            return given[round(step)]
        below = math.floor(step)
        return (below + 1 - step) * given[below] + (step - below) * given[below + 1]

    def _matrix_of_law(self, own, load):
        law = self._count_law if self.name == "parallel" else self._gamma_law
        increments = cache(partial(law, own, load, np.arange(self.failed)))
        knots = np.linspace(0, self.failed, len(own.wear_curve))
        multipliers = np.exp(np.interp(range(self.failed), knots, np.log(own.wear_curve)))
        # The wide exponent keeps products of tiny probabilities from vanishing.
        matrix = np.zeros((self.failed + 1, self.failed + 1), dtype=np.longdouble)
        for level, multiplier in enumerate(multipliers):
            exactly, more_than = increments(multiplier)
            room = self.failed - level
            matrix[level, level:] = [*exactly[:room], more_than[room - 1]]
        matrix[self.failed, self.failed] = 1
        return matrix

    def _count_law(self, own, working, steps, multiplier):
        mean = multiplier * own.wear_rate * working**-self.load_sharing
        if self.trials is None:
            return stats.poisson.pmf(steps, mean), stats.poisson.sf(steps, mean)
        binomial = (self.trials, mean / self.trials)
        return stats.binom.pmf(steps, *binomial), stats.binom.sf(steps, *binomial)

    def _gamma_law(self, own, rate, steps, multiplier):
        width = own.failure_level / self.levels
        mean = own.idle_wear + (own.full_wear - own.idle_wear) * rate**own.wear_exponent
        mean *= multiplier
        if self.rounding == "mean":
            shape = self.period * (own.full_wear / own.wear_sd) ** 2 if own.wear_sd else np.inf
            return _keeping_the_mean(mean * self.period / width, shape, steps)
        if own.wear_sd == 0 or mean == 0:
            jump = math.floor(mean * self.period / width + 0.5 + 1e-9)
            return steps == jump, steps < jump
        shape = self.period * own.full_wear**2 / own.wear_sd**2
        scale = mean * own.wear_sd**2 / own.full_wear**2
        edges = np.append(0, steps + 0.5) * width
        below = stats.gamma.cdf(edges, shape, scale=scale)
        above = stats.gamma.sf(edges, shape, scale=scale)
        # Differencing the nearer tail keeps tiny probabilities accurate.
        return np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), above[1:]


def _keeping_the_mean(mean, shape, steps):
    """X plus a uniform draw, rounded down, exceeds k by the mean of P(X > t) from k to k + 1."""
    if shape == np.inf or mean == 0:
        above = (round(mean, 9) if abs(mean - round(mean)) < 1e-9 else mean) - steps
        above = above.clip(0, 1)
        return -np.diff(above, prepend=1), above

    def average(law, k):
        return integrate.quad(lambda t: law(shape, t * shape / mean), k, k + 1, (), 1, 0, 1e-12)[0]

    below = np.array([0] + [average(special.gammainc, k) for k in steps])
    above = np.array([1] + [average(special.gammaincc, k) for k in steps])
    return np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), above[1:]


class _ProductionOptions:
    """Every choice of rates in each situation: one cost and one row of probabilities each."""

    def __init__(self, model, production):
        self.costs, self.rows = [], []
        for levels, *phase in model.situations:
            if model.name == "parallel":
                choices = [full_rate(levels)]
            elif production is not None:
                choices = [production(levels, *phase)]
            else:
                grid = model.rate_grid()
                choices = product(*([0.0] if level == model.failed else grid for level in levels))
            outcomes = (model.produce(levels, rates, *phase) for rates in choices)
            costs, rows = zip(*outcomes, strict=True)
            self.costs.append(np.array(costs))
            self.rows.append(np.array(rows, dtype=float))
        self.supports = [rows.any(axis=0) for rows in self.rows]

    def best(self, next_values):
        """In each situation, the least cost plus expected next value, and its choice."""
        totals = [c + rows @ next_values for c, rows in zip(self.costs, self.rows, strict=True)]
        choices = [total.argmin() for total in totals]
        return np.array([total[i] for total, i in zip(totals, choices, strict=True)]), choices


def _optimal_average(model, options):
    """The least average cost per period. A move is (cost, next countdown, situation afterwards)."""
    subsets = product([False, True], repeat=model.units)
    allowed = [chosen for chosen in subsets if sum(chosen) <= (model.crew or model.units)]
    actions = list(product([False, True], allowed))
    moves = {
        state: [
            (cost, next_countdown, model.situation(after, *phase))
            for cost, next_countdown, after in dict.fromkeys(
                model.maintain(countdown, levels, *action, *phase) for action in actions
            )
        ]
        for state, (countdown, levels, *phase) in enumerate(model.states)
    }
    # Renewing all units forgets the past, and so does renewing them in turn at rates of one's own
    # choice. With a crew and a rule for the rates, there may be no way back.
    if model.crew and all(len(costs) == 1 for costs in options.costs):
        return _average_with_no_way_back(model, options, moves)
    return _common_average(model, options, moves, start=0)


def _possible(model, options, moves):
    """Whether one state can follow another under any of these moves."""
    count = len(model.states)
    possible = np.zeros((count, model.planning + 1, len(model.situations)), dtype=bool)
    for state, choices in moves.items():
        for _, countdown, after in choices:
            possible[state, countdown] |= options.supports[after]
    return possible.reshape(count, count)


def _average_with_no_way_back(model, options, moves):
    """The optimum if luck decides which averages stay within reach. The rates must be given.

    Every policy ends in a set of states that it can stay in and move about in freely. Each largest
    such set has one optimal average. Where to settle is then bracketed from both sides.
    """
    possible = _possible(model, options, moves)
    moves = {state: moves[state] for state in _reachable(possible, 0)}

    def stays(state, move):
        following = labels.reshape(model.planning + 1, -1)[move[1], options.supports[move[2]]]
        return (following == labels[state]).all()

    inner, previous = moves, None
    while inner != previous:
        labels, _ = _classes(_possible(model, options, inner))
        previous, inner = inner, {s: [m for m in inner[s] if stays(s, m)] for s in inner}
    starts = {labels[state]: state for state in inner if inner[state]}
    settled = np.full(labels.max() + 1, np.inf)
    for label, start in starts.items():
        settled[label] = _common_average(model, options, inner, start)

    exits = [(labels[s], *m[1:]) for s in moves for m in moves[s] if m not in inner[s]]
    sources, countdowns, afters = np.array(exits, dtype=int).reshape(-1, 3).T
    rows = np.concatenate(options.rows)
    # Moving at random ends in a set that has no exit.
    closed = [label for label in starts if label not in sources]
    bounds = np.tile([settled.min(), settled[closed].max()], (len(settled), 1))
    tolerance = 1e-10 + 1e-12 * np.abs(bounds).max()
    for _ in range(MAX_SWEEPS):
        lower, upper = bounds[labels[0]]
        if upper - lower <= tolerance:
            return float(upper)
        expected = rows @ bounds[labels].reshape(model.planning + 1, -1, 2)
        bounds[sources] = settled[sources, None]
        bounds[closed] = settled[closed, None]
        np.minimum.at(bounds, sources, expected[countdowns, afters])
    raise RuntimeError(f"No proof: the optimum per period is in [{lower}, {upper}].")


def _common_average(model, options, moves, start):
    """Policy iteration that stops only on a proof.

    For any values h, no policy averages less than the least entry of Th - h. On a set of states
    that it never leaves, the policy greedy for h averages at most the largest entry there. Any set
    that can be reached from every state will do: trying again gets there in the end, however
    unlikely each try is.
    """
    size, count = len(model.situations), len(model.states)
    possible = _possible(model, options, moves)
    reachable = _reachable(possible, start)
    labels, transient = _classes(possible[np.ix_(reachable, reachable)])
    if len(set(labels[~transient])) > 1:
        raise RuntimeError("No proof: no state can be reached from every other.")
    # Rounding in Th - h grows with the largest cost, and no bracket can be narrower than that.
    largest = max(*(move[0] for each in moves.values() for move in each), *map(max, options.costs))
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
        best_state = np.where(transient, np.inf, values[reachable]).argmin()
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
    count, size = len(states), len(model.situations)
    countdowns, all_levels, *phases = map(np.array, zip(*states, strict=True))
    failure_levels = np.array([own.failure_level for own in model.each], dtype=float)
    wear = all_levels * failure_levels / model.failed
    wear = np.where(all_levels == model.failed, failure_levels, wear)
    demand = {"demand": phases[0]} if phases else {}
    decisions = policy(States(wear, countdowns, np.full(count, age), **demand))

    def expand(part, columns):
        part = np.asarray(part)
        return np.broadcast_to(part[:, None] if part.ndim == 1 else part, (count, columns))

    rates = expand(decisions.rates, model.units).clip(0, 1)
    schedule = expand(decisions.schedule, 1)[:, 0].astype(bool)
    chosen = expand(decisions.maintain, model.units).astype(bool)
    costs = np.zeros(count)
    transitions = np.zeros((count, count), dtype=np.longdouble)
    in_blocks = getattr(policy, "block_length", None)
    for index, (countdown, levels, *phase) in enumerate(states):
        cost = 0.0
        if not in_blocks:
            action = (schedule[index], chosen[index])
            cost, countdown, levels = model.maintain(countdown, levels, *action, *phase)
        output_cost, row = model.produce(levels, rates[index], *phase)
        costs[index] = cost + output_cost
        transitions[index, countdown * size : (countdown + 1) * size] = row
    return costs, transitions


def _totals_until_maintenance(model, policy, periods):
    """By first phase, the expected cost of running one new unit and then maintaining it."""
    no_visit_pending = model.states[: len(model.situations)]
    values = model.final_costs()
    for age in reversed(range(periods)):
        costs, transitions = _policy_chain(model, policy, age, no_visit_pending)
        values = costs + transitions @ values
    return values[: model.phases].astype(float)


def _reachable(possible, start):
    """The states that can follow `start`, which is listed first."""
    return csgraph.breadth_first_order(csr_array(possible), start, return_predecessors=False)


def _classes(possible):
    """Each state's communicating class, and whether that class can be left."""
    _, labels = csgraph.connected_components(csr_array(possible), connection="strong")
    leaves = (possible & (labels[:, None] != labels)).any(axis=1)
    return labels, np.isin(labels, labels[leaves])


def long_run_shares(transitions, start=0):
    """The long-run share of time in each state of a Markov chain, from `start`.

    Nothing is subtracted, so an escape probability of 1e-30 counts in full.
    """
    reachable = _reachable(transitions > 0, start)
    chain = transitions[np.ix_(reachable, reachable)].astype(np.longdouble)
    labels, transient = _classes(chain > 0)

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
