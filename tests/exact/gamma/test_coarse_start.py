"""The start from a coarser grid saves steps, and is skipped where that grid hides the wear."""

import numpy as np
import pytest

from cbmp_exact import solve
from cbmp_exact._gamma import coarse_start
from cbmp_exact._gamma.coarse_start import interpolate, starting_values
from cbmp_exact._solver.methods import method_for
from cbmp_exact._states.spaces import GridSpace
from cbmp_gym import problem


def linear_values(units, levels):
    """Each unit adds the middle of its level, held within the coarse grid's, or 7 if failed."""
    space = GridSpace(np.zeros(units, int), levels)
    worn = space.levels_of(np.arange(space.size))
    middles = ((worn + 0.5) / levels).clip(0.5 / 4, 3.5 / 4)
    values = np.where(worn == levels, 7, middles).sum(axis=1)
    return np.concatenate([values, -values])


@pytest.mark.parametrize("units", [2, 3])
def test_interpolation_is_exact_on_linear_values(units):
    carried = interpolate(linear_values(units, 4), np.zeros(units, int), 4, 11)
    np.testing.assert_allclose(carried, linear_values(units, 11))


def test_it_saves_steps_and_keeps_the_cost(monkeypatch):
    started = solve(problem("load-sharing"))
    monkeypatch.setattr(coarse_start, "FEWEST_LEVELS", 1000)
    plain = solve(problem("load-sharing"))
    assert started.iterations < plain.iterations
    assert started.cost == pytest.approx(plain.cost, abs=1e-6)


@pytest.mark.filterwarnings("ignore::cbmp_gym.GridWarning")
def test_a_grid_that_hides_the_wear_is_not_used():
    slow = problem("load-sharing", full_wear=1, wear_sd=0)
    model = method_for(slow.system).model()
    assert (starting_values(slow.system, model) == model.guess()).all()
