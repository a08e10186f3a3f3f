"""The cells of `cbmp sweep`: every combination of values, policy and seed."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

from cbmp_agents import AGENTS, Agent, baseline
from cbmp_agents._baselines import all_names
from cbmp_experiments._lists import split_values
from cbmp_gym import InputError
from cbmp_gym._utils import require_choice
from . import agent_files
from .cell import Cell
from .runner import require_few_enough

SETTING_PREFIX = "agent."


def grid(
    base: Cell,
    varied: Mapping[str, Sequence[Any]],
    policies: Sequence[str],
    agents: Sequence[str],
    seeds: int,
) -> list[Cell]:
    """The first varied name changes slowest. Seeds and agent settings apply to agents alone."""
    parameters = {n: values for n, values in varied.items() if not n.startswith(SETTING_PREFIX)}
    settings = {n.removeprefix(SETTING_PREFIX): varied[n] for n in varied if n not in parameters}
    policies, agents = list(dict.fromkeys(policies)), list(dict.fromkeys(agents))
    if not agents and (settings or base.settings or base.steps or seeds > 1):
        raise InputError(
            "Seeds, steps and agent settings apply to training, and no agent is trained. "
            "Add --agent NAME, or leave them out."
        )
    for name in (parameters.keys() & base.changes.keys()) | (
        settings.keys() & base.settings.keys()
    ):
        raise InputError(f"{name} is both set and varied. Leave out one of the two.")
    require_few_enough(
        _count(parameters) * (len(policies) + len(agents) * _count(settings) * seeds)
    )
    for agent in agents:
        require_choice("agent", agent, AGENTS)

    points = [{**base.changes, **changes} for changes in _combinations(parameters)]
    first = Cell(base.problem, points[0])
    contenders = [_policy_cell(first, name) for name in policies]
    contenders += [
        replace(base, policy=agent, settings={**base.settings, **changes}, seed=seed)
        for agent in agents
        for changes in _combinations(settings)
        for seed in range(seeds)
    ]
    return [replace(cell, changes=point) for point in points for cell in contenders]


def _count(varied: Mapping[str, Sequence[Any]]) -> int:
    return math.prod(map(len, varied.values()))


def _combinations(varied: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(varied, row, strict=True)) for row in itertools.product(*varied.values())]


def _policy_cell(cell: Cell, name: str) -> Cell:
    """As in `cbmp evaluate`, a name wins over a folder that is spelt the same."""
    problem = cell.measured_problem()
    if name in all_names(problem):
        return replace(cell, policy=name)
    if os.path.isdir(name):
        return replace(cell, policy=name, files=agent_files.pack(Agent.load(name)))
    if name in AGENTS:
        raise InputError(f"{name} is an agent, which has to be trained. Give it as --agent {name}.")
    try:
        # This says whether the name is unknown, or has no meaning on the plant.
        baseline(problem, name)
    except InputError as error:
        raise InputError(f"{error} Or give the folder of a saved agent.") from None
    return replace(cell, policy=name)


def expand(text: str) -> list[str]:
    """The text of each value. START:STOP:STEP includes STOP, and STEP defaults to 1."""
    values: list[str] = []
    for item in map(str.strip, split_values(text)):
        if not item:
            raise InputError(f"{text!r:.60} lacks a value. Write values as in 1,2,5 or 0:1:0.25.")
        values += _range(item) if ":" in item and "[" not in item else [item]
        require_few_enough(len(values))
    return values


def _range(item: str) -> list[str]:
    # Decimals, so that 0:0.3:0.1 ends at 0.3 exactly.
    try:
        start, stop, step = map(Decimal, (item if item.count(":") > 1 else f"{item}:1").split(":"))
        if not (start <= stop and step > 0 and step.is_finite()):
            raise ValueError(item)
        count = int((stop - start) // step) + 1
    except (ArithmeticError, ValueError):
        raise InputError(
            f"Cannot use the range {item!r:.60}. Write START:STOP or START:STOP:STEP, with STOP "
            "at least START and a positive STEP of sensible size."
        ) from None
    require_few_enough(count)
    return [str(start + index * step) for index in range(count)]
