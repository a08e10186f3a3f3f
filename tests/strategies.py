"""Hypothesis strategies for problems small enough for `brute_force`, and random policies.

Values come from short lists, so that edge cases and their combinations turn up often. Keyword
arguments fix parameters, as in `load_sharing_problems(units=3, planning_time=0)`.
"""

import warnings

import numpy as np
from hypothesis import strategies as st

import cbmp_gym
from cbmp_gym import Decisions

# The most levels and rate steps, by number of units, that keep a brute-force solve quick.
LOAD_SHARING_GRIDS = {1: (10, 5), 2: (5, 4), 3: (3, 2), 4: (2, 2)}
PARALLEL_LEVELS = {1: 7, 2: 5, 3: 4, 4: 2, 5: 2}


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


def random_policy(problem, seed, *, symmetric=False, off_grid=False, maintenance=0.5, idling=0.1):
    """A deterministic policy that looks its decisions up in random tables.

    `maintenance` is the share of states that schedule a visit (in `parallel`, that replace
    anything), and `idling` the share in which every rate is 0. Little maintenance, or much idling
    without idle wear, gives several closed classes. Only in `single-unit` does age matter.
    """
    parameters = problem.parameters
    units, failed = problem.units, problem.levels
    timed = problem.name == "single-unit"
    duration = parameters["horizon"] if timed else parameters.get("planning_time", 0)
    shape = (round(duration / problem.period) + 1, *[failed + 1] * units)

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

    def policy(states):
        wear = np.asarray(states.wear)
        levels = np.minimum(wear * failed / problem.failure_level + 1e-9, failed - 1).astype(int)
        levels[wear >= problem.failure_level] = failed
        order = np.argsort(levels if symmetric else np.zeros_like(levels), axis=1, kind="stable")
        clock = states.age if timed else states.countdown
        entry = (clock, *np.take_along_axis(levels, order, axis=1).T)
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
    changes = {
        name: value * money ** powers[0] * time ** powers[1] * wear ** powers[2]
        for name, value in problem.parameters.items()
        if (powers := DIMENSIONS.get(name))
    }
    factor = money if problem.name == "single-unit" else money / time
    return _build(problem.name, problem.parameters, changes), factor
