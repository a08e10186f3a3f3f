"""The named sets, as data. A published set never changes: add one with the next version."""

import math
from collections.abc import Sequence
from dataclasses import replace

from cbmp_gym._utils import require_choice
from .board import Board, Case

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

_BOARDS = (
    Board(
        "v1",
        tuple(
            Case(problem, baselines=(*policies, "optimal"))
            for problem, policies in _PAPERS_POLICIES.items()
        ),
        agents=("ppo", "ppo-continuous", "maskable-ppo", "dqn", "sac"),
        seeds=(0, 1, 2),
    ),
    Board(
        "robustness-v1",
        tuple(
            Case(problem, f"{what} x{factor}", {name: factor * values[name] for name in values})
            for problem, moved in _MOVED.items()
            for what, values in moved.items()
            for factor in (0.5, 1.5)
        ),
        agents=("ppo",),
        seeds=(0, 1, 2),
    ),
)
SETS = {board.name: board for board in _BOARDS}


def select(name: str, problems: Sequence[str], agents: Sequence[str], steps: int | None) -> Board:
    """The named set, cut down to any problems and agents given."""
    require_choice("set", name, tuple(SETS))
    board = SETS[name]
    known = tuple(dict.fromkeys(case.problem for case in board.cases))
    for problem in problems:
        require_choice(f"{name} problem", problem, known)
    for agent in agents:
        require_choice(f"{name} agent", agent, board.agents)
    return replace(
        board,
        cases=tuple(case for case in board.cases if case.problem in (problems or known)),
        agents=tuple(agent for agent in board.agents if agent in (agents or board.agents)),
        steps=steps,
    )
