"""Agents under overhauls, repair times and spares."""

import gymnasium as gym
import numpy as np
import pytest

from cbmp_agents import Agent, evaluate_agent, train
from cbmp_exact import evaluate
from cbmp_gym import InputError, States, problem

GRID = {"levels": 6, "rate_steps": 2, "full_wear": 25, "wear_sd": 20, "rounding": "mean"}
REAL = {"overhaul_cost": 1, "overhaul_time": 1, "corrective_time": 2, "spares": 1, "lead_time": 2}
PLANT = problem("load-sharing", **GRID | REAL, target=1, shock_rate=0.02)


@pytest.mark.parametrize("name", ["ppo", "maskable-ppo", "ppo-continuous"])
def test_an_agent_trains_and_treats_like_units_alike(name, tmp_path):
    train(PLANT, name, steps=1, settings={"copies": 256, "evaluations": 0}).save(tmp_path)
    agent, wear, outage = (
        Agent.load(tmp_path),
        np.array([[0, 50.0], [0, 0]]),
        np.array([[1, 0]] * 2),
    )
    method = "simulation" if name == "ppo-continuous" else "exact"
    assert evaluate(PLANT, agent, steps=10_000).method == method
    one, other = (
        agent(States(wear[:, x], np.ones(2), np.ones(2), outage=outage[:, x]))
        for x in ([0, 1], [1, 0])
    )
    assert (one.rates == other.rates[:, ::-1]).all()
    assert (one.maintain == other.maintain[:, ::-1]).all()


@pytest.mark.parametrize("name", ["fleet", "set-ppo"])
def test_the_agents_for_fleets_refuse(name):
    with pytest.raises(InputError, match="ppo"):
        train(PLANT, name)


def test_a_users_agent_that_reads_the_outage_and_the_stock():
    def agent(seen):
        wanted = (seen[:2] > 0.4) * (1 + (seen[9] == 0))
        return np.array([wanted.any() and not seen[4:6].any(), *wanted, 1, 1])

    env = gym.make("cbmp/LoadSharing-v0", problem=PLANT, production="free")
    exact = evaluate_agent(agent, env)
    simulated = evaluate_agent(agent, env, method="simulation", steps=20_000)
    assert exact.method == "exact"
    assert abs(simulated.cost - exact.cost) <= np.ptp(simulated.interval)
