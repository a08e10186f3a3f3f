"""The examples that are built on `custom`."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import cbmp_gym
from cbmp_exact import frontier

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_age_replacement():
    found = runpy.run_path(str(EXAMPLES / "weibull.py"))
    assert (found["age"], found["solution"].cost) == (493, pytest.approx(0.00346204, rel=2e-4))


def test_an_unknown_wear_rate_against_units_that_draw_their_rates():
    found, random = runpy.run_path(str(EXAMPLES / "unknown_rate.py")), np.random.default_rng(0)
    rates = random.gamma(4, 1 / 4, 100_000)
    wear, cost, periods, age = np.zeros(len(rates), int), 0, 0, 0
    while len(rates):
        wear, periods, age = wear + random.poisson(rates), periods + len(rates), min(age + 1, 199)
        states = cbmp_gym.States(np.where(wear < 15, 15 * age + wear, 3000)[:, None], 0, 0)
        ends = found["bayes"].policy(states).maintain[:, 0] > 0
        cost += np.where(wear[ends] < 15, 1, 10).sum()
        rates, wear = rates[~ends], wear[~ends]
    assert cost / periods == pytest.approx(found["bayes"].cost, rel=0.01)
    assert found["naive"].gap > 0.05


def test_the_pump_station():
    found = frontier(cbmp_gym.problem(str(EXAMPLES / "station.toml")), availability=0.99)
    assert found.points[0].availability < 0.99 <= found.availability
    assert found.points[0].cost < found.lower <= found.cost < 1.01 * found.lower
