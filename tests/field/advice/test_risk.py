"""Lives, chances of failure and filtered wear, against simulations and closed forms."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from cbmp_field._advice.filtering import filtered
from cbmp_gym import problem
from command_line import json_of, refusal_of, text_of

EXAMPLES = Path(__file__).parents[3] / "examples"
PLANT = Path(__file__).parents[1] / "fit" / "files" / "fitted-v2.toml"
GRID = "--set levels=10 --set rate_steps=4"


def failure_times(wear, mean, shape, longest, curve=(1, 1), runs=12_000):
    """Small steps of the model's own rule, to a failure level of 100."""
    random, step = np.random.default_rng(0), longest / 300
    wear, times = np.full(runs, float(wear)), np.full(runs, -step / 2)
    for _ in range(450):
        working = wear < 100
        speed = np.exp(np.interp(wear[working], np.linspace(0, 100, len(curve)), np.log(curve)))
        wear[working] += speed * random.gamma(shape * step, mean / shape, working.sum())
        times += step * working
    return times


@pytest.mark.parametrize(
    ("wear", "sd", "curve"),
    [(20, 6, [1, 1]), (98, 6, [1, 1]), (0, 9, [5, 1, 1, 1]), (60, 9, [1, 2, 6]), (0, 1, [1, 9])],
)
def test_life_and_risk_match_the_continuous_process(wear, sd, curve):
    law = f"--set wear_sd={sd} --set 'wear_curve={curve}' --set planning_time=3"
    advice = json_of(f"advise load-sharing {GRID} {law} --wear {wear},failed --policy equal-load")
    (low, high), rate, shape = advice["remaining_life_interval"][0], advice["rates"][0], 25 / sd**2
    times = failure_times(wear, 5, shape, high, curve)
    for time, probability in ((low, 0.05), (advice["remaining_life"][0], 0.5), (high, 0.95)):
        # The simulation's own steps are a third of a percent of the longest time.
        assert (
            np.mean(times < 0.995 * time) - 0.015
            < probability
            < np.mean(times < 1.005 * time) + 0.015
        )
    sooner = np.mean(failure_times(wear, 0.5 + 4.5 * rate**2, shape, 3, curve) < 3)
    assert advice["failure_chance"] == [pytest.approx(sooner, abs=0.015), 1]
    assert (advice["remaining_life"][1], advice["earliest_visit"]) == (0, 3)


@pytest.mark.parametrize(
    ("options", "wait"),
    [("", 3), ("--visit-in 2", 2), ("--visit-in 0", 4), ("--set planning_time=0", 1)],
)
def test_the_risk_runs_to_the_earliest_visit(options, wait):
    advice = json_of(f"advise load-sharing {GRID} --set planning_time=3 --wear 93,55 {options}")
    left = 100 - np.array([93, 55]) * np.logical_not(advice["maintain"])
    scale = (0.5 + 4.5 * np.square(advice["rates"])) * 36 / 25
    assert advice["earliest_visit"] == wait
    assert advice["failure_chance"] == pytest.approx(stats.gamma.sf(left, wait * 25 / 36, 0, scale))


def test_certain_wear_and_whole_levels():
    steady = json_of(f"advise load-sharing {GRID} --set wear_sd=0 --set full_wear=20 --wear 50,0")
    assert steady["remaining_life"] == pytest.approx([2.5, 5], rel=1e-6)
    shocks = json_of("advise parallel --set wear_rate=0.5 --set load_sharing=0 --wear 4,2")
    assert shocks["remaining_life"] == pytest.approx(stats.gamma.median([1, 3], scale=2))
    line = "advise parallel --set failure_level=1 --wear 0,1 --set wear_matrix=[[0.9,0.1],[0,1]]"
    chain = json_of(line)
    assert chain["remaining_life"] == [stats.geom.median(0.1), 0]
    assert chain["remaining_life_interval"][0] == list(stats.geom.interval(0.9, 0.1))
    assert chain["failure_chance"][0] == pytest.approx(0.1)
    assert json_of("advise parallel --set wear_rate=0 --wear 0,0")["remaining_life"] == [None, None]


