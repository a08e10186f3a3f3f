"""The gap as a range, where the optimum is out of reach."""

from functools import partial

import pytest

from cbmp_agents import train
from cbmp_exact import evaluate
from cbmp_exact._utils import resources
from cbmp_field._advice import fleet
from cbmp_gym import Decisions, problem
from command_line import json_of, text_of

LARGE = {"units": 12, "levels": 30, "rate_steps": 2, "full_wear": 12}
SETS = " ".join(f"--set {name}={value}" for name, value in LARGE.items())


def renewing_at(wear):
    return lambda states: Decisions(1.0, True, states.wear >= wear)


def test_a_better_policy_limits_the_gap_from_below():
    large = problem("load-sharing", **LARGE)
    poor = evaluate(large, renewing_at(20), steps=5000)
    assert (poor.optimum, poor.best_known, poor.gap_at_least) == (None, None, None)
    ranged = evaluate(large, renewing_at(20), steps=5000, best_known=renewing_at(60))
    better = evaluate(large, renewing_at(60), steps=5000, seed=1)
    assert (ranged.cost, ranged.gap, ranged.best_known) == (poor.cost, poor.gap, better.interval[1])
    assert 0 < ranged.gap_at_least < ranged.gap
    small = problem("parallel")
    assert evaluate(small, renewing_at(2), best_known=renewing_at(4)).best_known is None


def test_the_fleet_agent_is_trained_on_request_and_then_at_hand(monkeypatch, tmp_path):
    monkeypatch.setenv("CBMP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(fleet, "train", partial(train, steps=1))
    monkeypatch.setattr(fleet, "_UNIT_PERIODS", 0)
    # The note names the free memory, which must not change between the two runs.
    monkeypatch.setattr(resources, "available_memory", lambda: 8.0 * 2**30)
    train(problem("load-sharing", **LARGE), "set-ppo", steps=1, out=tmp_path / "poor")
    line = f"evaluate load-sharing {SETS} --policy {tmp_path / 'poor'} --steps 3000"
    assert json_of(line)["gap_at_least"] is None
    asked = json_of(f"{line} --best-known")
    assert asked["gap_at_least"] == pytest.approx(asked["cost"] / asked["best_known"] - 1)
    monkeypatch.delattr(fleet, "train")
    assert json_of(line) == asked
    assert "% above the optimum" in text_of(line).partition("between ")[2]
