"""Each lower bound, alone, against the exact optimum."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cbmp_exact import TooLargeError, evaluate, lower_bound, solve
from cbmp_exact._bounds import best as best_module
from cbmp_exact._bounds import ranges, unit, visit_cycle
from cbmp_exact._bounds.best import bounds_by_method
from cbmp_exact._bounds.classes import Classes
from cbmp_exact._bounds.count_group import count_group_bound
from cbmp_exact._bounds.cycle import Cycle
from cbmp_exact._bounds.lagrangian import priced
from cbmp_exact._bounds.plant import _CuttingPlanes
from cbmp_gym import Decisions, InputError, problem
from cbmp_gym._engine import value_scale
from strategies import (
    load_sharing_plants,
    load_sharing_problems,
    parallel_plants,
    parallel_problems,
)

COARSE = {"levels": 6, "rate_steps": 2, "full_wear": 15, "wear_sd": 10}
fleets = load_sharing_problems() | parallel_problems()
prices = st.sampled_from([0.5, 2.0, 0.0, 0.1, 9.0])
seeds = st.integers(0, 999)


def above_optimum(fleet):
    return solve(fleet, tolerance=1e-7 + 1e-12 * value_scale(fleet.system) / fleet.period).upper


@settings(max_examples=12)
@given(fleets)
def test_no_method_exceeds_the_optimum(fleet):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(visit_cycle, "MOST_ROUNDS", 3)
        patch.setattr(visit_cycle, "LONGEST_HORIZON", 12)
        bounds, upper = bounds_by_method(fleet.system), above_optimum(fleet)
    assert {"one unit", "visit cycle"} <= bounds.keys()
    for method, bound in bounds.items():
        assert -np.inf < bound <= upper, method


@settings(max_examples=50)
@given(fleets, prices, st.integers(1, 4))
def test_any_price_and_group_give_a_bound(fleet, price, group):
    assert priced(fleet.system, price, min(group, fleet.units)).bound <= above_optimum(fleet)


@settings(max_examples=60)
@given(fleets, prices, st.sampled_from([1.0, 0.1, 10.0, 1e3]), st.sampled_from([3, 1, 8]), seeds)
def test_any_prices_theta_martingale_and_classes_give_a_bound(fleet, price, theta, horizon, seed):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(visit_cycle, "LONGEST_HORIZON", horizon)
        search, rng = visit_cycle._CycleSearch(fleet.system, price), np.random.default_rng(seed)
    search._theta = theta
    search._prices *= rng.uniform(0.7, 1.3, search._prices.shape)
    search._guides += rng.normal(0, 0.1, search._guides.shape)
    for _ in range(3):
        search.converge(15, np.inf)
        search.refine()
    assert -np.inf < fleet.units * search.best / fleet.period <= above_optimum(fleet)


@pytest.mark.parametrize("planning_time", [0, 1, 2])
def test_a_cycle_without_risk_seeking_costs_what_the_unit_expects(planning_time):
    fleet = problem("load-sharing", units=3, planning_time=planning_time, **COARSE)
    one, rng = unit.priced_unit(fleet.system, fleet.system.unit), np.random.default_rng(0)
    dates = np.array([0, 1, 1, 2])
    ends, guides = rng.uniform(0, 9, (4, 7)), rng.uniform(0, 9, (planning_time + 1, 7))
    by_date = rng.uniform(0, 3, (3, planning_time + 3))

    def earlier(values, price):
        return (one.cost + price * one.amount + one.matrices @ values).min(0) + 2 * price

    found = Cycle(one, dates, ends, by_date, 2 * by_date, 1e-7, guides).values
    for date, values, own in zip(dates, ends, found, strict=True):
        if date < 2:
            values = earlier(values, by_date[date, planning_time])
            values = np.minimum(values, one.maintenance + values[0])
            for stage in reversed(range(planning_time)):
                values = earlier(values, by_date[date, stage])
            values = values + one.setup
        for age in reversed(range(date)):
            values = earlier(values, by_date[date, planning_time + 1 + age])
        np.testing.assert_allclose(own, values, atol=1e-4)


def test_split_classes_cover_every_schedule_and_merge_below_any_fleets_soft_minimum():
    classes, rng = Classes(2), np.random.default_rng(0)
    for _ in range(4):
        values = rng.uniform(0, 1, (len(classes.dates), 4))
        classes.split(classes.merge(values, 3.0), np.ones(values.shape), 5)
    assert len(classes.dates) > 10
    values = rng.uniform(0, 1, (len(classes.dates), 4))
    merged = classes.merge(values, 3.0).values
    for date, levels in product(range(3), product(range(4), repeat=3)):
        terms = (np.exp(-each[:, levels].sum(axis=1)) for each in (values, merged))
        assert next(terms).sum() <= next(terms)[classes.dates == date].sum() * (1 + 1e-12)


@settings(max_examples=80)
@given(parallel_problems(), st.integers(1, 4), st.sampled_from([16, 2, 3]), prices)
def test_smaller_groups_and_wide_ranges_give_a_bound(fleet, group, count, price):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ranges, "WIDENING_RANGES", count)
        patch.setattr(ranges, "OVERLOOKED", 9.0)
        found = count_group_bound(fleet.system, min(group, fleet.units), (price, price), 1)
    assert found.bound <= above_optimum(fleet)


@pytest.mark.parametrize("load_sharing", [1, 1.5])
def test_a_small_group_bounds_a_fleet_that_is_mostly_spare(load_sharing, monkeypatch):
    monkeypatch.setattr(best_module, "LARGEST_COUNT_GROUP", 6)
    monkeypatch.setattr(visit_cycle, "MOST_ROUNDS", 2)
    fleet = problem("parallel", units=12, required=1, load_sharing=load_sharing)
    assert 0.7 < max(bounds_by_method(fleet.system).values()) / above_optimum(fleet) <= 1


@pytest.mark.parametrize(
    "fleet",
    [
        problem("parallel", units=40, required=40, failure_level=3, downtime_penalty=20),
        problem("parallel", units=40, required=20, failure_level=3, setup_cost=15),
        problem("load-sharing", units=6, setup_cost=12, **COARSE | {"full_wear": 6, "wear_sd": 5}),
    ],
    ids=["all required", "half required", "load sharing"],
)
def test_the_visit_cycle_gains_on_one_unit_and_stays_below_the_optimum(fleet, monkeypatch):
    monkeypatch.setattr(best_module, "LARGEST_COUNT_GROUP", 7)
    monkeypatch.setattr(best_module, "LARGEST_SHARING_GROUP", 2)
    bounds = bounds_by_method(fleet.system)
    assert bounds["one unit"] < min(bounds["visit cycle"], bounds["group"])
    assert max(bounds.values()) <= above_optimum(fleet)


@settings(max_examples=40)
@given(load_sharing_plants() | parallel_plants(), seeds)
def test_a_plants_bound_holds_at_its_best_prices_and_at_any_others(plant, seed):
    upper, system = above_optimum(plant), plant.system
    point = np.random.default_rng(seed).normal(1, 2, (2 + len(system.kinds), system.phases))
    assert -np.inf < _CuttingPlanes(system)._try(point).bound / plant.period <= upper
    assert -np.inf < lower_bound(plant) <= upper


def test_prices_by_phase_find_the_bound_that_one_price_does_under_steady_demand():
    steady = problem("load-sharing", units=30, **COARSE)
    expected = bounds_by_method(steady.system)["one unit"]
    plant = steady.replace(demand=[1, 1, 1], failure_level=[100, 100 + 1e-9] * 15)
    assert lower_bound(plant) == pytest.approx(expected, rel=1e-3)


def test_certain_wear_under_a_cyclic_demand_has_a_useful_bound():
    plant = problem("load-sharing", units=20, levels=25, rate_steps=5, demand=[1, 1, 0.5])
    certain, nearly = (lower_bound(plant.replace(wear_sd=sd)) for sd in (0, 0.05))
    assert certain == pytest.approx(nearly, rel=0.03)


def test_a_crew_that_binds_and_a_demand_that_varies_each_raise_the_bound():
    plant = problem("load-sharing", units=30, full_wear=[12, 18] * 15, levels=12, rate_steps=4)
    bound = lower_bound(plant)
    assert lower_bound(plant.replace(crew=4)) > 1.1 * bound
    assert lower_bound(plant.replace(demand=[1.2, 0.8])) > 1.005 * bound


def test_a_group_of_all_the_units_is_the_parallel_problem_itself():
    fleet = problem("parallel", units=5, required=3)
    found = count_group_bound(fleet.system, 5, (0, 1), 3)
    assert found.bound == pytest.approx(solve(fleet).cost, rel=1e-3)


def test_a_fleet_that_is_quick_to_solve_is_bounded_by_its_optimum():
    fleet = problem("parallel", units=12, required=1, load_sharing=1)
    assert lower_bound(fleet) == pytest.approx(solve(fleet).cost, rel=1e-6)


@pytest.mark.parametrize(("units", "required"), [(1, 1), (9, 9), (20, 5), (21, 5), (100_000, 7)])
def test_the_ranges_cover_every_number_of_working_units_once(units, required):
    least, most = ranges.working_ranges(problem("parallel", units=units, required=required).system)
    covered = np.concatenate([np.arange(a, b + 1) for a, b in zip(least, most, strict=True)])
    np.testing.assert_array_equal(covered, np.arange(units + 1))
    assert most[0] == required - 1


def test_the_bound_is_the_best_method_and_is_computed_once(monkeypatch):
    fleet = problem("load-sharing", units=100_000, **COARSE)
    monkeypatch.setattr(best_module, "LARGEST_SHARING_GROUP", 2)
    best = max(bounds_by_method(fleet.system).values())
    assert lower_bound(fleet) == best > 0
    monkeypatch.delattr(best_module, "bounds_by_method")
    assert lower_bound(problem("load-sharing", units=100_000, **COARSE)) == best


def test_a_bound_is_read_from_disk_unless_damaged_or_by_other_code(monkeypatch, tmp_path):
    monkeypatch.setenv("CBMP_CACHE_DIR", str(tmp_path))
    fleet = problem("parallel", units=4, required=3)
    bound = lower_bound(fleet)
    monkeypatch.setattr(best_module, "_best_bound", lambda _: -1.0)
    assert lower_bound(fleet) == bound
    assert lower_bound(fleet.replace(required=2)) == -1
    with monkeypatch.context() as patch:
        patch.setattr("cbmp_exact._solver.cache._SOURCE", "another")
        assert lower_bound(fleet) == -1
    for path in tmp_path.glob("*.npz"):
        path.write_bytes(path.read_bytes()[:100])
    with pytest.warns(UserWarning, match="damaged"):
        assert lower_bound(fleet) == -1


def test_what_has_no_bound_is_refused():
    with pytest.raises(InputError, match=r"solve\(problem\)\.lower"):
        lower_bound(problem("cbmp"))
    with pytest.raises(InputError, match="Expected a problem"):
        lower_bound("parallel")
    fine = problem("parallel", units=20, failure_level=1000, wear_rate=900)
    with pytest.raises(TooLargeError, match="Lower failure_level"):
        lower_bound(fine)
    result = evaluate(fine, lambda _: Decisions(maintain=True), method="simulation", steps=100)
    assert (result.cost, result.bound, result.gap) == (pytest.approx(104), None, None)
