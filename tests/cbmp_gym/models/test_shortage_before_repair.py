"""A visit that is also charged for the shortage that it finds."""

import gymnasium as gym
import numpy as np
import pytest

import brute_force
from cbmp_agents import Agent, baseline, train
from cbmp_exact import Solution, evaluate, lower_bound, solve, statistics
from cbmp_gym import InputError, problem
from command_line import json_of, refusal_of, text_of

COARSE = {"levels": 6, "rate_steps": 5, "full_wear": 20, "wear_sd": 15}
PLANT = problem("load-sharing", **COARSE, shortage_before_repair=True)


@pytest.mark.parametrize("planning_time", [0, 2])
@pytest.mark.parametrize(("wear", "missing"), [([50, 90], 0), ([100, 0], 0.6), ([100, 100], 1.6)])
def test_the_charge_is_one_period_of_the_output_that_is_missing(wear, missing, planning_time):
    keywords = {"period": 2, "planning_time": planning_time, "shortage_before_repair": True}
    env = gym.make("cbmp/LoadSharing-v0", **keywords)
    env.reset(seed=0, options={"wear": wear, "countdown": planning_time // 2})
    info = env.step(np.array([1, 1, 1, 4, 4]))[-1]
    assert info["shortage_penalty"] == 2 * 10 * bool(missing)
    assert info["shortfall"] == pytest.approx(2 * missing)


def test_it_keeps_redundant_units_far_apart_in_wear():
    def distance(plant):
        states, shares, _ = statistics(plant, solve(plant, cache=True).policy).distribution
        return np.ptp(states.wear, axis=1) @ shares

    plant = problem("load-sharing-redundant", setup_cost=1)
    # The paper reports about 45.
    assert distance(plant.replace(shortage_before_repair=True)) == pytest.approx(45, abs=3)
    assert distance(plant) < 30


@pytest.mark.parametrize("planning_time", [0, 1])
def test_bounds_rules_and_agents_know_of_it(planning_time, tmp_path):
    plant = PLANT.replace(planning_time=planning_time, shortage_penalty=100)
    unaware = solve(plant.replace(shortage_before_repair=False)).policy
    agent = train(plant, "fleet", steps=32_768, settings={"evaluations": 0})
    agent.save(tmp_path)
    assert Agent.load(tmp_path).problem == plant
    ignoring = evaluate(plant, unaware).gap
    assert evaluate(plant, agent).gap < 0.01 < ignoring
    assert evaluate(plant, baseline(plant, "relaxation")).gap < ignoring
    assert lower_bound(plant) <= brute_force.optimal_cost(plant)


def test_it_passes_through_files_and_the_command(tmp_path):
    scenario, saved = tmp_path / "plant.toml", tmp_path / "plant.npz"
    lines = [f"{name} = {value}" for name, value in COARSE.items()]
    lines = ['problem = "load-sharing"', "[parameters]", *lines, "shortage_before_repair = true"]
    scenario.write_text("\n".join(lines), encoding="utf-8")
    charged = json_of(f"solve {scenario} --out {saved}")["cost"]
    assert charged == pytest.approx(brute_force.optimal_cost(PLANT))
    assert Solution.load(saved).problem == PLANT
    line = f"solve {scenario} --set shortage_before_repair=false"
    assert json_of(line)["cost"] < charged - 0.01
    assert text_of(line).startswith("Problem  plant.toml (shortage_before_repair=false)\n")
    assert "true or false" in refusal_of(f"solve {scenario} --set shortage_before_repair=2")


def test_only_load_sharing_has_it():
    with pytest.raises(InputError, match="Unknown parameter"):
        problem("parallel", shortage_before_repair=True)
