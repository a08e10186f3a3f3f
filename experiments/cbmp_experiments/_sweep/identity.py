"""Everything that a cell's result depends on. Working it out also validates the cell."""

import hashlib
import json
import sys
from functools import lru_cache
from typing import Any

from cbmp_agents import AGENTS, Agent, baseline
from cbmp_agents._baselines import all_names
from cbmp_agents._trained import RECORD_FILE, Record, settings_for, weight_shapes
from cbmp_gym import InputError, Problem
from cbmp_gym._utils import PACKAGE_VERSION, require_whole, source_fingerprint
from . import agent_files
from .cell import Cell, Measure


def inputs_of(cell: Cell) -> dict[str, Any]:
    """The cell's inputs with every default filled in, and without those that it ignores."""
    problem = cell.measured_problem()
    return {
        "software": {"cbmp-gym": PACKAGE_VERSION, "source": source_fingerprint()},
        "problem": problem.name,
        "parameters": problem.parameters,
        **_policy_inputs(cell, problem),
        "measure": measure_name(cell.measure),
        "options": dict(cell.options),
    }


def _policy_inputs(cell: Cell, problem: Problem) -> dict[str, Any]:
    if cell.files:
        if cell.made_for:
            raise InputError("A saved agent is already made. Leave out made_for.")
        agent, fingerprint = _saved_agent(tuple(cell.files.items()))
        agent.traits.require_fit(problem.system)
        return {"saved_agent": fingerprint}
    assumed = cell.assumed_problem() if cell.made_for else problem
    if cell.policy not in all_names(assumed) + AGENTS:
        baseline(assumed, cell.policy)  # Refuses it, and says why.
    inputs = {"policy": cell.policy, "made_for": assumed.parameters}
    if not cell.trains:
        return inputs
    if cell.steps is not None and "steps" in cell.settings:
        raise InputError("The steps are given twice, once as a setting. Leave out one of the two.")
    steps = {} if cell.steps is None else {"steps": require_whole("steps", cell.steps, 1)}
    settings = settings_for(assumed, cell.policy, {**cell.settings, **steps})
    seed = require_whole("seed", cell.seed, 0)
    # An agent without weights refuses the problems that the trained one would.
    record = Record(assumed, cell.policy, seed, settings)
    weight_shapes(record)
    Agent(record, ()).traits.require_fit(problem.system)
    return inputs | {"seed": seed, "settings": settings.model_dump()}


@lru_cache(maxsize=256)
def _saved_agent(files: tuple[tuple[str, str], ...]) -> tuple[Agent, str]:
    agent = agent_files.unpack(dict(files))
    # The record holds a digest of the weights.
    return agent, digest(dict(files)[RECORD_FILE])


def digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True, default=plain).encode()).hexdigest()


def plain(value: Any) -> Any:
    """NumPy's numbers and arrays as JSON values."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise InputError(f"{value!r:.60} is not JSON data. Use numbers, text, lists and dicts.")


def measure_name(measure: Measure) -> str:
    """The name by which a worker imports the function."""
    module, name = getattr(measure, "__module__", ""), getattr(measure, "__qualname__", "")
    if module == "__main__" or getattr(sys.modules.get(module), name, None) is not measure:
        raise InputError(
            f"Workers cannot import the measurement {measure!r:.80}. "
            "Define it at the top level of a module, and put its arguments in the cell's options."
        )
    return f"{module}:{name}"
