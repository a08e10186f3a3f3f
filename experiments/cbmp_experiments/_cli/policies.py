"""Find the policy that `--policy` names: a baseline, a saved agent or a saved solution."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from cbmp_agents import Agent, baseline
from cbmp_agents._baselines import all_names
from cbmp_exact import FrontierPoint, Solution
from cbmp_exact._solver import optimum_within_reach
from cbmp_gym import InputError, Policy, Problem
from cbmp_gym._system import Origin
from .output import assignments_text, parameter_text, tell


def find_policy(problem: Problem, name: str, made_for: Mapping[str, Any] | None = None) -> Policy:
    """The policy to run on `problem`. A name wins over a path that is spelt the same.

    `made_for` holds the parameter values for which a named policy is built, if they are others.
    """
    origin = problem.replace(**made_for) if made_for else problem
    names = all_names(origin)
    if name in names:
        Origin(origin.system, f"{name} would be made for").require_fit(problem.system)
        return baseline(origin, name)
    if not os.path.exists(name):
        try:
            # This says whether the name is unknown, or has no meaning on the plant.
            return baseline(origin, name)
        except InputError as error:
            raise InputError(
                f"{error} Or give the path of a saved agent or solution; "
                "nothing exists at this one."
            ) from None
    if made_for:
        raise InputError(
            f"--made-for builds a policy by name, and {name} is a saved one. "
            f"Leave it out, or choose from: {', '.join(names)}."
        )
    if os.path.isdir(name):
        agent = Agent.load(name)
        policy = agent.for_problem(problem)
        _note_origin(problem, agent.problem, f"{name} was trained on")
        return policy
    solution = _load(name)
    Origin(solution.problem.system, f"{name} was solved for").require_fit(problem.system)
    _note_origin(problem, solution.problem, f"{name} was solved for")
    return solution.policy


def _load(path: str) -> Solution | FrontierPoint:
    try:
        return Solution.load(path)
    except InputError:
        with suppress(InputError):
            return FrontierPoint.load(path)
        raise


def find_policies(problem: Problem, names: Sequence[str]) -> dict[str, Policy]:
    """Each distinct name's policy. Paths and misspellings come first, before any long solve."""
    names, baselines = list(dict.fromkeys(names)), all_names(problem)
    found = {name: find_policy(problem, name) for name in sorted(names, key=baselines.__contains__)}
    return {name: found[name] for name in names}


def require_best_known(problem: Problem) -> None:
    """Have the fleet agent in the cache, where `evaluate` finds it, if the optimum is not."""
    from cbmp_field._advice import cached_fleet_agent, train_fleet_agent

    if optimum_within_reach(problem, progress=True) or cached_fleet_agent(problem):
        return
    if problem.system.hidden or not problem.system.is_fleet:
        raise InputError(
            "--best-known trains the fleet agent, which is for load sharing and parallel, without "
            "a discount or reading_sd. Leave it out."
        )
    train_fleet_agent(problem)


def _note_origin(problem: Problem, origin: Problem, subject: str) -> None:
    # Unlike `parameters`, a dump has a plant's parameters at their defaults too.
    made, run = origin.model_dump(), problem.model_dump()
    differing = [name for name in run if name in made and made[name] != run[name]]
    if differing:
        theirs, ours = ({name: own[name] for name in differing} for own in (made, run))
        for name in differing:
            # Two long lists can have the same short text.
            alike = parameter_text(run[name]) == parameter_text(made[name])
            if alike and isinstance(run[name], list):
                ours[name] = "others"
        tell(
            f"Note: {subject} {origin.name} with {assignments_text(theirs)}, "
            f"and runs here with {assignments_text(ours)}."
        )
