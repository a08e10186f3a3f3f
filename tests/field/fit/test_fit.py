"""The fit against known parameters, and `cbmp fit` from a log to a scenario."""

import runpy
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from cbmp_field._fit.checks import doubts
from cbmp_field._fit.likelihood import fit_wear
from cbmp_field._fit.selection import Request, fit_log
from cbmp_field._log import cut_into_intervals
from cbmp_gym import problem
from command_line import json_of, refusal_of, text_of
from simulated_logs import simulated_log

ROOT = Path(__file__).parents[3]
DATA = ROOT.parent / "shared" / "data"
EXAMPLE = ROOT / "examples" / "readings.csv"
FIT_EXAMPLE = f"fit {EXAMPLE} --unit unit --time day --wear wear"
TRUTH = {"full_wear": 2.0, "wear_sd": 1.5, "idle_wear": 0.3, "wear_exponent": 2.0}
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the real measurements are absent")


def fitted(log, **given):
    return fit_wear(cut_into_intervals(log).intervals, problem("cbmp").parameters, given)


def doubts_of(log):
    plain = dict.fromkeys(("noise", "curve", "unlike"), False)
    return " ".join(doubts(log, fit_log(log, Request(TRUTH, forced=plain))))


def test_even_intervals_give_scipys_gamma_fit():
    log = replace(simulated_log(0), time=np.tile(np.arange(20.0), 10))
    steps = np.diff(log.wear.reshape(10, 20)).ravel()
    shape, _, scale = stats.gamma.fit(steps, floc=0)
    fit = fitted(log)
    assert fit.parameters["full_wear"] == pytest.approx(shape * scale, rel=1e-6)
    assert fit.parameters["wear_sd"] == pytest.approx(np.sqrt(shape) * scale, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(stats.gamma.logpdf(steps, shape, 0, scale).sum())


@pytest.mark.parametrize("kind", ["one load", "four loads, with gaps", "rounded to zeros"])
def test_intervals_cover_at_their_stated_rate(kind):
    runs, covered = 150, []
    truth = TRUTH | ({"wear_sd": 4.0} if kind == "rounded to zeros" else {})
    for seed in range(runs):
        loads = (0, 0.4, 0.7, 1) if kind == "four loads, with gaps" else (1.0,)
        log = simulated_log(seed, loads=loads, sd=truth["wear_sd"])
        if kind == "four loads, with gaps":
            log.wear[5::11] = np.nan
        if kind == "rounded to zeros":
            log = replace(log, wear=log.wear.round(2))
        covered.append([a <= truth[name] <= b for name, (a, b) in fitted(log).intervals.items()])
    fewest, most = stats.binom.interval(0.999, runs, 0.95)
    assert np.all((fewest <= np.sum(covered, 0)) & (np.sum(covered, 0) <= most)), np.sum(covered, 0)


@pytest.mark.parametrize("error", [0.3, 2.0])
def test_measurement_error_does_not_bias_the_mean(error):
    log = simulated_log(0, units=100, readings=100)
    noisy = log.wear + np.random.default_rng(1).normal(0, error, len(log.wear))
    assert (np.diff(noisy.reshape(100, 100)) < 0).mean() > 0.02
    fit = fitted(replace(log, wear=noisy, max_dip=20))
    assert fit.parameters["full_wear"] == pytest.approx(fitted(log).parameters["full_wear"], 0.01)


@pytest.mark.parametrize(
    ("loads", "given", "curve"),
    [
        ((1.0,), {}, set()),
        ((0.5, 1), {}, {"wear_exponent"}),
        ((0.5, 1), {"wear_exponent": 2.0}, {"idle_wear"}),
        ((0, 1), {}, {"idle_wear"}),
        ((0, 1), {"idle_wear": 0.3}, set()),
        ((0.2, 0.6, 1), {}, {"idle_wear", "wear_exponent"}),
    ],
)
def test_only_what_the_loads_identify_is_fitted(loads, given, curve):
    fit = fitted(simulated_log(0, loads=loads), **given)
    assert fit.intervals.keys() == {"full_wear", "wear_sd"} | curve
    assert given.items() <= fit.parameters.items()


def test_both_climbs_reach_the_same_maximum(monkeypatch):
    log = simulated_log(0, loads=(0, 0.4, 0.7, 1), sd=4.0)
    log = replace(log, wear=log.wear.round(2))
    by_scoring = fitted(log)
    monkeypatch.setattr("cbmp_field._fit.scoring._SCORING_STEPS", 0)
    assert fitted(log).parameters == pytest.approx(by_scoring.parameters, rel=1e-3)


def test_doubts_arise_from_misfit_only():
    assert sum(bool(doubts_of(simulated_log(seed))) for seed in range(50)) <= 1
    assert "not stationary" in doubts_of(simulated_log(0, curve=(0.4, 2)))
    unequal = doubts_of(simulated_log(0, paces=np.linspace(0.4, 2, 10)))
    assert "units clearly differ" in unequal
    assert "stationary" not in unequal
    misspelt = simulated_log(0)
    misspelt.unit[7] = 10
    assert "single row add nothing: 1, the first at row 9" in doubts_of(misspelt)


def test_every_row_is_accounted_for(tmp_path):
    rows = {
        "used": ["a,2,2.2,1", "a,1,1,1", "a,5,5,1", "a,9,9.5,1", "a,12,2,1"],
        "first": ["a,0,0,"],
        "dip": ["a,3,2.1,1"],
        "no_wear": ["a,4,n/a,0.5"],
        "no_rise": ["a,6,5,1"],
        "no_rate": ["a,7,7,"],
        "replacement": ["a,10,0.5,1"],
        "duplicate": ["A,1,1.0,1"],
        "no_unit_or_time": [",3,4,1", "a,,4,1"],
        "blank": ["", "u,t,w,r"],
    }
    lines = ["u,t,w,r", *(line for group in rows.values() for line in group)]
    path = tmp_path / "log.csv"
    path.write_text("\n".join(lines), encoding="utf-8")
    result = json_of(
        f"fit {path} --unit u --time t --wear w --rate r --set idle_wear=0 --set wear_exponent=1"
    )
    assert {k: [lines[n - 1] for n in v] for k, v in result["rows"].items() if v} == rows


@pytest.mark.parametrize("name", ["readings", "thickness"])
def test_the_examples_are_what_their_scripts_simulate(name):
    script = runpy.run_path(str(ROOT / "examples" / f"simulate_{name}.py"))
    assert script["simulate_log"]() == EXAMPLE.with_stem(name).read_text(encoding="utf-8")


@pytest.mark.parametrize("base", ["cbmp", "single-unit", "load-sharing"])
@pytest.mark.parametrize("options", ["--failure-level 5", "--failure-level 40 --period 0.7"])
def test_the_scenario_holds_the_fit_on_a_grid_that_suits_it(tmp_path, base, options):
    out = tmp_path / "plant.toml"
    result = json_of(f"{FIT_EXAMPLE} --rate load --problem {base} {options} --out {out}")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert problem(out).parameters == result["parameters"]
    assert result["max_rate"] == 1500
    assert "corrective_cost" in result["placeholders"]
    assert not set(result["placeholders"]) & set(TRUTH)


def test_a_refit_keeps_costs_and_replaces_no_file_unasked(tmp_path):
    out, plot = tmp_path / "plant.toml", tmp_path / "fit.png"
    text = text_of(f"{FIT_EXAMPLE} --failure-level 5 --set revenue=7 --out {out} --plot {plot}")
    assert "cannot identify idle_wear or wear_exponent" in text
    assert plot.read_bytes().startswith(b"\x89PNG")
    before, refit = problem(out), f"{FIT_EXAMPLE} --rate load --problem {out} --out {out}"
    assert "--overwrite" in refusal_of(refit)
    assert problem(out) == before
    text_of(f"{refit} --overwrite")
    assert problem(out).revenue == 7
    assert problem(out).full_wear > 1.5 * before.full_wear


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out plant.toml", "--failure-level"),
        ("--problem parallel", "no gamma wear"),
        ("--set full_wear=1", "always fitted"),
        ("--set revnue=1", "Did you mean 'revenue'"),
        ("--failure-level -1", "failure_level cannot be"),
        ("--rate load --max-rate 1000", "exceeds --max-rate"),
        ("--rate load --max-rate nan", "max_rate cannot be"),
        ("--set idle_wear=9", "exceeds the fitted full_wear"),
    ],
)
def test_bad_options_are_refused(options, message):
    assert message in refusal_of(f"{FIT_EXAMPLE} {options}")


