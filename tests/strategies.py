"""Hypothesis strategies for problems small enough for `brute_force`, and random policies.

Values come from short lists, so that edge cases and their combinations turn up often. Keyword
arguments fix parameters, as in `load_sharing_problems(units=3, planning_time=0)`. The `*_plants`
strategies add the plant parameters, and also take `features`, as in `features={"crew", "demand"}`.
"""

import warnings

import numpy as np
from hypothesis import strategies as st

import cbmp_gym
from brute_force import unit_parameters
from cbmp_gym import Decisions

# The most levels and rate steps, by number of units, that keep a brute-force solve quick.
LOAD_SHARING_GRIDS = {1: (10, 5), 2: (5, 4), 3: (3, 2), 4: (2, 2)}
PARALLEL_LEVELS = {1: 7, 2: 5, 3: 4, 4: 2, 5: 2}
# Demand multiplies the states and the choices of rates, so plants get coarser grids beyond these.
MOST_STATES, MOST_CHOICES = 400, 3200

WEAR_LAW = {"idle_wear", "full_wear", "wear_sd", "wear_exponent", "wear_curve"}
WEAR_LAW |= {"wear_rate", "load_sharing", "trials"}
PLANT_PARAMETERS = {"capacity", "crew", "demand", "demand_transitions", "wear_curve", "wear_matrix"}
# How a kind differs from the drawn unit. No factor lifts idle wear above full wear, or a wear rate
# above the number of trials.
KIND_FACTORS = {
    "full_wear": (1.0, 1.6, 3.0),
    "idle_wear": (1.0, 0.0, 0.5),
    "wear_sd": (1.0, 0.5, 0.0, 2.0),
    "wear_exponent": (1.0, 0.5, 1.5),
    "failure_level": (1.0, 0.6, 2.3),
    "wear_rate": (1.0, 0.5, 0.2, 0.0),
    "preventive_cost": (1.0, 0.3, 4.0, 0.0),
    "corrective_cost": (1.0, 3.0, 0.2, 0.0),
}
KINDS = {
    1: [(0,)],
    2: [(0, 1)],
    3: [(0, 1, 0), (0, 0, 1), (0, 1, 1), (0, 1, 2)],
    4: [(0, 1, 0, 1), (0, 1, 1, 0), (0, 0, 1, 0), (0, 1, 2, 0), (0, 0, 1, 1)],
    5: [(0, 1, 0, 1, 0), (0, 1, 2, 1, 0), (0, 0, 0, 1, 1)],
}
CAPACITIES = (1.0, 0.7, 1.3, 0.5, 2.0, 2**0.5)
WEAR_CURVES = (
    [1.0, 4.0],
    [3.0, 0.4],
    [1.5, 0.8, 1.0, 4.0],
    [2.0, 0.1, 2.0],
    [0.5, 3.0, 0.5],
    [1.7, 1.7],
    [1.0, 1.0],
)
# By the number of demand values. Among them: periodic yet random, independent, and rarely moving.
DEMAND_TRANSITIONS = {
    1: ([[1.0]],),
    2: (
        [[0.9, 0.1], [0.3, 0.7]],
        [[0.0, 1.0], [0.5, 0.5]],
        [[0.0, 1.0], [1.0, 0.0]],
        [[0.25, 0.75], [0.25, 0.75]],
        [[0.999, 0.001], [0.02, 0.98]],
    ),
    3: (
        [[0.0, 0.3, 0.7], [1.0, 0.0, 0.0], [1.0, 0.0, 0.0]],
        [[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.1, 0.1, 0.8]],
        [[0.0, 0.0, 1.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]],
        [[0.5, 0.5, 0.0], [0.0, 0.0, 1.0], [0.8, 0.0, 0.2]],
    ),
    4: ([[0.0, 0.6, 0.0, 0.4], [0.1, 0.0, 0.9, 0.0], [0.0, 0.5, 0.0, 0.5], [1.0, 0.0, 0.0, 0.0]],),
}


def _one_of(*values):
    return st.sampled_from(values)


def _build(name, parameters, fixed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cbmp_gym.GridWarning)
        return cbmp_gym.problem(name, **{**parameters, **fixed})


