"""Hypothesis strategies for problems small enough for `brute_force_hidden`, and random policies.

Keyword arguments fix parameters, as in `strategies`.
"""

import numpy as np
from hypothesis import strategies as st

import strategies
from cbmp_gym import Decisions
from strategies import _build, _one_of

SEEDS = st.integers(0, 2**32 - 1)


def _probabilities(generator, shape, zeros, upper=False):
    """Random rows that sum to 1. A row with nothing left puts all on its last entry."""
    weights = generator.choice([1.0, 2.0, 5.0, 12.0], shape) * (generator.random(shape) >= zeros)
    weights = np.triu(weights) if upper else weights
    weights[..., -1] += weights.sum(axis=-1) == 0
    return weights / weights.sum(axis=-1, keepdims=True)


def _wear_matrix(generator, levels):
    matrix = _probabilities(generator, (levels + 1,) * 2, generator.choice([0, 0, 0.4]), upper=True)
    # Units that last a while are worth a look.
    staying = generator.choice([0.6, 0.8, 0.3, 0.0])
    return staying * np.eye(levels + 1) + (1 - staying) * matrix


def _reading_matrix(generator, levels, readings):
    """Informative, perfect if there are readings enough, arbitrary, or useless."""
    sharp = np.eye(readings)[np.round(np.linspace(0, readings - 1, levels + 1)).astype(int)]
    noise = _probabilities(generator, sharp.shape, generator.choice([0, 0.4]))
    kinds = [0.8 * sharp + 0.2 * noise, sharp, noise, noise[[0] * (levels + 1)]]
    return kinds[generator.choice(4, p=[0.55, 0.2, 0.15, 0.1])]


@st.composite
def inspected_problems(draw, **fixed):
    generator = np.random.default_rng(draw(SEEDS))
    units = fixed.get("units") or draw(_one_of(2, 1, 2, 3))
    levels = draw(_one_of(*{1: (2, 3, 1), 2: (2, 1, 2, 3), 3: (1, 1, 2)}[units]))
    readings = draw(_one_of(2, 2, 3, 1) if units == 3 else _one_of(3, 2, 4, 2, 3, 1))

    def one_or_each(make):
        return np.array([make() for _ in range(units)] if generator.random() < 0.7 else make())

    def pick(*values):
        return float(generator.choice(values))

    parameters = {
        "units": units,
        "required": draw(st.integers(1, units)),
        "discount": draw(_one_of(0.8, 0.5, 0.9, 0.7, 0.3, 0.0)),
        "start": _probabilities(generator, (levels + 1,), pick(0, 0.5)) if pick(0, 1) else None,
        "setup_cost": pick(0.5, 0, 4),
        "downtime_penalty": pick(100, 100, 60, 60, 300, 300, 1e4, 0),
        "replacement_cost": one_or_each(lambda: pick(30, 20, 12, 50, 30, 20, 0)),
        "inspection_cost": one_or_each(lambda: pick(0.2, 1, 0, 3)),
        "repair_success": one_or_each(lambda: pick(1, 1, 0.9, 0.9, 0.9, 0.5, 0)),
        "wear_matrix": one_or_each(lambda: _wear_matrix(generator, levels)),
        "reading_matrix": one_or_each(lambda: _reading_matrix(generator, levels, readings)),
    }
    if parameters["start"] is None:
        parameters["start"] = np.eye(levels + 1)[0]
    parameters = {name: np.asarray(value).tolist() for name, value in parameters.items()}
    return _build("inspected", parameters, fixed)


