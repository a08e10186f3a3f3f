"""What the pictures hold, read back from their data."""

import functools
import itertools

import matplotlib as mpl
import numpy as np
import pytest

import cbmp_gym
from cbmp_agents import baseline
from cbmp_exact import statistics
from cbmp_experiments._plots.distributions import distribution_figure, marginal_plane, totals
from cbmp_experiments._plots.paths import path_figure
from cbmp_experiments._plots.planes import planes
from cbmp_experiments._plots.policy_maps import NO_VISIT, policy_figure, policy_map
from cbmp_experiments._plots.styling import panels, save
from cbmp_gym import Decisions
from cbmp_gym._simulation.runs import sample_path

COARSE = {"levels": 10, "rate_steps": 5}


def lopsided(states):
    """Treats the units differently, so that a transposed map shows."""
    due = states.wear >= np.array([50, 80, 30])[: states.wear.shape[1]]
    return Decisions(1 - states.wear / 200, due.any(axis=1), due)


@pytest.mark.parametrize("planning_time", [0, 2])
def test_a_two_unit_map_has_unit_one_across(planning_time):
    problem = cbmp_gym.problem("load-sharing", planning_time=planning_time, **COARSE)
    decided = policy_map(planes(problem.system, lopsided)[0], lopsided)
    expected = np.zeros((11, 11), dtype=int)
    expected[:, 5:] += 1
    expected[8:] += 2
    assert (decided.region == np.where(expected, expected, NO_VISIT)).all()
    assert decided.rate[:8, :5] == pytest.approx(np.tile(1 - np.arange(5) / 20, (8, 1)))
    assert np.isnan(decided.rate[expected > 0]).all()


def test_the_load_sharing_map_is_the_papers():
    problem = cbmp_gym.problem("load-sharing")
    optimal = baseline(problem, "optimal")
    decided = policy_map(planes(problem.system, optimal)[0], optimal)
    assert (decided.rate[70, 10], decided.rate[10, 70]) == pytest.approx((1.0, 0.6))
    assert decided.region[53:55, 90].tolist() == [1, 3]


def test_slices_hold_the_other_units():
    problem = cbmp_gym.problem("load-sharing", units=3, **COARSE)
    new, worn = planes(problem.system, lopsided, [0, 35])
    assert worn.held.caption == "unit 3 at wear 30"
    assert policy_map(new, lopsided).region[0, 0] == NO_VISIT
    assert policy_map(worn, lopsided).region[0, 0] == 0
    assert (policy_map(worn, lopsided).further == 1).all()


def test_any_quantity_can_be_mapped_and_a_fine_grid_is_sampled():
    problem = cbmp_gym.problem("load-sharing", levels=5000)
    (plane,) = planes(problem.system, lopsided)
    wear = plane.tabulate(lambda states: states.wear)
    assert len(wear) < 500
    assert wear[0, :, 0] == pytest.approx(plane.x.edges[:-1])
    assert wear[-1, 0].tolist() == [0, 100]


def test_a_replacement_table_names_the_units_in_each_cell():
    problem = cbmp_gym.problem("parallel")
    (axes,) = policy_figure(
        problem.system, {"rule": lambda s: Decisions(maintain=s.wear >= [4, 5])}
    ).axes
    marks = {tuple(map(int, text.get_position())): text.get_text() for text in axes.texts}
    assert len(marks) == 16
    assert (marks[4, 0], marks[0, 5], marks[5, 5]) == ("1", "2", "1,2")


def test_the_mean_wear_of_a_steady_unit_is_a_line():
    problem = cbmp_gym.problem("single-unit", wear_sd=0, horizon=20, period=5, levels=100)
    axes = policy_figure(problem.system, {"full rate": lambda _: Decisions()}).axes[0]
    for line in axes.lines:
        assert line.get_xydata() == pytest.approx(np.outer(range(5), [5, 4]))


