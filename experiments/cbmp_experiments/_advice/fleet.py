"""The policy to follow where the optimum is out of reach."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from pydantic import BaseModel, ConfigDict

from cbmp_agents import Agent, baseline, train
from cbmp_agents._baselines import Baseline, Trial, cheapest
from cbmp_agents._trained import from_arrays, to_arrays
from cbmp_exact import Evaluation, evaluate
from cbmp_exact._solver import cache_key, read_entry, read_stored, write_entry, write_stored
from cbmp_gym import InputError, Problem

# Raise this with any change that gives a better agent or a tighter bound.
_EDITION = "fleet agent 1"
# Simulating this many periods of one unit takes seconds, and pins a cost to under 1%.
_UNIT_PERIODS, _FEWEST_PERIODS = 1_000_000, 10_000


class _Summary(BaseModel):
    model_config = ConfigDict(defer_build=True)

    evaluation: Evaluation


def cached_fleet_agent(problem: Problem) -> tuple[Agent, Evaluation] | None:
    key = cache_key(problem, None, _EDITION)

    def read(path: Path) -> tuple[Agent, Evaluation]:
        stored = read_stored(path, "advice", key, _Summary)
        return from_arrays(stored.arrays, path), stored.summary.evaluation

    return read_entry(key, read)


def train_fleet_agent(problem: Problem) -> tuple[Agent, Evaluation]:
    """The agent with its cost and gap, which go into the cache."""
    agent = train(problem, "fleet", settings={"evaluations": 0}, progress=True)
    steps = max(_UNIT_PERIODS // problem.units, _FEWEST_PERIODS)
    evaluation = evaluate(problem, agent, method="simulation", seed=1, steps=steps)
    key, summary = cache_key(problem, None, _EDITION), {"evaluation": asdict(evaluation)}
    write_entry(
        key, lambda path: write_stored(path, "advice", problem, key, summary, to_arrays(agent))
    )
    return agent, evaluation


def cheapest_fleet_rule(problem: Problem) -> tuple[str, Baseline]:
    """The best of the baselines that need no solve, on a seed that did not tune them."""
    other = "two-threshold-tilted" if problem.system.has_rates else "threshold"
    trial = Trial(problem.system, seed=1)
    rules = {name: baseline(problem, name) for name in ("two-threshold", other)}
    with suppress(InputError):  # Its tables have limits that the rules do not.
        rules["relaxation"] = baseline(problem, "relaxation")
    return cheapest(rules.items(), lambda named: trial.cost(named[1]))
