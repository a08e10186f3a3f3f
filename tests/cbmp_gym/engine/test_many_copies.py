"""Many copies take quicker kernels and draws, which must change no seeded run."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cbmp_gym import InputError
from cbmp_gym._engine import gamma_bands, stepper
from cbmp_gym._utils import MANY_ROWS, jit

CASES = [
    ("LoadSharingFlat", {"units": 3, "rate_steps": 5, "shortage_before_repair": True}),
    ("LoadSharingContinuous", {"wear_exponent": 0.7, "planning_time": 0}),
    ("SingleUnitContinuous", {"horizon": 30}),
    ("CBMP", {"full_wear": 20, "wear_sd": 10}),
    ("Parallel", {"units": 3, "required": 2}),
    ("WeeklyPair", {"wear_curve": [2, 1, 3], "crew": 1}),
    ("Fleet10", {"rewards": "expected", "unit_costs": True}),
    ("LoadSharing", {"reading_sd": 5, "crew": 1, "wear": "continuous"}),
]


def run(name, keywords):
    envs = gym.make_vec(f"cbmp/{name}-v0", MANY_ROWS, **keywords)
    envs.reset(seed=1)
    envs.action_space.seed(1)
    # Holding each action for a while lets units fail.
    actions = [envs.action_space.sample() for _ in range(4)]
    steps = [envs.step(action) for action in actions for _ in range(40)]
    return envs.unwrapped.core.stepper, steps, envs.np_random.random()


@pytest.mark.parametrize(("name", "keywords"), CASES, ids=[name for name, _ in CASES])
def test_a_run_is_the_same_on_the_general_path(name, keywords, monkeypatch):
    quick, *expected = run(name, keywords)
    for module in (jit, stepper):
        monkeypatch.setattr(module, "MANY_ROWS", 2 * MANY_ROWS)
    general, *found = run(name, keywords)
    assert (quick._known is None, general._known is None) == (False, True)
    np.testing.assert_equal(found, expected)


@pytest.mark.parametrize("bad", [-1, 0.5, np.nan, np.inf, 1728, 1e18])
def test_a_bad_flat_action_among_many_is_refused(bad):
    envs = gym.make_vec("cbmp/LoadSharingFlat-v0", MANY_ROWS, **CASES[0][1])
    assert envs.single_action_space.n <= 1728
    envs.reset(seed=0)
    with pytest.raises(InputError, match="of copy 7"):
        envs.step(np.where(np.arange(MANY_ROWS) == 7, bad, 0))


@given(st.lists(st.floats(1e-3, 0.9999), min_size=1, max_size=3), st.integers(0, 2**32))
def test_banded_draws_are_numpys(shapes, seed):
    shapes, (ours, numpys) = np.array(shapes), (np.random.default_rng(seed) for _ in range(2))
    tables, uniforms = gamma_bands.band_tables(shapes), np.empty((500, len(shapes)))
    gamma_bands.draw_uniforms(ours, np.arange(len(shapes)), shapes, tables, uniforms)
    expected = numpys.standard_gamma(shapes, uniforms.shape)
    values = np.vectorize(gamma_bands.proposal)(shapes, uniforms)[0]
    np.testing.assert_allclose(values, expected, rtol=1e-12, atol=1e-300)
    assert ours.random() == numpys.random()
    for kind, (own, draws) in enumerate(zip(uniforms.T, expected.T, strict=True)):
        least, most = np.transpose([gamma_bands.value_range(tables, kind, u) for u in own])
        assert not ((draws < least) | (draws > most)).any()


def test_plants_share_one_type_of_record_so_that_numba_keeps_no_more():
    envs = (gym.make("cbmp/LoadSharing-v0", crew=1, units=units) for units in (2, 3))
    first, second = (env.unwrapped.core.stepper._sampler._tables[1][2][1].dtype for env in envs)
    assert first is second
