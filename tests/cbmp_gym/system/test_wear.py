"""The wear tables against SciPy's distributions, and the environments' wear against both."""

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cbmp_gym import Decisions, problem
from cbmp_gym._engine import sampling

DRAWS = 20_000


def gamma_law(rate, period=1):
    """One period's wear in `load-sharing`, straight from the model."""
    return stats.gamma(period * 25 / 36, scale=(0.5 + 4.5 * rate**2) * 36 / 25)


def test_gamma_table_rounds_to_the_nearest_level_and_keeps_far_tails():
    table = problem("load-sharing", levels=50, period=0.5).system.unit.wear.table(
        np.array([0.0, 0.7])
    )
    for row, rate in enumerate([0, 0.7]):
        tails = gamma_law(rate, 0.5).sf(np.arange(51) * 2 - 1)
        assert_allclose(table.at_least[row], tails, rtol=1e-10)
        assert_allclose(table.exactly[row], -np.diff(tails, append=0), rtol=1e-9)


def test_wear_without_volatility_or_idle_wear():
    steady = problem("load-sharing", wear_sd=0, idle_wear=0, wear_exponent=1)
    assert steady.system.unit.wear.table(np.array([0, 0.5, 1])).exactly.argmax(axis=1).tolist() == [
        0,
        3,
        5,
    ]
    assert (
        problem("load-sharing", idle_wear=0).system.unit.wear.table(np.zeros(1)).exactly[0, 0] == 1
    )


@pytest.mark.parametrize(
    ("trials", "law"), [(None, stats.poisson(0.35)), (2, stats.binom(2, 0.175))]
)
def test_count_tables(trials, law):
    table = problem("parallel", units=4, trials=trials).system.unit.wear.table(np.array([4]))
    assert_allclose(table.at_least[0], law.sf(np.arange(6) - 1), rtol=1e-10)
    assert_allclose(table.exactly[0, :5], law.pmf(np.arange(5)), rtol=1e-10)


def wear_after_a_period(env_id, start, rates=1.0, **keywords):
    env = gym.make_vec(env_id, DRAWS, **keywords)
    env.reset(seed=0, options={"wear": start})
    env.step(env.action_for(lambda _: Decisions(rates)))
    return env.state.wear


def assert_follows(sample, cdf, points):
    # By the Dvoretzky-Kiefer-Wolfowitz inequality, a true law fails once in 10,000.
    bound = np.sqrt(np.log(2 / 1e-4) / (2 * len(sample)))
    assert np.abs((sample[:, None] <= points).mean(axis=0) - cdf).max() < bound


@pytest.mark.parametrize("kind", ["discrete", "continuous"])
@pytest.mark.parametrize("wear", ["grid", "continuous"])
def test_environments_draw_gamma_wear(kind, wear):
    keywords = {"actions": kind, "wear": wear, "levels": 50, "period": 0.5}
    worn = wear_after_a_period("cbmp/LoadSharing-v0", [0, 90], [[1, 0.6]], **keywords)
    points, rounding = np.arange(0, 10, 2), 1.0 * (wear == "grid")
    assert_follows(worn[:, 0], gamma_law(1, 0.5).cdf(points + rounding + 1e-9), points + 1e-9)
    assert_follows(
        worn[:, 1] - 90, gamma_law(0.6, 0.5).cdf(points + rounding + 1e-9), points + 1e-9
    )
    assert worn.max() == 100
    assert (worn % 2 == 0).all() == (wear == "grid")


def test_parallel_wear_depends_on_the_working_units_with_or_without_a_table(monkeypatch):
    tabled = wear_after_a_period("cbmp/Parallel-v0", [0, 5, 3], units=3)
    assert_follows(tabled[:, 0], stats.poisson(0.7 / np.sqrt(2)).cdf(np.arange(5)), np.arange(5))
    monkeypatch.setattr(sampling, "MAX_TABLE_ENTRIES", 0)
    assert_array_equal(wear_after_a_period("cbmp/Parallel-v0", [0, 5, 3], units=3), tabled)


def test_the_guided_search_is_an_exact_inversion():
    worn = wear_after_a_period("cbmp/CBMP-v0", 0, 0.5)
    unit = problem("cbmp")
    at_least = unit.system.unit.wear.table(np.array([0.5])).at_least[0, 1:]
    uniforms = np.random.default_rng(0).random((DRAWS, 1))
    assert_array_equal(unit.system.to_levels(worn[:, 0]), (uniforms < at_least).sum(axis=1))


def test_a_huge_grid_builds_no_table():
    env = gym.make("cbmp/CBMP-v0", levels=1_000_000, rate_steps=10_000, wear_sd=0).unwrapped
    env.reset()
    env.step([0, 10_000])
    assert env.state.wear[0, 0] == 1.5
