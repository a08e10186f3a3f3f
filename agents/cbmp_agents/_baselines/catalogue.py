"""The papers' policies and the rules for fleets, by name. docs/policies.md describes them."""

from collections.abc import Callable
from typing import Any

from cbmp_agents._baselines import (
    cbmp,
    load_sharing,
    parallel,
    relaxation,
    single_unit,
    two_threshold,
)
from cbmp_agents._baselines.base import Baseline
from cbmp_exact import solve
from cbmp_gym import Problem
from cbmp_gym._models import CBMP, LoadSharing, Parallel, SingleUnit, require_problem
from cbmp_gym._utils import unknown_name


def _optimal(problem: Problem) -> Baseline:
    return Baseline(solve(problem, cache=True).policy)


_BUILDERS: dict[type[Problem], dict[str, Callable[[Any], Baseline]]] = {
    Problem: {"optimal": _optimal},
    SingleUnit: {
        "max-rate": single_unit.max_rate,
        "fixed-rate": single_unit.fixed_rate,
        "on-off": single_unit.on_off,
        "deterministic": single_unit.deterministic,
        "rate-margin": single_unit.rate_margin,
        "wear-margin": single_unit.wear_margin,
    },
    CBMP: {
        "optimal": cbmp.optimal,
        "fmp": cbmp.full_rate_blocks,
        "cbp": cbmp.free_rate_blocks,
        "cbm": cbmp.full_rate_maintenance,
    },
    LoadSharing: {
        "equal-load": load_sharing.equal_load,
        "two-threshold": two_threshold.equal,
        "two-threshold-tilted": two_threshold.tilted,
        "relaxation": relaxation.relaxation,
    },
    Parallel: {
        "threshold": parallel.threshold,
        "ignore-load-sharing": parallel.ignore_load_sharing,
        "two-threshold": two_threshold.parallel,
        "relaxation": relaxation.relaxation,
    },
}


def baseline_names(problem: Problem) -> tuple[str, ...]:
    """The names that `baseline` takes for this problem, `optimal` first."""
    return tuple(_builders(problem))


def baseline(problem: Problem, name: str) -> Baseline:
    """The named policy, solved or tuned for this problem. Its `tuned` holds the values chosen."""
    builders = _builders(problem)
    if not isinstance(name, str) or name not in builders:
        raise unknown_name(f"{problem.name} policy", name, builders)
    return builders[name](problem)


def _builders(problem: Problem) -> dict[str, Callable[[Any], Baseline]]:
    require_problem(problem)
    return {
        name: build
        for kind, builders in _BUILDERS.items()
        if isinstance(problem, kind)
        for name, build in builders.items()
    }