def test_a_one_unit_map_shows_the_threshold_and_the_wait():
    problem = cbmp_gym.problem("cbmp", **COARSE)

    def policy(states):
        return Decisions(1 - states.countdown[:, None] / 10, states.wear[:, 0] >= 70)

    (plane,) = planes(problem.system, policy)
    assert list(plane.x.ticks.values()) == ["none pending", "3", "2", "1"]
    assert policy_map(plane, policy).rate[0] == pytest.approx([1.0, 0.6, 0.7, 0.8])
    assert policy_figure(problem.system, {"rule": policy}).axes[0].texts[0].get_text() == "from 70"


@pytest.mark.parametrize("units", [2, 4])
def test_sorted_states_give_the_distribution_of_labelled_units(units):
    problem = cbmp_gym.problem("parallel", units=units, failure_level=3)
    threshold = baseline(problem, "threshold")
    plane = marginal_plane(problem.system, threshold)
    reduced, labelled = (
        statistics(problem, policy).distribution
        for policy in (threshold, lambda states: threshold(states))
    )
    assert (reduced.sorted_units, labelled.sorted_units) == (True, False)
    assert totals(plane, reduced) == pytest.approx(totals(plane, labelled), abs=1e-6)
    assert totals(plane, reduced).sum() == pytest.approx(1)


def test_a_distribution_has_unit_one_across():
    problem = cbmp_gym.problem("parallel")

    def neglects_unit_two(states):
        return Decisions(maintain=(states.wear >= 3) & [True, False])

    shares = totals(
        marginal_plane(problem.system, neglects_unit_two),
        statistics(problem, neglects_unit_two).distribution,
    )
    assert shares[-1].sum() == pytest.approx(1)


def test_a_path_draws_the_simulated_wear_and_rates():
    problem = cbmp_gym.problem("load-sharing", **COARSE)
    path = sample_path(problem.system, lopsided, periods=60, seed=4)
    wear_axes, rate_axes = path_figure(problem.system, {"rule": lopsided}, periods=60, seed=4).axes
    assert path.maintained.any()
    for unit in range(2):
        before, after = wear_axes.lines[unit].get_ydata().reshape(-1, 2).T
        assert (before == path.states.wear[:, unit]).all()
        assert (after[:-1] == before[:-1] * ~path.maintained[:, unit]).all()
        assert (rate_axes.patches[unit].get_data().values == path.rates[:, unit]).all()


@pytest.mark.parametrize(
    ("name", "parameters", "policies"),
    [
        ("single-unit", {"period": 11, **COARSE}, ["optimal"]),
        ("cbmp", {"period": 4, **COARSE}, ["optimal", "fmp"]),
        ("load-sharing", {"units": 3, **COARSE}, ["equal-load"]),
        ("load-sharing-redundant", {"units": 1, "levels": 1}, ["optimal"]),
        ("single-unit", {"period": 11, "demand": [1, 2], **COARSE}, ["optimal"]),
        ("cbmp", {"period": 4, "demand": [1, 2, 0, 1, 1], **COARSE}, ["optimal", "fmp"]),
        ("parallel", {"units": 6, "wear_rate": [0.4, 0.8] * 3, "crew": 1}, ["optimal"]),
        ("parallel", {"units": 1}, ["optimal"]),
        ("parallel", {"units": 6, "failure_level": 1}, ["threshold"]),
    ],
)
def test_every_axis_and_colour_bar_is_labelled(name, parameters, policies):
    problem = cbmp_gym.problem(name, **parameters)
    chosen = {policy: baseline(problem, policy) for policy in policies}
    figures = [draw(problem.system, chosen) for draw in (policy_figure, path_figure)]
    figures.append(distribution_figure(problem, chosen))
    for axes in itertools.chain.from_iterable(figure.axes for figure in figures):
        assert axes.get_ylabel()
        assert axes.get_xlabel() or axes.get_label() == "<colorbar>"


def test_each_axis_and_slice_follows_its_own_failure_level():
    problem = cbmp_gym.problem("load-sharing", units=4, failure_level=[100, 20, 50, 10], **COARSE)
    half = planes(problem.system, lopsided)[1]
    assert (half.x.edges[-2], half.y.edges[-2]) == (100, 20)
    assert half.tabulate(lambda states: states.wear)[3, 1].tolist() == [10, 6, 25, 5]
    (given,) = planes(problem.system, lopsided, [30])
    assert given.tabulate(lambda states: states.wear)[0, 0].tolist() == [0, 0, 30, 10]
    assert given.held.caption == "units 3 to 4 at wear 30, or failed"


