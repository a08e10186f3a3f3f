"""The commands where wear is hidden."""

import csv
import re

import pytest

from command_line import json_of, refusal_of, run, text_of

INSPECTED = "inspected --set units=2 --set required=1"
GAUGE = (
    "cbmp --set levels=40 --set rate_steps=2 --set full_wear=10 --set revenue=9 --set reading_sd=9"
)
either = pytest.mark.parametrize("plant", [INSPECTED, GAUGE])


@pytest.fixture(autouse=True)
def _own_folder_and_cache(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CBMP_CACHE_DIR", str(tmp_path / "cache"))


@either
def test_a_solve_gives_an_open_bracket_and_an_evaluation_a_range(plant):
    solved = json_of(f"solve {plant} --max-iterations 2 --out best.npz")
    lower, upper, seen = solved["lower"], solved["upper"], solved["fully_observed"]
    assert seen < lower < upper == solved["cost"]
    assert solved["width"] == pytest.approx(upper / lower - 1)
    assert solved["sensor_value"] == pytest.approx([lower - seen, upper - seen])
    text = text_of(f"solve {plant} --max-iterations 2")
    low, high = map(float, re.search(r"Optimum +(\S+) to (\S+) \(\S+% wide\)", text).groups())
    assert low <= lower < upper <= high < low + 1.02 * (upper - lower)
    result = json_of(f"evaluate {plant} --policy trust-reading")
    assert (result["optimum"], result["bound"], result["method"]) == (None, lower, "exact")
    gaps = [result["cost"] / end - 1 for end in (upper, lower)]
    assert [result["gap_at_least"], result["gap"]] == pytest.approx(gaps)
    printed = re.search(
        r"Gap +(\S+)% to (\S+)%", text_of(f"evaluate {plant} --policy trust-reading")
    )
    assert [float(end) / 100 for end in printed.groups()] == pytest.approx(gaps, abs=1e-4)
    assert json_of(f"evaluate {plant} --policy best.npz")["cost"] == pytest.approx(upper)


@either
def test_comparisons_and_paths(plant, tmp_path):
    text_of(f"solve {plant} --max-iterations 1")
    policies = json_of(f"compare {plant} --steps 5000")["policies"]
    assert policies["optimal"]["gap_at_least"] == pytest.approx(0, abs=1e-6)
    assert {one["statistics"] for one in policies.values()} == {None}
    text_of(f"plot {plant} --kind path --out path.svg")
    assert "Reading" in (tmp_path / "path.svg").read_text("utf-8")


def test_a_sweep_has_both_ends_of_the_gap(tmp_path):
    text_of(f"solve {INSPECTED} --max-iterations 2")
    text_of(f"sweep {INSPECTED} --policy periodic --workers 1 --out swept")
    (row,) = csv.DictReader((tmp_path / "swept" / "results.csv").read_text("utf-8").splitlines())
    assert 0 < float(row["gap_at_least"]) < float(row["gap"])


@either
def test_what_needs_the_true_wear_is_refused_before_any_solve(plant, tmp_path):
    assert "hidden" in refusal_of(f"explain {plant} --policy qmdp")
    assert "--kind path" in refusal_of(f"plot {plant}")
    assert "--time-limit" in refusal_of(f"solve {plant} --time-limit 0")
    assert not (tmp_path / "cache").exists()


def test_advice_says_that_it_trusts_the_readings():
    advice = run(f"advise {GAUGE} --wear 50")
    assert "takes each reading as the true wear" in advice.out
    assert "hidden" in refusal_of(f"advise {INSPECTED} --wear 0,1")


@pytest.mark.parametrize(
    "command",
    [
        "solve",
        "evaluate --policy optimal",
        "evaluate --policy qmdp --best-known",
        "plot --kind path",
        "sweep",
    ],
)
def test_what_needs_the_optimum_refuses_a_gauge_with_a_discount(command):
    assert re.search("discount .* reading_sd", refusal_of(f"{command} {GAUGE} --set discount=0.9"))
