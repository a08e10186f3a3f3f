"""No gap, policy or advice depends on the units of money, time or wear."""

import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import strategies
from cbmp_agents import baseline, baseline_names, train
from cbmp_exact import Evaluation, evaluate, explain, lower_bound, solve, statistics
from cbmp_exact._solver.cache import cache_key, write_cached
from cbmp_gym import InputError, problem, simulate
from cbmp_gym._system import GammaWear, by_level
from command_line import json_of, text_of
from strategies import in_other_units

EXTREMES = [(1e-9, 1e12, 1e-9), (1e12, 1e-9, 1e12), (0.37, 86_400.0, 1e-3)]
COARSE = {"levels": 12, "rate_steps": 5, "full_wear": 15, "wear_sd": 10}
SMALL = [
    problem("single-unit", **COARSE, horizon=8, revenue=1),
    problem("cbmp", **COARSE, revenue=10, planning_time=2),
    problem("load-sharing", **COARSE),
    problem("load-sharing-redundant", **COARSE, setup_cost=0),
    problem("parallel", units=3, required=2),
]
each_small_problem = pytest.mark.parametrize("plant", SMALL, ids=lambda plant: plant.name)


def line_for(plant):
    changes = ((name, value) for name, value in plant.parameters.items() if value is not None)
    return " ".join([plant.name, *(f"--set {name}={value!r}" for name, value in changes)])


def a_level_stops_wearing(plant):
    """At some positive rate. The optimum can then depend on the start, as the docs say."""
    laws = [kind.wear for kind in plant.system.kinds if isinstance(kind.wear, GammaWear)]
    curved = [by_level(law, plant.system.conditions[1:]) for law in laws if not law.uniform]
    return any((matrices.diagonal(0, 1, 2)[:, :-1] == 1).any() for matrices in curved)


