"""Steps that search near the last rates save time, and prove nothing about the lower end."""

from itertools import islice

import numpy as np
import pytest

from cbmp_exact import ConvergenceError, solve
from cbmp_exact._gamma import rate_search
from cbmp_exact._mdp import iterate
from cbmp_exact._solver.methods import method_for
from cbmp_gym import problem

pytestmark = pytest.mark.filterwarnings("ignore::cbmp_gym.GridWarning")
CHANGES = [
    {},
    {"shortage_penalty": 0, "shortage_cost": 0.6},
    {"corrective_cost": 2},
    {"capacity": [1, 0.6, 1.5], "levels": 8},
    {"demand": [1, 0.4]},
    {"units": 4, "levels": 8, "rate_steps": 8},
]


def fleet(changes):
    return problem("load-sharing", **{"units": 3, "levels": 14} | changes)


@pytest.mark.parametrize("changes", CHANGES)
def test_a_draft_repeats_its_step_and_never_beats_a_full_one(changes):
    model = method_for(fleet(changes).system).model()
    values = model.guess()
    step = model.improve(values)
    assert step.draft(values, 0.0).values == pytest.approx(step.values, abs=1e-12)
    other = values * np.random.default_rng(0).uniform(0, 2, len(values))
    excess = step.draft(other, 0.0).values - model.improve(other).values
    assert excess.min() > -1e-12
    assert excess.max() > 1e-6


@pytest.mark.parametrize("changes", CHANGES)
def test_every_bracket_on_the_way_holds_the_optimum(changes, monkeypatch):
    model = method_for(fleet(changes).system).model()
    steps = list(islice(iterate(model, model.guess(), lambda _: 1e-8), 12))
    drafted = solve(fleet(changes))
    monkeypatch.setattr(rate_search, "_WORTH_NARROWING", np.inf)
    full = solve(fleet(changes))
    assert any(step.lower == -np.inf for step in steps)
    for step in (*steps, drafted):
        assert step.lower <= full.upper
        assert step.upper >= full.lower
    assert drafted.upper - drafted.lower < 1e-7 * drafted.upper


def test_a_solve_is_not_cut_short_at_a_draft():
    with pytest.raises(ConvergenceError) as raised:
        solve(fleet({}), max_iterations=2, tolerance=1e-15)
    assert -np.inf < raised.value.lower <= solve(fleet({})).cost <= raised.value.upper