@st.composite
def _maintenance_costs(draw):
    # Among them: free, corrective cheaper than preventive, and too dear ever to pay.
    preventive, corrective = draw(
        _one_of((5, 20), (1, 3), (0.3, 7), (2, 2), (0, 4), (0, 0), (6, 1.5), (3, 0), (4e3, 9e3))
    )
    return {"preventive_cost": preventive, "corrective_cost": corrective}


@st.composite
def _gamma_parameters(draw, most_levels, most_rate_steps, fixed):
    period = fixed.get("period") or draw(_one_of(1.0, 0.5, 2.0, 0.1))
    failure_level = fixed.get("failure_level") or draw(_one_of(10.0, 100.0, 0.7))
    periods_to_failure = draw(_one_of(4.0, 2.5, 7.0, 1.2, 12.0))
    full_wear = fixed.get("full_wear") or failure_level / (periods_to_failure * period)
    # One period's standard deviation over its mean. At 0.1, probabilities of 1e-30 are common.
    variation = draw(_one_of(1.0, 0.5, 2.0, 0.0, 0.1))
    return {
        "period": period,
        "failure_level": failure_level,
        "full_wear": full_wear,
        "idle_wear": full_wear * draw(_one_of(0.1, 0.0, 0.4, 1.0)),
        "wear_sd": variation * full_wear * period**0.5,
        "wear_exponent": draw(_one_of(2.0, 1.0, 0.5, 3.0)),
        "levels": draw(_one_of(*range(most_levels, 0, -1))),
        "rate_steps": draw(_one_of(*range(most_rate_steps, 0, -1))),
        **draw(_maintenance_costs()),
    }


@st.composite
def single_unit_problems(draw, **fixed):
    parameters = draw(_gamma_parameters(12, 5, fixed))
    parameters["revenue"] = draw(_one_of(1.0, 0.1, 6.0, 0.0))
    parameters["horizon"] = parameters["period"] * draw(_one_of(5, 1, 2, 3, 9, 14))
    return _build("single-unit", parameters, fixed)


@st.composite
def cbmp_problems(draw, **fixed):
    parameters = draw(_gamma_parameters(12, 5, fixed))
    parameters["revenue"] = draw(_one_of(6.0, 1.0, 40.0, 0.0, 1e6))
    parameters["planning_time"] = parameters["period"] * draw(_one_of(1, 0, 2, 4))
    return _build("cbmp", parameters, fixed)


@st.composite
def load_sharing_problems(draw, **fixed):
    """Both `load-sharing` and `load-sharing-redundant`."""
    units = fixed.get("units") or draw(_one_of(2, 3, 1, 4))
    parameters = draw(_gamma_parameters(*LOAD_SHARING_GRIDS[units], fixed))
    steps = fixed.get("rate_steps", parameters["rate_steps"])
    on_grid = st.integers(1, units * steps).map(lambda total: total / steps)
    any_share = _one_of(0.77, 0.53, 0.31, 0.0, 1.0).map(lambda share: share * units)
    planning_periods = draw(_one_of(1, 0, 2, 3) if units <= 2 else _one_of(1, 0, 2))
    parameters |= {
        "units": units,
        "target": draw(on_grid | any_share),
        "planning_time": parameters["period"] * planning_periods,
        "setup_cost": draw(_one_of(3.0, 0.0, 0.5, 12.0)),
        "shortage_cost": draw(_one_of(1.0, 0.0, 15.0)),
        "surplus_bonus": draw(_one_of(0.0, 0.5, 8.0)),
        "shortage_before_repair": draw(_one_of(False, False, True)),
    }
    penalty = draw(_one_of(10.0, 60.0, 0.0, 1e6))
    name = "load-sharing-redundant" if penalty == 1e6 else "load-sharing"
    return _build(name, {**parameters, "shortage_penalty": penalty}, fixed)


