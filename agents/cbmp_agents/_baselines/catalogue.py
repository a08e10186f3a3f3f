"""The papers' policies and the rules for fleets, by name. docs/policies.md describes them."""

from collections.abc import Callable

from cbmp_exact._solver import best_known, revealed
from cbmp_gym import Problem
from cbmp_gym._models import CBMP, Inspected, LoadSharing, Parallel, SingleUnit, system_of
from cbmp_gym._system import System
from cbmp_gym._utils import InputError, unknown_name
from . import (
    cbmp,
    gauges,
    inspections,
    load_sharing,
    parallel,
    plant_rules,
    relaxation,
    single_unit,
    two_threshold,
)
from .base import Baseline
from .theory import NEEDS_THE_PAPERS_UNIT

Builder = Callable[[Problem], Baseline]


def _optimal(problem: Problem) -> Baseline:
    return Baseline(best_known(problem).policy)


def _qmdp(problem: Problem) -> Baseline:
    gauges.require_small(problem.system)
    return Baseline(gauges.Qmdp(problem.system, best_known(revealed(problem))))


def _on_readings(build: Builder) -> Builder:
    """A policy that was made for the true wear, and is given the readings instead."""
    return lambda problem: build(revealed(problem))


def _by_system(build: Callable[[System], Baseline]) -> Builder:
    """For a policy that needs no solution, and so none of the problem's files."""
    return lambda problem: build(problem.system)


_BUILDERS: dict[type[Problem], dict[str, Builder]] = {
    Problem: {"optimal": _optimal},
    SingleUnit: {
        "max-rate": _by_system(single_unit.max_rate),
        "fixed-rate": _by_system(single_unit.fixed_rate),
        "on-off": _by_system(single_unit.on_off),
        "deterministic": _by_system(single_unit.deterministic),
        "rate-margin": _by_system(single_unit.rate_margin),
        "wear-margin": _by_system(single_unit.wear_margin),
    },
    CBMP: {
        "optimal": cbmp.optimal,
        "fmp": _by_system(cbmp.full_rate_blocks),
        "cbp": _by_system(cbmp.free_rate_blocks),
        "cbm": cbmp.full_rate_maintenance,
    },
    LoadSharing: {
        "equal-load": load_sharing.equal_load,
        "two-threshold": _by_system(two_threshold.equal),
        "two-threshold-tilted": _by_system(two_threshold.tilted),
        "relaxation": _by_system(relaxation.relaxation),
    },
    Parallel: {
        "threshold": _by_system(parallel.threshold),
        "ignore-load-sharing": parallel.ignore_load_sharing,
        "two-threshold": _by_system(two_threshold.parallel),
        "relaxation": _by_system(relaxation.relaxation),
    },
    Inspected: {
        "trust-reading": _by_system(inspections.trust_reading),
        "qmdp": _by_system(inspections.qmdp),
        "do-nothing": _by_system(inspections.do_nothing),
        "periodic": _by_system(inspections.periodic),
    },
}
_PLANT_RULES = {"run-to-failure": plant_rules.run_to_failure, "calendar": plant_rules.calendar}


def baseline_names(problem: Problem) -> tuple[str, ...]:
    """The names that `baseline` takes for this problem, with any `optimal` first.

    A policy that has no meaning on a plant, or cannot serve a `discount`, is left out. So are
    `run-to-failure` and `calendar`, which `baseline` takes too.

    Examples:
        >>> cbmp_agents.baseline_names(cbmp_gym.problem("cbmp"))
        ('optimal', 'fmp', 'cbp', 'cbm')
    """
    return tuple(name for name in all_names(problem) if name not in _PLANT_RULES)


def all_names(problem: Problem) -> tuple[str, ...]:
    return tuple(name for name in _builders(problem) if not _objection(problem.system, name))


def baseline(problem: Problem, name: str) -> Baseline:
    """The named policy, solved or tuned for this problem. Its `tuned` holds the values chosen.

    Examples:
        >>> cbmp_agents.baseline(cbmp_gym.problem("parallel"), "threshold").tuned
        {'threshold': 4}
    """
    builders = _builders(problem)
    if not isinstance(name, str) or name not in builders:
        raise unknown_name(f"{problem.name} policy", name, all_names(problem))
    if reason := _objection(problem.system, name):
        raise InputError(f"{name} {reason}. Choose from: {', '.join(all_names(problem))}.")
    return builders[name](problem)


def _objection(system: System, name: str) -> str | None:
    beyond_theory = system.revealed.is_plant or "shocks" in system.structure
    if name in ("deterministic", "rate-margin", "wear-margin") and beyond_theory:
        return f"has no meaning on this plant: it {NEEDS_THE_PAPERS_UNIT}"
    if name == "ignore-load-sharing" and not system.uniform_wear:
        return "has no meaning on this plant: it sets load_sharing to 0, and a wear_matrix has none"
    if system.discounted and name in ("fmp", "cbp", "relaxation"):
        return "is made for the average cost, so it needs a problem without a discount"
    if name == "relaxation" and not system.is_fleet:
        return "does not serve shocks, running costs, overhauls, repair times or spares"
    if name in _PLANT_RULES and not any(
        plant_rules.corrective_repairs(x).any() for x in system.kinds
    ):
        return "needs a state without output that is not busy, and a repair that ends it"
    if system.discounted and name == "optimal" and system.hidden and not system.inspects:
        return "needs the solver, which does not serve a discount together with reading_sd"
    return None


def _builders(problem: Problem) -> dict[str, Builder]:
    system = system_of(problem)
    builders = {
        name: build
        for kind, builders in _BUILDERS.items()
        if isinstance(problem, kind)
        for name, build in builders.items()
    }
    if not (system.finite or system.inspects):
        builders |= {name: _by_system(build) for name, build in _PLANT_RULES.items()}
    if system.inspects or not system.hidden:
        return builders
    trusting = {name: _on_readings(build) for name, build in builders.items()}
    return {"optimal": _optimal, "trust-reading": trusting.pop("optimal"), "qmdp": _qmdp} | trusting
