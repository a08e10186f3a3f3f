"""The commands under shocks, overhauls, repair times and spares, and `cbmp frontier`."""

import math

import pytest

from command_line import json_of, refusal_of, text_of

GRID = "--set levels=10 --set rate_steps=2 --set rounding=mean --set full_wear=15 --set target=1"
PLANT = (
    f"load-sharing {GRID} --set wear_sd=10 --set overhaul_cost=1 --set overhaul_time=1 "
    "--set corrective_time=3 --set spares=1 --set lead_time=4 --set shock_rate=0.01"
)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_limit_is_met_by_a_policy_that_advise_follows(tmp_path):
    found = json_of(f"frontier {PLANT} --availability 0.998 --out best.npz --out frontier.svg")
    assert found["points"][0]["availability"] < 0.998 <= found["availability"]
    assert found["points"][0]["cost"] < found["lower"] <= found["cost"]
    assert json_of(f"evaluate {PLANT} --policy best.npz")["cost"] == pytest.approx(found["cost"])
    assert json_of(f"advise {PLANT} --policy best.npz --wear 90,0")["schedule"]
    assert "Limit" in (tmp_path / "frontier.svg").read_text()
    assert "No policy meets it" in text_of(f"frontier {PLANT} --availability 1")
    assert "Give --availability" in refusal_of(f"frontier {PLANT} --out best.npz")


def test_compare_gives_availability_exactly_or_with_an_interval():
    line = "compare parallel --set units=3 --set required=2 --set downtime_penalty=5 --steps 100000"
    exact, simulated = (json_of(line + x)["policies"] for x in ("", " --method simulation"))
    assert exact["calendar"]["cost"] > exact["optimal"]["cost"]
    assert exact["calendar"]["availability_interval"]
    for name in ("optimal", "run-to-failure"):
        low, high = simulated[name]["availability_interval"]
        assert exact[name]["availability_interval"] is None
        assert (
            abs(simulated[name]["availability"] - exact[name]["availability"]) < high - low < 0.01
        )


def test_advice_knows_what_is_awaited():
    line = f"advise {PLANT} --visit-in 0 --wear"
    assert json_of(f"{line} failed,0")["repairs"] == ["replacement", None]
    waiting = json_of(f"{line} 80,0 --outage 0,2 --on-order 3")
    assert (waiting["outage"], waiting["stock"], waiting["on_order"]) == ([0, 2], 0, [0, 0, 1, 0])
    assert waiting["failure_chance"][1] == 0
    assert "replacement" not in waiting["repairs"] + waiting["next_best"]["maintain"]["repairs"]
    assert "No repair leaves" in refusal_of(f"{line} 80,70 --outage 0,2")
    assert "from 0 to 3" in refusal_of(f"{line} 80,70 --on-order 4")
    assert "more than spares" in refusal_of(f"{line} 80,70 --on-order 1,2")


@pytest.mark.parametrize(("curve", "margin"), [("[1,1]", 1e-6), ("[1,1.000001]", 1)])
def test_life_and_risk_count_shocks(curve, margin):
    slow = "--set full_wear=0.001 --set idle_wear=0 --set wear_sd=0.001 --set planning_time=2"
    shocks = f"--set shock_rate=0.05 --set shock_curve={curve} --set target=2"
    found = json_of(f"advise load-sharing {GRID} {slow} {shocks} --wear 0,0")
    assert found["remaining_life"] == pytest.approx([math.log(2) / 0.05] * 2, abs=margin)
    assert found["failure_chance"] == pytest.approx([-math.expm1(-0.1)] * 2)


def test_a_shock_curve_leaves_the_risk_of_wear_as_it_is():
    line = f"advise load-sharing {GRID} --set target=2 --wear 99,20 --set shock_rate=1e-4"
    flat, curved = (json_of(line + x) for x in ("", " --set shock_curve=[1,1.01]"))
    assert curved["failure_chance"] == pytest.approx(flat["failure_chance"], abs=0.01)


def test_a_scenario_may_have_a_parameter_that_is_also_a_key_of_tables(tmp_path):
    (tmp_path / "own.toml").write_text('problem = "parallel"\n[parameters]\nrunning_cost = 0.5')
    assert json_of("solve own.toml")["parameters"]["running_cost"] == 0.5


def test_explain_and_the_plots_name_what_they_show(tmp_path):
    assert " in stock" in text_of(f"explain {PLANT} --policy run-to-failure --out lost.png")
    for kind, word in (
        ("policy", "overhauled"),
        ("path", "A unit is out"),
        ("distribution", "Wear"),
    ):
        text_of(f"plot {PLANT} --kind {kind} --out {kind}.svg")
        assert word in (tmp_path / f"{kind}.svg").read_text()