@st.composite
def parallel_problems(draw, **fixed):
    units = fixed.get("units") or draw(_one_of(2, 3, 1, 4, 5))
    trials = fixed["trials"] if "trials" in fixed else draw(st.none() | _one_of(1, 2, 5))
    # A wear rate equal to the number of trials makes every trial succeed.
    wear_rates = (0.7, 0.15, 2.0, 0.0) if trials is None else (0.7, trials, 0.15, trials / 2, 0.0)
    parameters = {
        "units": units,
        "required": draw(st.integers(1, units)),
        "failure_level": draw(_one_of(*range(PARALLEL_LEVELS[units], 0, -1))),
        "trials": trials,
        "wear_rate": draw(_one_of(*wear_rates)),
        "load_sharing": draw(_one_of(0.5, 0.0, 1.0, 1.5)),
        "downtime_penalty": draw(_one_of(300.0, 20.0, 0.0, 1e6)),
        "setup_cost": draw(_one_of(4.0, 0.0, 15.0)),
        **draw(_maintenance_costs()),
    }
    return _build("parallel", parameters, fixed)


def average_cost_problems():
    return st.one_of(load_sharing_problems(), parallel_problems(), cbmp_problems())


def problems():
    return st.one_of(
        load_sharing_problems(), parallel_problems(), cbmp_problems(), single_unit_problems()
    )


@st.composite
def _features(draw, offered):
    """One, all or some of them. A matrix replaces the curve, so those two never come together."""
    count = draw(_one_of(1, 1, *range(2, len(offered)), len(offered), len(offered)))
    features = set(draw(st.permutations(offered))[:count])
    if {"wear_curve", "wear_matrix"} <= features:
        features.remove(draw(_one_of("wear_matrix", "wear_curve")))
    return features


@st.composite
def _demand(draw, most_values):
    count = draw(_one_of(*(count for count in (2, 3, 2, 3, 4, 1) if count <= most_values)))
    multiplier = _one_of(0.5, 1.0, 0.0, 1.5, 0.2, 3.0)
    demand = draw(st.lists(multiplier, min_size=count, max_size=count))
    if set(demand) == {demand[0]}:
        demand[-1] += 0.75
    transitions = draw(st.none() | _one_of(*DEMAND_TRANSITIONS[count]))
    return {"demand": demand, "demand_transitions": transitions}


@st.composite
def _wear_matrices(draw, levels, rate_steps):
    """One matrix for each rate step, or a single one without rates. Nothing is monotone."""
    generator = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    count, size = 1 if rate_steps is None else rate_steps + 1, levels + 1
    zeros = draw(_one_of(0.4, 0.0, 0.8))
    weights = generator.choice([1.0, 2.0, 5.0, 12.0], (count, size, size))
    weights = np.triu(weights * (generator.random(weights.shape) >= zeros))
    for step, level in np.argwhere(weights.sum(axis=2) == 0):
        weights[step, level, min(level + 1, levels)] = 1
    if count > 1 and draw(st.booleans()):
        weights[0] = np.eye(size)
    # A level that is out of reach and never left would be refused.
    producing, reached = weights[1:] if count > 1 else weights, [0]
    for level in range(1, levels):
        if producing[:, reached, level].any():
            reached.append(level)
        else:
            producing[:, level, -1] += 1
    matrices = (weights / weights.sum(axis=2, keepdims=True)).tolist()
    return matrices[0] if rate_steps is None else matrices


def _for_kinds(draw, values, kinds, unique=True):
    count = max(kinds) + 1
    drawn = draw(st.lists(values, min_size=count, max_size=count, unique=unique))
    return [drawn[kind] for kind in kinds]


def _coarsen(parameters, fixed):
    """Lower the grid, where it is not fixed, until a brute-force solve is quick."""
    units, phases = parameters.get("units", 1), len(parameters.get("demand", [1]))
    countdowns = 1 + round(parameters.get("planning_time", 0) / parameters.get("period", 1))

    def lower(name, too_large):
        while name not in fixed and parameters[name] > 1 and too_large(parameters[name]):
            parameters[name] -= 1

    if "levels" in parameters:
        lower("levels", lambda levels: countdowns * phases * (levels + 1) ** units > MOST_STATES)
        levels = parameters["levels"]
        lower("rate_steps", lambda n: phases * (levels * (n + 1) + 1) ** units > MOST_CHOICES)


