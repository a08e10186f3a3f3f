"""Every kind of policy on fleets of growing size and on plants, for docs/fleets.md."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cbmp_exact import evaluate, lower_bound
from cbmp_exact._solver import optimum_within_reach
from cbmp_experiments._sweep import (
    Cell,
    Output,
    Result,
    Row,
    Subject,
    Suite,
    cost_and_gap,
    labelled_rows,
    product,
    tidy_rows,
)
from cbmp_gym import States
from cbmp_gym._engine import apply_decisions
from cbmp_gym._models import RANDOM_DEMAND, WEEKLY_DEMAND, of_three_kinds
from cbmp_gym._simulation import half_width, simulate_runs
from cbmp_gym._system import CheckedDecisions, state_of
from cbmp_gym._utils import Floats
from .figures import cost_per_unit
from .random_fleets import random_fleets

# Neither training nor tuning ever uses this seed.
FRESH_SEED = 2026
_UNIT_STEPS, _FEWEST_STEPS = 4_000_000, 20_000
_SHARING_RULES = ("two-threshold", "two-threshold-tilted", "relaxation")
_QUIET = {"evaluations": 0}
# Invented plants, as changes to `load-sharing`.
_PLANTS: dict[str, dict[str, Any]] = {
    "two units, weekly demand": of_three_kinds(2) | WEEKLY_DEMAND,
    "two units, random demand": of_three_kinds(2) | RANDOM_DEMAND,
    "three units, weekly demand": of_three_kinds(3) | WEEKLY_DEMAND | {"crew": 1, "levels": 50},
    "three units, random demand": of_three_kinds(3) | RANDOM_DEMAND | {"crew": 1, "levels": 50},
    "50 units, weekly demand": of_three_kinds(50) | WEEKLY_DEMAND | {"crew": 5},
    "50 units, random demand": of_three_kinds(50) | RANDOM_DEMAND | {"crew": 5},
}


def measure(subject: Subject) -> dict[str, Any]:
    """The exact cost where the optimum is known. Else each chain's, for paired comparisons."""
    problem, policy = subject.problem, subject.policy
    if solution := optimum_within_reach(problem):
        result = evaluate(problem, policy, method="exact", solution=solution)
        return {"optimum": solution.cost, "cost": result.cost, "method": "exact"}

    def cost(states: States, chosen: CheckedDecisions) -> Floats:
        return apply_decisions(problem.system, state_of(problem.system, states), chosen).costs.sum(
            axis=1
        )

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


def paired_rows(results: Sequence[Result]) -> list[Row]:
    """`above_fleet` is the cost minus the fleet agent's, and `margin` its paired 95% half-width."""
    rows = [
        {"training_steps" if name == "steps" else name: value for name, value in row.items()}
        for row in labelled_rows(results)
    ]
    done = [(row, own.cell) for row, own in zip(rows, results, strict=True) if own.error is None]
    agents = {_fleet_of(row): dict(row) for row, _ in done if row["policy"] == "fleet"}
    for row, cell in done:
        row["bound"] = lower_bound(cell.measured_problem())
        row["gap"] = row["cost"] / (row["optimum"] or row["bound"]) - 1
        chains, agent = row.pop("chains", None), agents.get(_fleet_of(row))
        if agent and row["policy"] != "fleet":
            row["above_fleet"] = row["cost"] - agent["cost"]
            row["margin"] = half_width(np.subtract(chains, agent["chains"])) if chains else 0.0
    return sorted(rows, key=_fleet_of)


def _fleet_of(row: Row) -> tuple[str, int, str]:
    return row["problem"], row["units"], row.get("plant", "")


def _fleet(problem: str, changes: dict[str, Any], **labels: str) -> Cell:
    named = {"units": changes["units"], **labels}
    return Cell(problem, changes, settings=_QUIET, measure=measure, labels=named)


def _sharing(*sizes: int) -> list[Cell]:
    return [_fleet("load-sharing", {"units": units}) for units in sizes]


_SHARING = [*_sharing(2, 3, 10, 30, 50, 100), _fleet("load-sharing-redundant", {"units": 2})]
_PARALLEL = [_fleet("parallel", {"units": n, "required": n * 4 // 5}) for n in (10, 20, 30)]
_BY_SIZE = [
    *product(_sharing(10, 30, 100), ["set-ppo"], range(3)),
    *product(_SHARING + _PARALLEL, ["fleet"]),
    *product(_sharing(1000), ["fleet"], made_for={"units": 100}),
    *product(_SHARING + _sharing(1000), _SHARING_RULES),
    *product(_PARALLEL, ["two-threshold", "relaxation"]),
    # PPO's steps get dearer with the fleet, so larger fleets get fewer.
    *product(_sharing(2, 10), ["ppo"], steps=4_000_000),
    *product(_sharing(30), ["ppo"], steps=2_000_000),
    *product(_sharing(100), ["ppo"], steps=1_000_000),
]
_NAMED = [_fleet("load-sharing", changes, plant=name) for name, changes in _PLANTS.items()]
_ON_PLANTS = [
    *product((plant for plant in _NAMED if plant.changes["units"] == 2), ["ppo"]),
    *product((plant for plant in _NAMED if plant.changes["units"] > 2), ["fleet"]),
    *product((plant for plant in _NAMED if plant.changes["units"] > 3), _SHARING_RULES),
]
_RANDOM = [
    Cell(*fleet, "fleet", settings=_QUIET, measure=cost_and_gap)
    for fleet in random_fleets(30, seed=0)
]
FLEETS = {
    "fleets": Suite(
        [_BY_SIZE],
        {"fleets": Output("fleets.csv"), "figure": Output("fleets.png", cost_per_unit)},
        paired_rows,
    ),
    "plants": Suite([_ON_PLANTS], {"plants": Output("plants.csv")}, paired_rows),
    "random": Suite([_RANDOM], {"random": Output("random.csv")}, tidy_rows),
}
