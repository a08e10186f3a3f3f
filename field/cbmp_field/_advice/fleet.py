"""The policy to follow where the optimum is out of reach."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from cbmp_agents import Agent, baseline, train
from cbmp_agents._baselines import Baseline, Trial, cheapest
from cbmp_agents._trained import from_arrays, to_arrays
from cbmp_exact import Evaluation, evaluate
from cbmp_exact._evaluation import recall_best, remember_best
from cbmp_gym import InputError, Problem

# Simulating this many periods of one unit takes seconds, and pins a cost to under 1%.
_UNIT_PERIODS, _FEWEST_PERIODS = 1_000_000, 10_000


def cached_fleet_agent(problem: Problem) -> tuple[Agent, Evaluation] | None:
    with suppress(InputError):
        if stored := recall_best(problem):
            return from_arrays(stored.arrays, Path(stored.path)), stored.summary.evaluation
    return None


def train_fleet_agent(problem: Problem) -> tuple[Agent, Evaluation]:
    """The agent with its cost and gap, which go into the cache."""
    agent = train(problem, "fleet", settings={"evaluations": 0}, progress=True)
    steps = max(_UNIT_PERIODS // problem.units, _FEWEST_PERIODS)
    evaluation = evaluate(problem, agent, method="simulation", seed=1, steps=steps)
    evaluation = replace(evaluation, best_known=None)
    remember_best(problem, evaluation, to_arrays(agent))
    return agent, evaluation


def cheapest_fleet_rule(problem: Problem) -> tuple[str, Baseline]:
    """The best of the baselines that need no solve, on a seed that did not tune them."""
    other = "two-threshold-tilted" if problem.system.has_rates else "threshold"
    trial = Trial(problem.system, seed=1)
    rules = {name: baseline(problem, name) for name in ("two-threshold", other)}
    with suppress(InputError):  # Its tables have limits that the rules do not.
        rules["relaxation"] = baseline(problem, "relaxation")
    return cheapest(rules.items(), lambda named: trial.cost(named[1]))