@needs_data
def test_lasers_give_the_known_estimates():
    result = json_of(f"fit {DATA / 'laser.csv'} --unit unit --time hours --wear increase")
    assert result["parameters"]["full_wear"] == pytest.approx(0.00203717, abs=5e-9)
    assert result["parameters"]["wear_sd"] == pytest.approx(0.0120138, abs=5e-8)
    assert result["log_likelihood"] == pytest.approx(69.609, abs=5e-4)
    assert result["placeholders"] == ["idle_wear", "wear_exponent"]


@needs_data
def test_crack_growth_gives_the_observed_lives(tmp_path):
    columns, out = "--unit specimen --time kilocycles --wear mm", tmp_path / "cracks.toml"
    line = f"fit {DATA / 'virkler.csv'} {columns} --failure-level 49.8"
    assert "--new-level" in refusal_of(line)
    text_of(f"{line} --new-level 9 --set levels=200 --out {out}")
    for length, (shortest, longest) in {9: (222, 320), 20: (84, 124), 39: (12, 23)}.items():
        advice = json_of(f"advise {out} --wear {length}")
        low, high = advice["remaining_life_interval"][0]
        assert shortest < low < advice["remaining_life"][0] < high < longest


@needs_data
def test_milling_keeps_every_interval():
    result = json_of(
        f"fit {DATA / 'milling_wear.csv'} --unit case --time time --wear VB --rate feed"
    )
    counts = {name: len(rows) for name, rows in result["rows"].items()}
    assert (counts["first"], counts["no_wear"], counts["replacement"]) == (16, 21, 0)
    assert counts["used"] + counts["no_rise"] + counts["dip"] == 130