@st.composite
def gauged_problems(draw, name=None, features=None, **fixed):
    """A gamma model with noisy readings, in which they mostly matter to the cost.

    `features` are among "unlike", "crew", "demand", "wear_curve" and "wear_matrix".
    """
    generator = np.random.default_rng(draw(SEEDS))

    def pick(*values):
        return values[generator.integers(len(values))]

    name = name or draw(_one_of("load-sharing", "cbmp", "load-sharing", "single-unit"))
    units = fixed.get("units") or (pick(2, 2, 2, 1) if name == "load-sharing" else 1)
    if features is None:
        offered = ("unlike", "crew", "demand", "wear_curve", "wear_matrix")
        features = {feature for feature in offered if generator.random() < 0.25}
    levels = fixed.get("levels") or (pick(3, 4, 5, 2) if units == 1 else pick(2, 3, 3))
    steps = fixed.get("rate_steps") or (pick(2, 1, 3) if units == 1 else pick(1, 1, 2))
    period = fixed.get("period") or pick(1.0, 1.0, 0.5, 2.0)
    failure_level = fixed.get("failure_level") or pick(10.0, 100.0, 0.7)
    full_wear = failure_level / (pick(4.0, 3.0, 6.0) * period)
    preventive, corrective = pick((1, 8), (2, 20), (0.3, 7), (5, 20), (1, 8), (0, 4), (6, 1.5))
    reading_sd = failure_level / levels * pick(0.7, 0.4, 1.0, 0.7, 2.0, 0.1, 30.0)
    parameters = {
        "levels": levels,
        "rate_steps": steps,
        "period": period,
        "failure_level": failure_level,
        "preventive_cost": preventive,
        "corrective_cost": corrective,
        "reading_sd": reading_sd,
    }
    if "wear_matrix" in features:
        parameters["wear_matrix"] = draw(strategies._wear_matrices(levels, steps))
    else:
        parameters |= {
            "full_wear": full_wear,
            "idle_wear": full_wear * pick(0.1, 0.4, 0.4, 0.0),
            "wear_sd": full_wear * period**0.5 * pick(0.5, 0.7, 0.5, 1.0, 0.3, 0.0),
            "wear_exponent": pick(2.0, 1.0, 0.5),
        }
        if "wear_curve" in features:
            parameters["wear_curve"] = pick(*strategies.WEAR_CURVES)
    if "demand" in features:
        parameters |= draw(strategies._demand(2))

    if name == "single-unit":
        parameters |= {"horizon": period * pick(4, 3, 5, 2, 1), "revenue": pick(1, 0.4, 3) / period}
        return _build(name, parameters, fixed)
    parameters["planning_time"] = period * pick(1, 0, 0, 2)
    if name == "cbmp":
        return _build(name, parameters | {"revenue": pick(6.0, 3.0, 40.0) / period}, fixed)
    parameters |= {
        "units": units,
        "target": units * pick(0.5, 1.0, 0.75, 0.31),
        "setup_cost": pick(0.5, 0.0, 3.0),
        "shortage_penalty": pick(10.0, 60.0, 10.0, 0.0),
        "shortage_cost": pick(1.0, 0.0, 15.0),
        "surplus_bonus": pick(0.0, 0.0, 0.5, 8.0),
        "shortage_before_repair": pick(False, False, True),
    }
    if units > 1 and "crew" in features:
        parameters["crew"] = 1
    if units > 1 and "unlike" in features:
        factors = {
            "reading_sd": pick(0.0, 0.0, 0.5, 2.0),
            "full_wear": pick(1.0, 1.6),
            "failure_level": pick(1.0, 0.6),
            "preventive_cost": pick(1.0, 0.3),
        }
        for key in sorted(factors.keys() & parameters.keys()):
            parameters[key] = [parameters[key]] * units
            parameters[key][pick(*range(units))] *= factors[key]
        parameters["capacity"] = [1.0] * (units - 1) + [pick(1.0, 1.3, 2.0)]
    return _build(name, parameters, fixed)


def hidden_problems():
    return inspected_problems() | gauged_problems()


def random_policy(problem, seed, **kind):
    """A deterministic policy that looks the latest readings up in random tables.

    `kind` goes to `strategies.random_policy`, which serves the gamma models.
    """
    if problem.name != "inspected":
        return strategies.random_policy(problem, seed, **kind)
    readings = np.shape(problem.parameters["reading_matrix"])[-1]
    shape = (*[readings + 1] * problem.units, problem.units)
    table = np.random.default_rng(seed).choice(3, shape, p=[0.25, 0.25, 0.5])
    # A policy that starts with no inspection never gets a reading.
    table[(0,) * problem.units][seed % problem.units] = 2

    def policy(states):
        entries = table[tuple(np.asarray(states.wear).astype(int).T + 1)]
        return Decisions(maintain=entries == 1, inspect=entries == 2)

    return policy


def assert_estimates(estimate, exact):
    """Twice the reach of a 95% interval is missed by chance once in ten thousand times."""
    lower, upper = (2 * end - estimate.cost for end in estimate.interval)
    # No run may have met a reading that is far out.
    unseen = 1e-4 * (1 + abs(exact))
    assert lower - unseen <= exact <= upper + unseen