def test_unlike_units_get_a_map_each_for_every_demand():
    problem = cbmp_gym.problem("load-sharing", capacity=[1, 2], demand=[1, 0.5], **COARSE)

    def policy(states):
        return Decisions(np.array([[0.2, 0.4], [0.6, 0.8]])[states.demand])

    *maps, _ = policy_figure(problem.system, {"rule": policy}).axes
    assert {axes.get_title(): axes.collections[0].get_array()[0, 0] for axes in maps} == {
        "rule: rate of unit 1\ndemand 0, target 2.4": 0.2,
        "rule: rate of unit 1\ndemand 1, target 1.2": 0.6,
        "rule: rate of unit 2\ndemand 0, target 2.4": 0.4,
        "rule: rate of unit 2\ndemand 1, target 1.2": 0.8,
    }


def test_a_visit_is_drawn_for_the_demand_of_its_day():
    problem = cbmp_gym.problem("load-sharing", demand=[1, 0.5, 0], planning_time=2, **COARSE)

    def policy(states):
        return Decisions(schedule=True, maintain=states.demand[:, None] == [0, 2])

    regions = [policy_map(plane, policy).region[1, 1] for plane in planes(problem.system, policy)]
    assert regions == [2, 1, 0]


@pytest.mark.parametrize("wear_rate", [[0.3, 0.9, 0.3, 0.9], [0.3, 0.3, 0.9, 0.3]])
def test_states_are_spread_over_like_units_only(wear_rate):
    problem = cbmp_gym.problem("parallel", units=4, failure_level=3, wear_rate=wear_rate)

    def labelled(states):
        return Decisions(maintain=states.wear >= 2)

    counted = functools.partial(labelled)
    counted.symmetric = True
    plane = marginal_plane(problem.system, labelled)
    reduced, full = (statistics(problem, policy).distribution for policy in (counted, labelled))
    assert (reduced.sorted_units, full.sorted_units) == (True, False)
    assert totals(plane, reduced) == pytest.approx(totals(plane, full), abs=1e-6)


def test_a_distribution_can_be_that_of_one_demand():
    problem = cbmp_gym.problem("cbmp", demand=[1, 2], planning_time=0, period=10, **COARSE)

    def renews_at_demand_one(states):
        return Decisions((states.demand == 0) * 1.0, states.demand == 1)

    figure = distribution_figure(problem, {"rule": renews_at_demand_one}, [0, 1])
    after_rest, after_work = (axes.patches[0].get_data().values for axes in figure.axes)
    assert (after_rest.sum(), after_work.sum()) == pytest.approx((1, 1))
    assert after_rest[0] > 0.9 > 0.3 > after_work[0]


def test_a_path_shows_the_target_and_the_output():
    problem = cbmp_gym.problem("load-sharing", capacity=[1, 2], demand=[1, 0.5], **COARSE)
    policies = {"rule": lambda _: Decisions([[0.2, 1.0]])}
    target, output = path_figure(problem.system, policies, periods=3).axes[2].patches
    assert target.get_data().values == pytest.approx([2.4, 1.2, 2.4])
    assert output.get_data().values == pytest.approx([2.2] * 3)


def test_a_figure_is_reproducible_literal_and_leaves_no_setting_changed(tmp_path):
    problem, before = cbmp_gym.problem("parallel"), mpl.rcParams.copy()
    for name in ("a.svg", "b.svg"):
        save(policy_figure(problem.system, {r"$\nonsense$": lopsided}), tmp_path / name)
    assert (tmp_path / "a.svg").read_bytes() == (tmp_path / "b.svg").read_bytes()
    assert all(mpl.rcParams[key] == before[key] for key in ("font.size", "axes.prop_cycle"))


def test_a_failed_save_keeps_the_earlier_file(tmp_path):
    (tmp_path / "a.svg").write_text("earlier")
    figure, (axes,) = panels(1, 1)
    axes.set_title(r"$\nonsense$")
    with pytest.raises(ValueError, match="nonsense"):
        save(figure, tmp_path / "a.svg")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