@settings(max_examples=300)
@given(
    strategies.problems() | strategies.plants(),
    strategies.unit_factors(),
    st.integers(0, 2**32 - 1),
)
def test_optima_policies_and_gaps(plant, factors, seed):
    assume(not a_level_stops_wearing(plant))
    other, factor = in_other_units(plant, *factors)
    ours, theirs = solve(plant), solve(other)
    width = ours.upper - ours.lower
    widths = width + (theirs.upper - theirs.lower) / factor
    assert theirs.cost / factor == pytest.approx(ours.cost, rel=1e-7, abs=widths)
    results = [
        evaluate(instance, strategies.random_policy(instance, seed), solution=solution)
        for instance, solution in ((plant, ours), (other, theirs))
    ]
    doubt = np.ptp(results[0].interval)
    assert results[1].cost / factor == pytest.approx(results[0].cost, rel=1e-8, abs=2 * doubt)
    # Rounding can hide an optimum of nearly nothing, and then no gap is reported or compared.
    # The values' error grows with the cycle, and in a long one it exceeds the margin for ties.
    cycle = statistics(plant, ours.policy).time_between_maintenance or 0
    if width < 1e-7 * abs(ours.cost) and cycle < 1000 * plant.period:
        np.testing.assert_equal(theirs.policy.plan, ours.policy.plan)
    if width < 1e-7 * ours.cost:
        assert results[1].gap == pytest.approx(results[0].gap, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("factors", EXTREMES)
def test_ties_beside_a_vast_penalty(factors):
    wear = {"idle_wear": 0.25, "full_wear": 2.5, "wear_sd": 0, "failure_level": 10}
    costs = {"preventive_cost": 2, "corrective_cost": 2, "surplus_bonus": 8}
    grid = {"levels": 4, "rate_steps": 3, "planning_time": 3, "target": 2 / 3}
    plant = problem("load-sharing-redundant", **wear, **costs, **grid)
    other = in_other_units(plant, *factors)[0]
    np.testing.assert_equal(solve(other).policy.plan, solve(plant).policy.plan)


@pytest.mark.parametrize(
    "name", ["single-unit", "cbmp", "load-sharing", "load-sharing-redundant", "parallel"]
)
def test_the_default_problems_keep_a_bracket_of_a_millionth(name):
    solution = solve(problem(name), cache=True)
    assert 0 < solution.upper - solution.lower <= 1e-6


@pytest.mark.parametrize("money", [1e-6, 1e9])
def test_the_gap_of_equal_load(money):
    plant = in_other_units(problem("load-sharing"), money)[0]
    assert evaluate(plant, baseline(plant, "equal-load")).gap == pytest.approx(0.0784, abs=5e-5)


@pytest.mark.parametrize("output", [1e-9, 1e12])
def test_a_plant_in_other_units_of_output_and_money(output):
    def plant(unit, money):
        changes = {"capacity": [unit, 0.6 * unit, unit], "shortage_cost": 1 / unit, "crew": 1}
        stated = problem("load-sharing", units=3, demand=[1, 0.5], **COARSE, **changes)
        return in_other_units(stated, money)[0]

    ours, theirs = plant(1, 1), plant(output, output)
    np.testing.assert_equal(solve(theirs).policy.plan, solve(ours).policy.plan)
    assert lower_bound(theirs) / output == pytest.approx(lower_bound(ours), rel=1e-4)
    for name in ("equal-load", "two-threshold-tilted"):
        gaps = [evaluate(each, baseline(each, name)).gap for each in (ours, theirs)]
        assert gaps[1] == pytest.approx(gaps[0], abs=1e-6)


def test_like_units_of_any_capacity_are_the_papers_model():
    ours = problem("load-sharing", units=3, **COARSE)
    theirs = ours.replace(capacity=[1000] * 3, shortage_cost=1e-3)
    assert lower_bound(theirs) == lower_bound(ours)
    found = [statistics(each, baseline(each, "two-threshold-tilted")) for each in (ours, theirs)]
    assert found[1].cost == pytest.approx(found[0].cost)
    assert found[1].production == pytest.approx(1000 * found[0].production)


def test_a_given_tolerance_is_in_the_units_of_the_cost():
    plant = in_other_units(SMALL[2], 1e6)[0]
    loose, tight = solve(plant, tolerance=1e5), solve(plant, tolerance=1e-4)
    assert tight.upper - tight.lower <= 1e-4 < 1 < loose.upper - loose.lower <= 1e5


@each_small_problem
def test_tuned_baselines(plant):
    def gaps(instance):
        names = baseline_names(instance)
        return {name: evaluate(instance, baseline(instance, name)).gap for name in names}

    expected = gaps(plant)
    for factors in EXTREMES:
        assert gaps(in_other_units(plant, *factors)[0]) == pytest.approx(expected, abs=1e-6)


@each_small_problem
def test_simulated_gaps_and_explanations(plant):
    def figures(instance, factor):
        rule = baseline(instance, baseline_names(instance)[-1])
        estimate = evaluate(instance, rule, method="simulation", steps=20_000)
        explanation = explain(instance, rule)
        costs = [*estimate.interval, *simulate(instance, rule, steps=20_000).interval]
        costs += explanation.parts.values()
        return [*np.divide(costs, factor), len(explanation.costliest)]

    expected = figures(plant, 1)
    for factors in EXTREMES:
        found = figures(*in_other_units(plant, *factors))
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    "fleet",
    [
        problem("load-sharing", **COARSE, units=20),
        problem("parallel", units=30, required=24, failure_level=2),
    ],
    ids=lambda fleet: fleet.name,
)
def test_lower_bounds(fleet):
    for factors in EXTREMES[:2]:
        other, factor = in_other_units(fleet, *factors)
        assert lower_bound(other) / factor == pytest.approx(lower_bound(fleet), rel=1e-5)