@st.composite
def _target(draw, parameters):
    capacities = np.broadcast_to(parameters.get("capacity", 1.0), parameters["units"]).tolist()
    steps = parameters["rate_steps"]
    if draw(st.booleans()):
        rates = _one_of(*(step / steps for step in range(steps, -1, -1)))
        return sum(capacity * draw(rates) for capacity in capacities)
    beyond = [1.25] * (parameters.get("demand", [1.0]) != [1.0])
    return sum(capacities) * draw(_one_of(0.77, 0.53, *beyond, 0.31, 1.0))


@st.composite
def _plants(draw, plain_problems, offered, features, fixed):
    """A problem of the papers, with plant parameters added. What is fixed is never drawn."""
    if fixed.keys() & WEAR_LAW:
        offered = tuple(feature for feature in offered if feature != "wear_matrix")
    features = set(draw(_features(offered)) if features is None else features) - fixed.keys()
    own_matrix = "wear_matrix" in features or fixed.get("wear_matrix") is not None
    plain = {
        name: min(value) if isinstance(value, list) else value
        for name, value in fixed.items()
        if name not in PLANT_PARAMETERS | {"target"}
    }
    if "unlike" in offered and "units" not in plain:
        plain["units"] = draw(_one_of(3, 2, 3, 2, 4, 1 if "capacity" in offered else 5))
    base = draw(plain_problems(**plain))
    parameters, units, parallel = base.parameters | fixed, base.units, base.name == "parallel"

    if "demand" in features:
        parameters |= draw(_demand({3: 3, 4: 2}.get(units, 4))) | fixed
    _coarsen(parameters, fixed)
    kinds = draw(_one_of(*KINDS[units]))
    if "crew" in features:
        parameters["crew"] = draw(_one_of(1, *range(1, units + 1)))
    if "capacity" in features:
        # A fixed target must stay within reach.
        values = _one_of(*(each for each in CAPACITIES if each >= 1 or "target" not in fixed))
        shared = draw(_one_of(False, False, False, True))
        parameters["capacity"] = draw(values) if shared else _for_kinds(draw, values, kinds)
    if "target" in parameters and "target" not in fixed:
        parameters["target"] = draw(_target(parameters))

    shapes = {"wear_curve": _one_of(*WEAR_CURVES)}
    levels = parameters["failure_level" if parallel else "levels"]
    shapes["wear_matrix"] = _wear_matrices(levels, parameters.get("rate_steps"))
    for name, values in shapes.items():
        if name in features:
            each = "unlike" in features and draw(_one_of(True, True, False))
            parameters[name] = _for_kinds(draw, values, kinds, False) if each else draw(values)
    if own_matrix:
        parameters = {name: value for name, value in parameters.items() if name not in WEAR_LAW}

    if "unlike" in features:
        barred = {*fixed, "failure_level"} if parallel else fixed
        if names := [name for name in KIND_FACTORS if name in parameters and name not in barred]:
            for name in draw(st.lists(st.sampled_from(names), min_size=1, unique=True)):
                factors = _for_kinds(draw, _one_of(*KIND_FACTORS[name]), kinds)
                parameters[name] = [parameters[name] * factor for factor in factors]
    return _build(base.name, parameters, fixed)


def single_unit_plants(features=None, **fixed):
    return _plants(single_unit_problems, ("demand", "wear_curve", "wear_matrix"), features, fixed)


def cbmp_plants(features=None, **fixed):
    return _plants(cbmp_problems, ("demand", "wear_curve", "wear_matrix"), features, fixed)


def load_sharing_plants(features=None, **fixed):
    """A fixed list needs `units` fixed too, and a fixed `wear_matrix` its grid."""
    offered = ("unlike", "capacity", "crew", "demand", "wear_curve", "wear_matrix")
    return _plants(load_sharing_problems, offered, features, fixed)


def parallel_plants(features=None, **fixed):
    return _plants(parallel_problems, ("unlike", "crew", "wear_matrix"), features, fixed)


def _mostly_load_sharing(*others):
    # It has the most features to combine. `one_of` would drop a repeated strategy.
    return _one_of(*[load_sharing_plants] * 4, *others).flatmap(lambda strategy: strategy())


def average_cost_plants():
    return _mostly_load_sharing(parallel_plants, parallel_plants, cbmp_plants)


def plants():
    return _mostly_load_sharing(parallel_plants, parallel_plants, cbmp_plants, single_unit_plants)


