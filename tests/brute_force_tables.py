"""An oracle for `custom`, written from the manual alone, and random tables to try it on.

It lists every state and action. The optimum comes from linear programming, which needs no
assumption about the chain's classes.
"""

from functools import reduce
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import optimize

import cbmp_gym


def random_kind(random, size):
    rates = random.choice([1, 1, 2, 3])
    transitions = random.integers(0, 5, (rates, size, size)) * (random.random((size, size)) < 0.5)
    transitions[:, range(size), random.integers(0, size, size)] += 1
    if random.random() < 0.4:
        transitions[:, -1] = np.eye(size)[-1]
    busy = np.flatnonzero(random.random(size) < 0.2).tolist()
    free = [state for state in range(size) if state not in busy]
    repairs = [
        {"cost": random.integers(-1, 9, size).tolist(), "leads_to": random.integers(0, size, size)}
        | ({"allowed": [s for s in free if random.random() < 0.5]} if random.random() < 0.5 else {})
        for _ in range(random.integers(0, 4))
    ]
    shapes = [(), (size,), (rates, size)]
    return {
        "transitions": (transitions / transitions.sum(axis=2, keepdims=True)).tolist(),
        "running_cost": random.integers(-1, 6, shapes[random.integers(3)]).tolist(),
        "repairs": repairs,
        "busy": busy,
        "start": int(random.integers(size)),
    } | ({"output": random.integers(0, 5, shapes[random.integers(1, 3)]) / 4} if size % 2 else {})


def random_problem(seed, **fixed):
    random = np.random.default_rng(seed)
    counts = [[1], [2], [1, 1], [1, 1], [2, 1], [1, 1, 1]][random.integers(6)]
    most = {1: 7, 2: 4, 3: 3}[sum(counts)]
    kinds = [random_kind(random, random.integers(1, most + 1)) | {"count": n} for n in counts]
    options = {
        "setup_cost": 1.5,
        "planning_time": random.integers(1, 3),
        "target": 0.55 * sum(counts),
        "shortage_penalty": 4,
        "shortage_cost": 3,
        "surplus_bonus": 0.7,
        "shortage_before_repair": True,
        "crew": 1,
        "demand": [1, 0.4],
    }
    given = {name: value for name, value in options.items() if random.random() < 0.45}
    if "demand" in given and random.random() < 0.5:
        given["demand_transitions"] = [[0.7, 0.3], [0.5, 0.5]]
    return cbmp_gym.problem("custom", kinds=kinds, **given | fixed)


class Tables:
    def __init__(self, problem):
        self.problem = problem
        kinds = problem.parameters["kinds"]
        self.units = [self._filled(kind) for kind in kinds for _ in range(kind["count"])]
        phases = len(problem.demand)
        self.demand = np.array(problem.demand_transitions or np.roll(np.eye(phases), 1, axis=1))
        self.shape = phases, int(problem.planning_time) + 1, *(u["size"] for u in self.units)
        self.states = list(np.ndindex(self.shape))
        self.start = self.states.index((0, 0, *(unit["start"] for unit in self.units)))

    @staticmethod
    def _filled(kind):
        moves = np.array(kind["transitions"], ndmin=3)
        size, rates = moves.shape[1], np.linspace(0, 1, len(moves)) if len(moves) > 1 else [1.0]
        output = np.array(kind.get("output", [1] * (size - 1) + [0]))
        output = output if output.ndim == 2 else np.outer(rates, output)
        running = kind["running_cost"] + 0 * output
        return kind | {
            "moves": moves,
            "size": size,
            "rates": rates,
            "output": output,
            "run": running,
        }

    def _shortage(self, total, phase):
        problem = self.problem
        excess = round(total - problem.target * problem.demand[phase], 9)
        if excess < 0:
            return problem.shortage_penalty - problem.shortage_cost * excess
        return -problem.surplus_bonus * excess

    def period(self, state, schedule, repairs, rates):
        """The cost and the probabilities of the next states; None for repairs not allowed."""
        problem, (phase, countdown, *levels), cost = self.problem, state, 0.0
        visit = countdown == 1
        if countdown:
            countdown -= 1
        elif schedule:
            cost, countdown = problem.setup_cost, int(problem.planning_time)
            visit = not countdown
        busy = sum(level in unit["busy"] for unit, level in zip(self.units, levels, strict=True))
        begun = np.count_nonzero(repairs)
        if begun and (not visit or begun + busy > (problem.crew or np.inf)):
            return None
        if visit and problem.shortage_before_repair:
            most = sum(u["output"][:, x].max() for u, x in zip(self.units, levels, strict=True))
            cost += self._shortage(min(most, problem.target * problem.demand[phase]), phase)
        total, rows = 0.0, [self.demand[phase], np.eye(self.shape[1])[countdown]]
        for unit, level, k, rate in zip(self.units, levels, repairs, rates, strict=True):
            if k:
                repair = unit["repairs"][k - 1]
                if level in unit["busy"] or level not in repair.get("allowed", [level]):
                    return None
                cost += np.broadcast_to(repair["cost"], unit["size"])[level]
                level = np.broadcast_to(repair["leads_to"], unit["size"])[level]
            weights = [np.interp(rate, unit["rates"], one) for one in np.eye(len(unit["rates"]))]
            cost += weights @ unit["run"][:, level]
            total += weights @ unit["output"][:, level]
            rows.append(weights @ unit["moves"][:, level])
        return cost + self._shortage(total, phase), reduce(np.kron, rows)

    def pairs(self):
        repairs = list(product(*(range(len(unit["repairs"]) + 1) for unit in self.units)))
        rates = list(product(*(unit["rates"] for unit in self.units)))
        found = [
            (index, *outcome)
            for index, state in enumerate(self.states)
            for action in product([False, True][: 2 - bool(state[1])], repairs, rates)
            if (outcome := self.period(state, *action))
        ]
        return map(np.array, zip(*found, strict=True))

    def best(self):
        """Each state's best average cost, or its best discounted sum."""
        state, cost, moves = self.pairs()
        own, size = np.eye(len(self.states))[state], len(self.states)
        if self.problem.discount:
            program = -np.ones(size), own - self.problem.discount * moves, cost
        else:
            rows = np.block([[own - moves, 0 * own], [own, own - moves]])
            program = np.repeat([-1, 0], size), rows, np.append(0 * cost, cost)
        return optimize.linprog(*program, bounds=(None, None)).x[:size]

    def batch(self):
        phase, countdown, *levels = np.transpose(self.states)
        return cbmp_gym.States(np.column_stack(levels), countdown, 0 * countdown, phase)

    def cost_of(self, policy):
        """For a policy that asks only for what is allowed."""
        rates, schedule, maintain = policy(self.batch())
        actions = zip(self.states, schedule, maintain, rates, strict=True)
        cost, moves = map(np.array, zip(*(self.period(*each) for each in actions), strict=True))
        if self.problem.discount:
            return np.linalg.solve(np.eye(len(cost)) - self.problem.discount * moves, cost)[
                self.start
            ]
        limit = (moves + np.eye(len(cost))) / 2
        for _ in range(40):
            limit = limit @ limit
            limit /= limit.sum(axis=1, keepdims=True)
        return limit[self.start] @ cost

    def random_policy(self, seed, on_grid=True):
        random, table = np.random.default_rng(seed), []
        for state in self.states:
            while True:
                repairs = [
                    random.integers(len(u["repairs"]) + 1) * random.integers(2) for u in self.units
                ]
                rates = [
                    random.choice(u["rates"]) if on_grid else random.random() for u in self.units
                ]
                if self.period(state, schedule := random.random() < 0.6, repairs, rates):
                    table.append((rates, schedule, repairs))
                    break
        columns = list(map(np.array, zip(*table, strict=True)))

        def policy(states):
            return cbmp_gym.Decisions(*(column[self.index(states)] for column in columns))

        return policy

    def index(self, states):
        return np.ravel_multi_index((states.demand, states.countdown, *states.wear.T), self.shape)