@pytest.mark.parametrize("sd", [1.5, 8])
def test_the_filter_is_calibrated_and_beats_the_reading(sd):
    law = problem("load-sharing", wear_sd=sd, failure_level=200).system.kinds[0].wear
    random, shape, errors, ranks = np.random.default_rng(0), 25 / sd**2, [], []
    for _ in range(300):
        wear = random.gamma(shape, 5 / shape, 8).cumsum()
        known = filtered(law, 6, 0, [(5, sd**2, x) for x in wear + random.normal(0, 6, 8)])
        errors.append(known.expected - wear[-1])
        ranks.append(known.probabilities[known.points < wear[-1]].sum())
    assert stats.kstest(ranks, "uniform").pvalue > 0.001
    assert np.sqrt(np.mean(np.square(errors))) < 5


def test_advice_speaks_in_the_gauges_scale_with_names_and_days():
    line = f"advise {PLANT} {GRID} --set reading_sd=0"
    advice, text = json_of(f"{line} --wear 9.5,20.3"), text_of(f"{line} --wear 8,20.3")
    assert (advice["names"], advice["wear"]) == (["North", "South"], [9.5, 20])
    assert advice["remaining_life"] == pytest.approx([1.5 / 0.0888, 12 / 0.0888], rel=0.04)
    assert "a visit in 7 days" in text
    assert "North   failed" in text
    assert "from 20 (new) downwards" in refusal_of(f"{line} --wear 9,200")


def test_the_log_gives_todays_state(tmp_path):
    line = f"advise {PLANT} {GRID} --log {EXAMPLES / 'thickness.csv'}"
    typed = json_of(f"advise {PLANT} {GRID} --set reading_sd=0 --wear 9.5,16.1")
    assert json_of(f"{line} --set reading_sd=0")["rates"] == typed["rates"]
    assert json_of(f"{line} --set reading_sd=0")["wear"] == pytest.approx(typed["wear"])
    noisy = json_of(line)
    assert 0.01 < np.abs(np.subtract(noisy["wear"], typed["wear"])).max() < 0.25
    assert json_of(f"{line} --for south")["wear"] == pytest.approx(noisy["wear"][1:])
    log = tmp_path / "log.csv"
    log.write_text((EXAMPLES / "thickness.csv").read_text() + "North,2025-08-18,20,400\n")
    renewed = json_of(f"advise {PLANT} {GRID} --log {log}")
    assert renewed["wear"] == pytest.approx([20, noisy["wear"][1]])
    assert "South (14 days)" in renewed["warnings"][0]
    assert "with --for" in refusal_of(f"{line} --set units=3")


def test_the_fits_doubts_and_an_abandoned_plant_are_spelt_out(tmp_path):
    out, log = tmp_path / "plant.toml", tmp_path / "log.csv"
    log.write_text("day,wear\n0,0\n10,1.1\n20,1.9\n30,3.3\n40,4.1\n")
    options = f"--time day --wear wear --failure-level 9 --problem load-sharing {GRID}"
    doubts = json_of(f"fit {log} {options} --out {out}")["warnings"]
    placeholders, *repeated = json_of(f"advise {out} --wear failed,failed")["warnings"]
    assert (repeated, "shortage_cost=" in placeholders) == (doubts, True)
    assert "only 4 intervals" in doubts[-1]
    dear = "--set corrective_cost=4000 --set shortage_penalty=0 --set shortage_cost=0"
    for readings in ("failed,failed", "0,0"):
        text = text_of(f"advise {out} --wear {readings} {dear}")
        assert "abandons the plant" in text
        assert "corrective_cost=" not in text.partition("placeholders")[2]
    assert "abandons" in text_of("advise parallel --wear 0,0 --set downtime_penalty=0")
