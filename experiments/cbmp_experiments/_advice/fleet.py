"""The policy to follow where the optimum is out of reach."""

from contextlib import suppress

from cbmp_agents import baseline
from cbmp_agents._baselines import Baseline, Trial, cheapest
from cbmp_gym import InputError, Problem


def cheapest_fleet_rule(problem: Problem) -> tuple[str, Baseline]:
    """The best of the baselines that need no solve, on a seed that did not tune them."""
    other = "two-threshold-tilted" if problem.system.has_rates else "threshold"
    trial = Trial(problem.system, seed=1)
    rules = {name: baseline(problem, name) for name in ("two-threshold", other)}
    with suppress(InputError):  # Its tables have limits that the rules do not.
        rules["relaxation"] = baseline(problem, "relaxation")
    return cheapest(rules.items(), lambda named: trial.cost(named[1]))