@pytest.mark.parametrize(
    ("agent", "changes"),
    [("ppo", {"batch_size": 256}), ("fleet", {"products": 4})],
)
def test_training(agent, changes):
    def learned(instance):
        settings = {"copies": 32, "evaluations": 0, **changes}
        return evaluate(instance, train(instance, agent, steps=4096, settings=settings)).gap

    expected = learned(SMALL[2])
    for factors in EXTREMES[:2]:
        assert learned(in_other_units(SMALL[2], *factors)[0]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("wear", [(92, 50), (50, 50), (0, 0), (100, 30)])
@pytest.mark.parametrize("pending", ["", "--visit-in 0"])
def test_advice(wear, pending):
    def advice(money, time, wear_factor):
        plant = in_other_units(SMALL[2], money, time, wear_factor)[0]
        readings = ",".join(repr(reading * wear_factor) for reading in wear)
        line = f"advise {line_for(plant)} --wear {readings} {pending}"
        given = json_of(line)
        extra = [other.pop("extra_cost") for other in given["next_best"].values()]
        text = text_of(line)
        assert all(f" {cost:.3g}" in text for cost in extra)
        choices = [given[key] for key in ("schedule", "maintain", "rates", "next_best")]
        return choices, np.divide(extra, money)

    choices, extra = advice(1.0, 1.0, 1.0)
    for factors in EXTREMES:
        assert advice(*factors) == (choices, pytest.approx(extra, rel=1e-6))


@pytest.mark.parametrize("money", [1e-9, 1e12])
def test_printed_figures_keep_their_digits(money):
    def figures(money):
        line = line_for(in_other_units(SMALL[2], money)[0])
        optimum = re.search(r"Optimum +(\S+)", text_of(f"solve {line}"))[1]
        parts = text_of(f"explain {line} --policy equal-load --top 0").splitlines()[2:]
        costs = [optimum, *(row.split()[1] for row in parts)]
        return [float(cost) / money for cost in costs], [row.split()[2] for row in parts]

    costs, gaps = figures(1.0)
    assert figures(money) == (pytest.approx(costs, rel=1e-12), gaps)


@pytest.mark.parametrize(
    ("result", "shown"),
    [
        ((1.078431, "exact", (1.078431, 1.078431), 1.0, 1 - 1e-8), "gap=7.84%, cost=1.07843,"),
        ((1.078431, "exact", (1.078431, 1.078431), 1.0, 0.99), "gap=6% to 9%,"),
        ((1.078431, "exact", (1.078431, 1.078431), None, 1.0), "gap=at most 7.84%,"),
        ((1.078431, "simulation", (1.076, 1.081), 1.0, 1.0), "gap=about 7.8%,"),
        ((1.078431, "simulation", (1.05, 1.11), 1.0, 1.0), "gap=about 8%,"),
        ((1e6, "exact", (1e6, 1e6), 1.0, 1 - 1e-8), "gap=99999900%,"),
        ((1 - 1e-9, "exact", (1 - 1e-9, 1 - 1e-9), 1.0, 1 - 1e-8), "gap=0.00%,"),
        ((-3e-9, "exact", (-3e-9, -3e-9), -4.25e-9, -4.2500001e-9), "difference=+1.25e-09,"),
        ((1e-17, "exact", (0.0, 2e-17), -1e-15, -3e-15), "difference=+0, cost=0,"),
        ((2.5, "simulation", (2.0, 3.0), None, None), "(cost=2.5, method='simulation',"),
    ],
)
def test_a_printed_gap_has_only_the_digits_that_its_brackets_support(result, shown):
    assert shown in str(Evaluation(*result))


@pytest.mark.parametrize(("money", "reused"), [(1e-6, False), (1e3, True)])
def test_an_older_cached_solution_is_reused_only_if_it_is_tight(money, reused):
    plant = in_other_units(SMALL[2].replace(setup_cost=2.5), money)[0]
    write_cached(cache_key(plant, 1e-6), solve(plant, tolerance=1e-6))
    solution = solve(plant, cache=True)
    assert solution.cached == reused
    assert solution.upper - solution.lower <= 1e-7 * solution.cost


def test_a_subclass_may_change_defaults_but_not_the_model():
    class Cheaper(type(SMALL[2])):
        setup_cost: float = 1.0

        def label(self):
            return "cheaper"

    class Faster(type(SMALL[2])):
        def _mean_wear(self, rates):
            return 2 * super()._mean_wear(rates)

    assert solve(Cheaper(**COARSE)).cost == solve(SMALL[2].replace(setup_cost=1)).cost
    rule = baseline(SMALL[2], "equal-load")
    for use in (solve, lower_bound, baseline_names):
        with pytest.raises(InputError, match=r"Faster is a subclass .* changes _mean_wear"):
            use(Faster(**COARSE))
    for use in (evaluate, simulate, explain):
        with pytest.raises(InputError, match="Change parameters instead"):
            use(Faster(**COARSE), rule)
