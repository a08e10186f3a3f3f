"""The fleets and policies of the study, and what is measured on each."""

from typing import Any

from cbmp_exact import evaluate
from cbmp_exact._solver import optimum_within_reach
from cbmp_experiments._sweep import Cell, Trial, cost_and_gap
from cbmp_gym import States
from cbmp_gym._engine import settle
from cbmp_gym._simulation import simulate_runs
from cbmp_gym._system import CheckedDecisions, phases_of
from cbmp_gym._utils import Floats
from .plants import PLANTS
from .random_fleets import random_fleets

# Neither training nor tuning ever uses this seed.
FRESH_SEED = 2026
_UNIT_STEPS, _FEWEST_STEPS = 4_000_000, 20_000
_SHARING_RULES = ("two-threshold", "two-threshold-tilted", "relaxation")
# PPO's steps get dearer with the fleet, so larger fleets get fewer.
_PPO_STEPS = {2: 4_000_000, 10: 4_000_000, 30: 2_000_000, 100: 1_000_000}
_QUIET = {"evaluations": 0}


def cells() -> list[Cell]:
    sizes = (2, 3, 10, 30, 50, 100)
    fleets: list[tuple[str, dict[str, int], tuple[str, ...]]] = [
        *(("load-sharing", {"units": n}, _SHARING_RULES) for n in sizes),
        ("load-sharing-redundant", {"units": 2}, _SHARING_RULES),
        *(
            ("parallel", {"units": n, "required": n * 4 // 5}, ("two-threshold", "relaxation"))
            for n in (10, 20, 30)
        ),
    ]
    largest = ("load-sharing", {"units": 1000})
    return [
        *(
            Cell("load-sharing", {"units": n}, "set-ppo", seed, settings=_QUIET, measure=measure)
            for seed in range(3)
            for n in (10, 30, 100)
        ),
        *(Cell(name, size, "fleet", settings=_QUIET, measure=measure) for name, size, _ in fleets),
        Cell(*largest, "fleet", settings=_QUIET, made_for={"units": 100}, measure=measure),
        *(
            Cell(name, size, rule, measure=measure)
            for name, size, rules in (*fleets, (*largest, _SHARING_RULES))
            for rule in rules
        ),
        *(
            Cell("load-sharing", {"units": n}, "ppo", 0, steps, _QUIET, measure=measure)
            for n, steps in _PPO_STEPS.items()
        ),
    ]


def plant_cells() -> list[Cell]:
    """PPO where there are two units, and the fleet agent and the rules elsewhere."""
    agents, rules = [], []
    for changes in PLANTS.values():
        agent = "ppo" if changes["units"] == 2 else "fleet"
        agents.append(Cell("load-sharing", changes, agent, settings=_QUIET, measure=measure))
        if changes["units"] > 3:
            rules += [
                Cell("load-sharing", changes, name, measure=measure) for name in _SHARING_RULES
            ]
    return agents + rules


def random_cells() -> list[Cell]:
    fleets = random_fleets(30, seed=0)
    return [Cell(*fleet, "fleet", settings=_QUIET, measure=cost_and_gap) for fleet in fleets]


def measure(trial: Trial) -> dict[str, Any]:
    """The exact cost where the optimum is known. Else each chain's, for paired comparisons."""
    problem, policy = trial.problem, trial.policy
    if solution := optimum_within_reach(problem):
        result = evaluate(problem, policy, method="exact", solution=solution)
        return {"optimum": solution.cost, "cost": result.cost, "method": "exact"}

    def cost(states: States, chosen: CheckedDecisions) -> Floats:
        levels, phases = problem.system.to_levels(states.wear), phases_of(problem.system, states)
        return settle(problem.system, levels, states.countdown, phases, chosen).costs.sum(axis=1)

    steps = max(_FEWEST_STEPS, _UNIT_STEPS // problem.units)
    estimate, chains, _ = simulate_runs(problem.system, policy, cost, FRESH_SEED, steps, "grid")
    return {
        "optimum": None,
        "cost": estimate.cost,
        "method": "simulation",
        "lower": estimate.interval[0],
        "upper": estimate.interval[1],
        "note": estimate.note,
        "chains": chains.tolist(),
    }
