"""Gauge noise, wear curves and unlike units are found where they are, and nowhere else."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from cbmp_field._curve import Curve
from cbmp_field._fit.selection import Request, fit_log
from cbmp_gym import problem
from command_line import json_of, refusal_of, run, text_of
from simulated_logs import simulated_log, write_log

BASE = {"full_wear": 2.0, "idle_wear": 0.3, "wear_exponent": 2.0}
REGULAR = {"units": 8, "readings": 21, "full": 0.2, "sd": 0.05, "even": True}
PACES = np.array([0.6, 0.8, 1, 1.2, 1.4])


def over_a_life(*multipliers):
    return tuple(np.array(multipliers) * Curve(multipliers, 50).steady[-1] / 50)


GROWING = {"curve": over_a_life(1, 2, 4, 10), "sd": 0.8, "readings": 30, "renew_at": 45}
RUNNING_IN = {"curve": over_a_life(6, *[1] * 10), "sd": 0.8, "readings": 22}


def used(fitted):
    return {name for name, verdict in fitted.verdicts.items() if verdict.used}


@pytest.mark.parametrize(
    ("feature", "log", "spread"),
    [
        ("noise", REGULAR | {"noise": 0.07}, 0),
        ("noise", REGULAR | {"step": 0.25}, 0),
        ("curve", RUNNING_IN, 0),
        ("unlike", {"sd": 0.7, "units": 12}, 0.3),
    ],
)
def test_known_values_are_recovered_with_intervals_that_cover(feature, log, spread):
    truth = {"full_wear": log.get("full", 2), "wear_sd": log["sd"]}
    truth |= {"reading_sd": log["noise"]} if "noise" in log else {}
    runs, found, fits = 50, [], []
    for seed in range(runs):
        paces = np.random.default_rng([1, seed]).lognormal(-(spread**2) / 2, spread, 12)
        simulated = simulated_log(seed, paces=paces if spread else 1, **log)
        fitted = fit_log(simulated, Request(BASE, failure_level=50 if "curve" in log else None))
        found.append(used(fitted) == {feature})
        fits.append(fitted.fit)
    assert sum(found) >= runs - 2
    for name, value in truth.items():
        covered = sum(fit.intervals[name][0] <= value <= fit.intervals[name][1] for fit in fits)
        assert covered >= stats.binom.ppf(0.001, runs, 0.95), name
        assert np.median([fit.parameters[name] for fit in fits]) == pytest.approx(value, rel=0.1)
        assert np.median([np.ptp(fit.intervals[name]) for fit in fits]) < 0.8 * value


@pytest.mark.parametrize("log", [{}, {"sd": 5}, {"sd": 3, "loads": (0, 0.5, 1)}, {"renew_at": 12}])
def test_a_clean_log_keeps_the_plain_model(log):
    assert sum(bool(used(fit_log(simulated_log(s, **log), Request(BASE)))) for s in range(25)) <= 1


@pytest.mark.parametrize("log", [GROWING, RUNNING_IN])
def test_the_curve_gives_the_time_to_every_wear(log):
    fit = fit_log(simulated_log(0, units=40, **log), Request(BASE, failure_level=50)).fit
    wear = np.array([5.0, 10, 25, 40])
    times = fit.curve.to_steady(wear) / fit.parameters["full_wear"]
    assert times == pytest.approx(Curve(log["curve"], 50).to_steady(wear) / 2, rel=0.1)


def test_all_three_at_once_and_in_any_units():
    log = simulated_log(0, units=5, paces=PACES, noise=0.8, **GROWING | {"readings": 120})
    fitted = fit_log(log, Request(BASE, failure_level=50))
    assert used(fitted) == {"noise", "curve", "unlike"}
    assert fitted.fit.paces * fitted.fit.parameters["full_wear"] == pytest.approx(
        2 * PACES, rel=0.1
    )
    assert fitted.fit.parameters["reading_sd"] == pytest.approx(0.8, rel=0.15)
    scaled = replace(log, time=log.time * 1e4, wear=log.wear * 1e-3)
    other = fit_log(scaled, Request(BASE, failure_level=0.05)).fit
    for name, factor in {"full_wear": 1e-7, "wear_sd": 1e-5, "reading_sd": 1e-3}.items():
        assert other.parameters[name] == pytest.approx(factor * fitted.fit.parameters[name], 1e-3)


def test_a_unit_with_few_readings_is_shrunk_toward_the_fleet():
    log = simulated_log(3, units=6, readings=40, paces=[*PACES, 1], even=True)
    own, log.wear[-39], log.wear[-38:] = 6, 6, np.nan
    fit = fit_log(log, Request(BASE)).fit
    assert 1 < fit.paces[-1] < 0.85 * own / fit.parameters["full_wear"]


def test_a_large_log_is_judged_on_a_sample_and_fitted_on_all():
    fitted = fit_log(simulated_log(0, **REGULAR | {"units": 2000, "noise": 0.05}), Request(BASE))
    assert (used(fitted), len(fitted.history.intervals.wear)) == ({"noise"}, 40_000)
    assert fitted.fit.parameters["wear_sd"] == pytest.approx(0.05, rel=0.03)


def test_the_scenario_gets_the_rates_of_the_units_that_it_is_for(tmp_path):
    line = write_log(tmp_path / "log.csv", simulated_log(0, units=5, sd=0.5, paces=PACES))
    line += f" --failure-level 60 --out {(out := tmp_path / 'plant.toml')} --overwrite"
    every = json_of(f"{line} --problem load-sharing")
    rates = problem(out).full_wear
    assert (rates, every["names"]) == (pytest.approx(2 * PACES, rel=0.15), [*every["paces"]])
    assert json_of(f"{line} --problem load-sharing --for p4,P0")["names"] == ["P4", "P0"]
    assert problem(out).full_wear == (rates[4], rates[0])
    assert json_of(f"{line} --problem {out}")["names"] == ["P4", "P0"]
    assert json_of(f"{line} --for P1")["parameters"]["full_wear"] == pytest.approx(rates[1])
    plain = json_of(f"{line} --no-unlike")
    for options in ("", "--problem load-sharing --set units=3"):
        pooled = json_of(f"{line} {options}")
        assert pooled["parameters"]["full_wear"] == pytest.approx(plain["parameters"]["full_wear"])
        assert np.ptp(pooled["intervals"]["full_wear"]) > 3 * np.ptp(
            plain["intervals"]["full_wear"]
        )
        assert "--for" in pooled["warnings"][0]
    assert "has one unit" in refusal_of(f"{line} --for P1,P2")
    assert "Did you mean" in refusal_of(f"{line} --for P11")


def test_each_feature_can_be_forced_or_left_out(tmp_path):
    clean = write_log(tmp_path / "clean.csv", simulated_log(0))
    forced = json_of(f"{clean} --problem load-sharing --noise --curve --unlike")
    assert {"reading_sd", "wear_curve", "units"} <= forced["parameters"].keys()
    assert forced["features"]["curve"] == {"used": True, "why": "you gave --curve"}
    noisy = write_log(tmp_path / "noisy.csv", simulated_log(0, noise=0.07, **REGULAR))
    assert "Gauge noise: used, because" in text_of(noisy)
    assert "clearly noisy" in run(f"{noisy} --no-noise").err
    assert "reading_sd" not in json_of(f"{noisy} --no-noise")["parameters"]
    held = json_of(f"{noisy} --set reading_sd=0.07")
    assert held["parameters"]["reading_sd"] == 0.07
    assert held["parameters"]["wear_sd"] == pytest.approx(0.05, rel=0.3)


def test_a_curve_shortens_the_period_and_a_given_one_is_held(tmp_path):
    line = write_log(tmp_path / "log.csv", simulated_log(0, units=20, **GROWING), 80, -1)
    line += f" --new-level 80 --failure-level 30 --plot {tmp_path / 'fit.png'} --overwrite"
    assert json_of(line)["parameters"]["period"] <= 0.8
    assert "shorter --period" in run(f"{line} --period 3").err
    held = json_of(f"{line} --set wear_curve=[1,2,4,10]")["parameters"]
    assert held["wear_curve"] == [1, 2, 4, 10]
    assert held["full_wear"] == pytest.approx(2 * GROWING["curve"][0], rel=0.06)
