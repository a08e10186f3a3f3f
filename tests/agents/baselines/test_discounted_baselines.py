"""Under a discount, a baseline is made for the discounted cost or else refused."""

from itertools import product

import pytest

from brute_force_tables import Tables, station
from cbmp_agents import baseline, baseline_names
from cbmp_agents._baselines.trial import Trial
from cbmp_agents._baselines.two_threshold import TwoThreshold
from cbmp_exact import evaluate, lower_bound, solve
from cbmp_gym import InputError, problem

PARALLEL = problem("parallel", discount=0.9)
SHARING = problem("load-sharing", levels=50, rate_steps=5, discount=0.98)


@pytest.mark.parametrize("discount", [None, 0.9])
def test_tables_have_only_their_optimum(discount):
    tables = Tables(problem("custom", **station(), discount=discount))
    assert baseline_names(tables.problem) == ("optimal",)
    cost = tables.cost_of(baseline(tables.problem, "optimal"))
    assert cost == pytest.approx(tables.best()[tables.start])


@pytest.mark.parametrize(
    ("chosen", "refused"),
    [
        (problem("cbmp", levels=100, rate_steps=5, discount=0.98), {"fmp", "cbp"}),
        (SHARING, {"relaxation"}),
        (PARALLEL, {"relaxation"}),
        (SHARING.replace(units=1, target=0.8, reading_sd=5), {"optimal", "relaxation"}),
    ],
)
def test_each_baseline_is_built_or_refused_and_left_out(chosen, refused):
    names = baseline_names(chosen)
    assert set(baseline_names(chosen.replace(discount=None))) - set(names) == refused
    for name in refused:
        with pytest.raises(InputError, match=f"{name} .* a discount.* Choose from"):
            baseline(chosen, name)
    for name in names:
        result = evaluate(chosen, baseline(chosen, name), steps=10_000)
        assert result.interval[1] >= result.bound * (1 - 1e-6)
    with pytest.raises(InputError, match=r"Leave out discount|no fleet"):
        lower_bound(chosen)


@pytest.mark.parametrize("discount", [0.3, 0.7, 0.95])
def test_rules_are_tuned_for_the_discounted_cost(discount):
    chosen = PARALLEL.replace(discount=discount)
    system, levels = chosen.system, range(1, chosen.levels + 1)
    pairs = [*product(levels, levels, [1, 2]), (chosen.levels + 1,) * 2]
    for name, rules in (
        ("threshold", [TwoThreshold(system, level, level) for level in levels]),
        ("two-threshold", [TwoThreshold(system, *pair) for pair in pairs]),
    ):
        least = min(evaluate(chosen, rule).cost for rule in rules)
        assert evaluate(chosen, baseline(chosen, name)).cost == pytest.approx(least)


@pytest.mark.parametrize("discount", [0.9, 0.999])
@pytest.mark.parametrize(
    ("chosen", "levels"), [(PARALLEL, (5, 3)), (PARALLEL, (6, 6)), (SHARING, (46, 25))]
)
def test_a_trial_estimates_the_discounted_cost(chosen, levels, discount):
    chosen = chosen.replace(discount=discount)
    rule = TwoThreshold(chosen.system, *levels)
    exact = evaluate(chosen, rule).cost
    assert Trial(chosen.system, seed=0).cost(rule) == pytest.approx(exact, rel=0.05, abs=0.01)


def test_qmdp_on_a_sharp_gauge_is_the_discounted_optimum():
    chosen = SHARING.replace(units=1, target=0.8)
    gauged = chosen.replace(reading_sd=0.01)
    result = evaluate(gauged, baseline(gauged, "qmdp"), steps=200_000)
    assert abs(result.cost - solve(chosen).cost) < result.interval[1] - result.interval[0]