def random_policy(problem, seed, *, symmetric=False, off_grid=False, maintenance=0.5, idling=0.1):
    """A deterministic policy that looks its decisions up in random tables.

    `maintenance` is the share of states that schedule a visit (in `parallel`, that replace
    anything), and `idling` the share in which every rate is 0. Little maintenance, or much idling
    without idle wear, gives several closed classes. Only in `single-unit` does age matter.

    A symmetric policy treats units that are alike in every parameter alike, and keeps to the crew,
    whose tie-break by index is not symmetric. Any other asks for too many units at times.
    """
    parameters = problem.parameters
    units, failed = problem.units, problem.levels
    timed = problem.name == "single-unit"
    duration = parameters["horizon"] if timed else parameters.get("planning_time", 0)
    phases = len(parameters.get("demand", [1]))
    shape = (round(duration / problem.period) + 1, phases, *[failed + 1] * units)
    each = unit_parameters(problem)
    failure_levels = np.array([own["failure_level"] for own in each])
    kinds = np.array([each.index(own) for own in each]) if symmetric else np.arange(units)

    generator = np.random.default_rng(seed)
    steps = parameters.get("rate_steps", 1)
    rates = generator.integers(0, steps + 1, (*shape, units)) / steps
    if off_grid:
        # A few distinct rates, since the oracle builds a wear matrix for each.
        rates = generator.choice(generator.random(12), rates.shape)
    rates[generator.random(shape) < idling] = 0
    schedule = generator.random(shape) < maintenance
    maintain = generator.random((*shape, units)) < 0.6
    if problem.name == "parallel":
        maintain &= schedule[..., None]
    if symmetric and parameters.get("crew"):
        priority = np.where(maintain, generator.random(maintain.shape), np.inf)
        maintain &= priority.argsort().argsort() < parameters["crew"]

    def policy(states):
        wear = np.asarray(states.wear)
        levels = np.minimum(wear * failed / failure_levels + 1e-9, failed - 1).astype(int)
        levels[wear >= failure_levels] = failed
        order = np.empty_like(levels)
        for kind in set(kinds):
            alike = np.flatnonzero(kinds == kind)
            order[:, alike] = alike[np.argsort(levels[:, alike], axis=1, kind="stable")]
        clock = states.age if timed else states.countdown
        phase = states.demand if phases > 1 else 0
        entry = (clock, phase, *np.take_along_axis(levels, order, axis=1).T)
        back = np.argsort(order, axis=1)
        return Decisions(
            rates=np.take_along_axis(rates[entry], back, axis=1),
            schedule=schedule[entry],
            maintain=np.take_along_axis(maintain[entry], back, axis=1),
        )

    policy.symmetric = symmetric
    return policy


# Each parameter's powers of money, time and wear.
DIMENSIONS = {
    **dict.fromkeys(
        ("setup_cost", "preventive_cost", "corrective_cost", "downtime_penalty"), (1, 0, 0)
    ),
    **dict.fromkeys(("revenue", "shortage_penalty", "shortage_cost", "surplus_bonus"), (1, -1, 0)),
    **dict.fromkeys(("period", "horizon", "planning_time"), (0, 1, 0)),
    **dict.fromkeys(("idle_wear", "full_wear"), (0, -1, 1)),
    "wear_sd": (0, -0.5, 1),
    "failure_level": (0, 0, 1),
}


def unit_factors():
    """How many of the new units of money, time and wear make one of the old."""
    factor = _one_of(1e-9, 1e12, 1.0) | st.floats(-9, 12).map(lambda power: 10**power)
    return st.tuples(factor, factor, factor)


def in_other_units(problem, money=1.0, time=1.0, wear=1.0):
    """The same plant, and the factor by which its cost changes. `parallel` has only money."""
    if problem.name == "parallel":
        time = wear = 1

    def convert(value, powers):
        if isinstance(value, list | tuple):
            return [convert(each, powers) for each in value]
        return value * money ** powers[0] * time ** powers[1] * wear ** powers[2]

    changes = {
        name: convert(value, powers)
        for name, value in problem.parameters.items()
        if (powers := DIMENSIONS.get(name))
    }
    factor = money if problem.name == "single-unit" else money / time
    return _build(problem.name, problem.parameters, changes), factor
