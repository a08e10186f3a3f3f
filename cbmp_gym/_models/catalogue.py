"""The problems by name, and their environments' ids."""

import functools
import inspect
from typing import Any

from cbmp_gym._system import System
from cbmp_gym._utils import InputError, PathLike, unknown_name
from .base import Problem
from .cbmp import CBMP
from .custom import Custom
from .inspected import Inspected
from .load_sharing import LoadSharing, LoadSharingRedundant
from .parallel import Parallel
from .scenario import is_scenario, read_scenario
from .single_unit import SingleUnit
from .tasks import TASKS

_CATALOGUE: dict[type[Problem], str] = {
    SingleUnit: "cbmp/SingleUnit-v0",
    CBMP: "cbmp/CBMP-v0",
    LoadSharing: "cbmp/LoadSharing-v0",
    LoadSharingRedundant: "cbmp/LoadSharingRedundant-v0",
    Parallel: "cbmp/Parallel-v0",
    Inspected: "cbmp/Inspected-v0",
    Custom: "cbmp/Custom-v0",
}
PROBLEMS = {kind.name: kind for kind in _CATALOGUE}
ENV_IDS = {kind.name: identifier for kind, identifier in _CATALOGUE.items()}


def problem(name: PathLike, /, **parameters: Any) -> Problem:
    """The named problem, with any parameters changed from the paper's defaults.

    The names are `single-unit`, `cbmp`, `load-sharing`, `load-sharing-redundant`, `parallel`,
    `inspected`, and `custom`, whose `kinds` are your own tables. `name` may also be a task of the
    benchmark, such as `v2/fleet-10`, or the path of a scenario file. `parameters` override their
    values.

    Examples:
        >>> cbmp_gym.problem("parallel", units=5, required=3).cost_terms
        ('setup', 'preventive', 'corrective', 'downtime')
    """
    base, changes = base_and_changes(name)
    try:
        return PROBLEMS[base](**{**changes, **parameters})
    except InputError as error:
        if changes and not parameters:
            raise InputError(f"{name}: {error}") from None
        raise


def base_and_changes(name: PathLike) -> tuple[str, dict[str, Any]]:
    """The name of a problem, and the changes to it that a scenario file makes, if any."""
    if isinstance(name, str) and name in PROBLEMS:
        return name, {}
    if isinstance(name, str) and name in TASKS:
        return TASKS[name].problem, dict(TASKS[name].changes)
    if not is_scenario(name):
        raise unknown_name("problem", name, TASKS if str(name).startswith("v2/") else PROBLEMS)
    return read_scenario(name, {base: kind.model_fields for base, kind in PROBLEMS.items()})


def named_problem(name: str, parameters: dict[str, Any]) -> Problem:
    """Like `problem`, for a name that a file holds, which must not lead to another file."""
    if name not in PROBLEMS:
        raise unknown_name("problem", name, PROBLEMS)
    return PROBLEMS[name](**parameters)


def system_of(candidate: Problem) -> System:
    """The description of what a user gave as a problem, once it is known to be one."""
    kind: Any = type(candidate)
    if kind in PROBLEMS.values():
        return candidate.system
    stock = next((base for base in kind.__mro__ if base in PROBLEMS.values()), None)
    if stock is None:
        raise InputError(
            f"Expected a problem, not {candidate!r:.60}. "
            "Build one with cbmp_gym.problem(name), as in problem('load-sharing')."
        )
    if changed := _changed_members(kind, stock):
        raise InputError(
            f"{kind.__name__} is a subclass of a problem that changes {min(changed)}. Solvers, "
            "environments and stored results know a problem by its parameters alone, so its costs "
            "would be wrong. Change parameters instead, as in problem.replace(wear_sd=3)."
        )
    return candidate.system


@functools.cache
def _changed_members(kind: Any, stock: Any) -> set[str]:
    """What a subclass redefines or adds, other than defaults and public helpers of its own."""
    generated = vars(type(stock)("Unchanged", (stock,), {"__module__": __name__}))
    own = {
        name
        for base in kind.__mro__
        for name, member in vars(base).items()
        if base not in stock.__mro__ and (not name.startswith("__") or inspect.isfunction(member))
    }
    return (kind.model_fields.keys() - stock.model_fields.keys()) | {
        name
        for name in own - generated.keys()
        if name.startswith("_") or hasattr(stock, name) or name in stock.model_fields
    }
