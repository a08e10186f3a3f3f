"""The leaderboards, as data. A published one never changes: add one with the next version."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import cbmp_gym
from cbmp_experiments._sweep import (
    RESULTS_FILE,
    Cell,
    Output,
    Subject,
    Suite,
    cost_and_gap,
    product,
)
from cbmp_gym._utils import require_choice
from .figures import learning_curves
from .standings import curve_points, runs_by_instance, standings

_SEEDS = (0, 1, 2)
_PAPERS_POLICIES = {
    "single-unit": (
        "max-rate",
        "fixed-rate",
        "on-off",
        "deterministic",
        "rate-margin",
        "wear-margin",
    ),
    "cbmp": ("fmp", "cbp", "cbm"),
    "load-sharing": ("equal-load",),
    "load-sharing-redundant": ("equal-load",),
    "parallel": ("threshold", "ignore-load-sharing"),
}
# The values that move together, from the papers' defaults. The planning time of load-sharing is
# one period, which cannot move by half, and parallel has neither volatility nor planning time.
_MOVED: dict[str, dict[str, dict[str, float]]] = {
    "single-unit": {
        "costs": {"preventive_cost": 2, "corrective_cost": 6},
        "volatility": {"wear_sd": math.sqrt(5)},
    },
    "cbmp": {
        "costs": {"preventive_cost": 20, "corrective_cost": 100},
        "volatility": {"wear_sd": 3},
        "planning time": {"planning_time": 4},
    },
    "load-sharing": {
        "costs": {"preventive_cost": 5, "corrective_cost": 20, "setup_cost": 3},
        "volatility": {"wear_sd": 6},
    },
    "parallel": {"costs": {"preventive_cost": 5, "corrective_cost": 11, "setup_cost": 4}},
}
_RUN = ("set", "problem", "variant", "policy", "seed", "steps", "training_seconds")
_RESULT_COLUMNS = (
    *_RUN,
    *("cost", "method", "optimum", "gap"),
    *("simulated_cost", "simulated_lower", "simulated_upper", "simulated_reliable"),
    *("agent_folder", "error"),
)


def exact_and_simulated(subject: Subject) -> dict[str, Any]:
    """The exact cost, and beside it what a study without exact evaluation would have reported."""
    estimate = cbmp_gym.simulate(subject.problem, subject.policy)
    return cost_and_gap(subject) | {
        "simulated_cost": estimate.cost,
        "simulated_lower": estimate.interval[0],
        "simulated_upper": estimate.interval[1],
        "simulated_reliable": estimate.reliable,
    }


def _instance(problem: str, variant: str = "", **changes: float) -> Cell:
    labels = {"variant": variant, "title": f"{problem}, {variant}" if variant else problem}
    return Cell(problem, changes, measure=exact_and_simulated, labels=labels)


LEADERBOARDS = {
    # Agent by agent, so that a run cut short has whole agents; then the baselines.
    "v1": [
        *(
            cell
            for agent in ("ppo", "ppo-continuous", "maskable-ppo", "dqn", "sac")
            for cell in product(map(_instance, _PAPERS_POLICIES), [agent], _SEEDS)
        ),
        *(
            replace(_instance(problem), policy=policy)
            for problem, policies in _PAPERS_POLICIES.items()
            for policy in (*policies, "optimal")
        ),
    ],
    "robustness-v1": product(
        (
            _instance(problem, f"{what} x{factor}", **{key: factor * values[key] for key in values})
            for problem, moved in _MOVED.items()
            for what, values in moved.items()
            for factor in (0.5, 1.5)
        ),
        ["ppo"],
        _SEEDS,
    ),
}


def leaderboard_suite(
    name: str, problems: Sequence[str] = (), agents: Sequence[str] = (), steps: int | None = None
) -> Suite:
    """The named one, cut down to any problems and agents given. `steps` makes it a trial."""
    cells = LEADERBOARDS[name]
    for problem in problems:
        require_choice(f"{name} problem", problem, tuple(dict.fromkeys(c.problem for c in cells)))
    for agent in agents:
        known = dict.fromkeys(cell.policy for cell in cells if cell.trains)
        require_choice(f"{name} agent", agent, tuple(known))
    cells = [
        replace(cell, steps=steps, labels={"set": name, **cell.labels})
        for cell in cells
        if not problems or cell.problem in problems
        if not (agents and cell.trains) or cell.policy in agents
    ]
    outputs = {
        "results": Output(RESULTS_FILE, columns=_RESULT_COLUMNS),
        "curves": Output("curves.csv", curve_points, (*_RUN, "cost", "gap")),
        "table": Output("table.md", partial(standings, trial_steps=steps)),
        "figure": Output("curves.png", learning_curves),
    }
    return Suite([cells], outputs, runs_by_instance)
