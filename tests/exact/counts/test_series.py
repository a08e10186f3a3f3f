"""The series for Poisson wear, against thinning."""

import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

from cbmp_exact._counts import CountWear, series
from cbmp_exact._mdp import rounding_error
from cbmp_exact._states import CountSpace
from cbmp_gym import problem


def both(**changes):
    system = problem("parallel", **changes).system
    space, tails = CountSpace(system.kind_of, system.levels), series.event_tails(system)
    if tails is None:
        reject()
    return series.EventSeries(space.counts[0], tails), CountWear(system, space)


@given(
    st.integers(1, 14),
    st.integers(2, 6),
    st.sampled_from([0, 1e-9, 0.05, 0.7, 4, 30]),
    st.sampled_from([0, 0.5, 1, 3]),
    st.integers(0, 2**32),
)
def test_the_two_agree_within_the_brackets_allowance(units, levels, rate, sharing, seed):
    quick, wear = both(units=units, failure_level=levels, wear_rate=rate, load_sharing=sharing)
    values = np.random.default_rng(seed).normal(size=wear.space.size)
    assert np.abs(quick.expect(values) - wear.expect(values)).max() <= rounding_error(values)


@pytest.mark.parametrize("rate", [0, 1e-6, 0.7, 4])
def test_the_rough_sum_is_an_expectation_and_misses_little_of_the_wear(rate):
    quick, wear = both(units=8, wear_rate=rate)
    assert (quick.roughly(np.ones(wear.space.size)) == 1).all()
    worn = wear.space.levels_of(np.arange(wear.space.size)).sum(axis=1) * 1.0
    assert quick.roughly(worn) - worn == pytest.approx(wear.expect(worn) - worn, rel=2e-3)


@pytest.mark.parametrize(
    "changes", [{"trials": 3}, {"wear_rate": [0.5, 0.7]}, {"failure_level": 1}, {"wear_rate": 1e3}]
)
def test_other_wear_is_left_to_thinning(changes):
    assert series.event_tails(problem("parallel", **changes).system) is None