class TablesWithSpares(Tables):
    """A state ends with the number of its orders: the sorted waits of the spares under way."""

    def __init__(self, problem):
        super().__init__(problem)
        waits, counts = range(1, int(problem.lead_time)), range(problem.spares + 1)
        self.orders = [x for n in counts for x in combinations_with_replacement(waits, n)]
        self.states = [(*state, n) for state in self.states for n in range(len(self.orders))]
        self.start *= len(self.orders)

    def period(self, state, schedule, repairs, rates):
        problem, waits = self.problem, self.orders[state[-1]]
        each = zip(self.units, repairs, strict=True)
        waits += (int(problem.lead_time),) * sum(u["repairs"][k - 1]["spare"] for u, k in each if k)
        outcome = super().period(state[:-1], schedule, repairs, rates)
        if outcome is None or len(waits) > problem.spares:
            return None
        later = np.eye(len(self.orders))[self.orders.index(tuple(x - 1 for x in waits if x > 1))]
        holding = problem.holding_cost * (problem.spares - len(waits))
        return outcome[0] + holding, np.kron(outcome[1], later)

    def batch(self):
        phase, countdown, *levels, orders = np.transpose(self.states)
        arrivals = range(1, int(self.problem.lead_time) + 1)
        on_order = np.array([[self.orders[n].count(wait) for wait in arrivals] for n in orders])
        wear = np.column_stack(levels)
        return cbmp_gym.States(wear, countdown, 0 * countdown, phase, on_order=on_order)

    def index(self, states):
        waits = (np.repeat(np.arange(len(row)) + 1, row) for row in states.on_order)
        orders = np.array([self.orders.index(tuple(own)) for own in waits])
        return super().index(states) * len(self.orders) + orders


def with_spares(seed, **fixed):
    random, instance = np.random.default_rng(seed), random_problem(seed, **fixed)
    kinds = instance.parameters["kinds"]
    for repair in (repair for kind in kinds for repair in kind["repairs"]):
        repair["spare"] = bool(random.random() < 0.7)
    spares, lead_time = [(1, 3), (2, 2), (0, 1), (1, 1), (2, 3)][seed % 5]
    return instance.replace(kinds=kinds, spares=spares, lead_time=lead_time, holding_cost=0.3)


def station():
    """Two pumps with three rates and two repairs, and a valve with one rate and none."""
    wear = [
        [[1 - p, p, 0, 0], [0, 1 - p, p, 0], [0, 0, 1, 0], [0.5, 0, 0, 0.5]] for p in (0, 0.1, 0.3)
    ]
    pump = {
        "name": "pump",
        "count": 2,
        "states": ["good", "worn", "failed", "in the shop"],
        "transitions": wear,
        "output": [1, 1, 0, 0],
        "running_cost": [[0, 0, 0, 1], [0.1, 0.2, 0, 1], [0.3, 0.6, 0, 1]],
        "busy": [3],
        "repairs": [
            {"name": "service", "cost": 2, "allowed": [1]},
            {"name": "rebuild", "cost": 5, "leads_to": 3},
        ],
    }
    valve = {"name": "valve", "transitions": [[0.9, 0.1], [0.5, 0.5]], "start": 1}
    valve |= {"output": [0.5, 0], "features": [[-1], [2]]}
    return {"kinds": [pump, valve], "target": 1.5, "shortage_cost": 6, "setup_cost": 1, "crew": 1}