def test_a_plant_keeps_its_lists_through_a_fit(tmp_path):
    plant = {
        "capacity": [3, 2],
        "failure_level": [5, 6],
        "preventive_cost": [4, 1e-5],
        "crew": 1,
        "demand": [1, 0.5],
        "demand_transitions": [[0.9, 0.1], [0.5, 0.5]],
        "period": 7,
        "discount": 0.99,
    }
    changes = " ".join(f"--set '{name}={value}'" for name, value in plant.items())
    first, second = tmp_path / "first.toml", tmp_path / "second.toml"
    result = json_of(f"{FIT_EXAMPLE} --problem load-sharing {changes} --out {first}")
    text_of(f"{FIT_EXAMPLE} --problem {first} --out {second}")
    assert problem(first).parameters == result["parameters"]
    for written in (first, second):
        assert problem(written).parameters.items() >= (plant | {"target": 4}).items()


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (f"--problem {ROOT}/examples/pumps.toml", "fit each kind's readings apart"),
        ("--set wear_curve=[1,2]", "Give --failure-level"),
        ("--problem load-sharing --set wear_curve=[[1,1],[1,2,1]]", "wear_curve=[1,1]"),
        ("--problem load-sharing --set idle_wear=[0,0.01]", "for each unit"),
        ("--set wear_matrix=[[[1,0],[0,1]],[[0.5,0.5],[0,1]]]", "wear_matrix=none"),
        ("--set demand=[1,2] --failure-level 5", "Give --period"),
        ("--set discount=0.99 --failure-level 5", "Give --period"),
    ],
)
def test_a_plant_that_a_fit_would_distort_is_refused(options, remedy):
    assert remedy in refusal_of(f"{FIT_EXAMPLE} {options}")
