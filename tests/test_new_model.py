"""The recipe for adding a model: one class that builds a system, and a line in the catalogue."""

import itertools
from dataclasses import replace
from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest

from cbmp_agents import baseline_names, evaluate_agent, train
from cbmp_exact import TooLargeError, evaluate, explain, lower_bound, solve
from cbmp_exact._solver import method_for
from cbmp_gym import Decisions, InputError, problem, simulate
from cbmp_gym._envs.registry import register_environments
from cbmp_gym._models.catalogue import ENV_IDS, PROBLEMS
from cbmp_gym._system import Clock, Demand, Visits
from command_line import json_of

COARSE = {"levels": 4, "rate_steps": 1, "full_wear": 25, "wear_sd": 15, "revenue": 30}


class Contractor(PROBLEMS["cbmp"]):
    """One unit whose visits cost a call-out fee, and cannot be booked back to back."""

    name: ClassVar[str] = "contractor"

    def _describe(self):
        visits = Visits(called=True, planning_periods=1, setup_cost=7)
        return self._build(visits, self._demand(revenue=self.revenue), Clock())


class Walk(PROBLEMS["load-sharing"]):
    """Units with rates that are maintained on the spot, which only the general method serves."""

    name: ClassVar[str] = "walk"

    def _describe(self):
        demand = Demand(has_target=True, target=self.target, shortage_penalty=10)
        return self._build(Visits(chosen=True), demand, Clock())


@pytest.fixture(autouse=True)
def _catalogue(monkeypatch):
    for kind in (Contractor, Walk):
        monkeypatch.setitem(PROBLEMS, kind.name, kind)
        monkeypatch.setitem(ENV_IDS, kind.name, f"cbmp/{kind.__name__}-v0")
    before = set(gym.registry)
    register_environments()
    yield
    for identifier in set(gym.registry) - before:
        del gym.registry[identifier]


def test_a_model_from_existing_parts_is_solved_evaluated_and_trained():
    plant = problem("contractor", **COARSE)

    def threshold(level, idle_level):
        def policy(states):
            levels = np.rint(states.wear / 25)
            idles = (levels == idle_level) & (states.countdown[:, None] != 1)
            return Decisions(1.0 - idles, levels[:, 0] >= level)

        return policy

    # Exact evaluation runs the engine's rules, and the solver its own equations.
    rules = [threshold(*pair) for pair in itertools.product(range(5), repeat=2)]
    solution = solve(plant)
    assert solution.cost == pytest.approx(min(evaluate(plant, rule).cost for rule in rules))
    estimate = simulate(plant, solution.policy, steps=200_000)
    assert estimate.cost == pytest.approx(solution.cost, rel=0.01)
    assert sum(estimate.terms.values()) == pytest.approx(estimate.cost)
    assert explain(plant, rules[0]).difference == pytest.approx(
        evaluate(plant, rules[0]).difference
    )

    env = gym.make("cbmp/Contractor-v0", **COARSE)
    assert evaluate_agent(lambda _: [1, 1], env).cost == evaluate(plant, threshold(0, 4)).cost
    agent = train(plant, steps=1, settings={"copies": 256, "evaluations": 0})
    assert evaluate(plant, agent).gap > -1e-6
    assert baseline_names(plant)[0] == "optimal"
    line = " ".join(f"--set {name}={value}" for name, value in COARSE.items())
    assert json_of(f"solve contractor {line}")["cost"] == solution.cost


def test_a_structure_that_no_quicker_method_serves_takes_the_general_one():
    plant = problem("walk", levels=10, rate_steps=5, rounding="mean")
    solution = solve(plant)
    assert evaluate(plant, solution.policy).cost == pytest.approx(solution.cost)
    assert solution.cost == pytest.approx(simulate(plant, solution.policy).cost, rel=0.01)
    with pytest.raises(InputError, match="walk is no fleet"):
        lower_bound(plant)


def test_a_method_refuses_what_it_has_never_heard_of():
    system = problem("load-sharing").system
    unsure = replace(system, kinds=(replace(system.unit, repair_success=0.5),))
    with pytest.raises(TooLargeError, match="No exact method fits the structure of load-sharing"):
        method_for(unsure)
