"""Which other problems a policy that was made for one problem may run on."""

from collections.abc import Iterable

from cbmp_gym._models import Problem
from cbmp_gym._utils import InputError

# A table of decisions means something else once one of these changes.
STRUCTURE = ("units", "period", "horizon", "planning_time")


def require_fit(problem: Problem, policy: object) -> None:
    """Let a policy that knows its own problem refuse this one."""
    check = getattr(policy, "_require_fit", None)
    if check is not None:
        check(problem)


def require_same_structure(
    problem: Problem, origin: Problem, subject: str, names: Iterable[str] = STRUCTURE
) -> None:
    """Refuse a policy made for `origin`. `subject` opens the message: "This agent fits"."""
    if problem is origin:
        return
    remedy = "Run it on its own problem, or make a policy for this one."
    if not (isinstance(problem, type(origin)) or isinstance(origin, type(problem))):
        raise InputError(f"{subject} {origin.name}, not {problem.name}. {remedy}")
    for name in names:
        made_for, given = getattr(origin, name, None), getattr(problem, name, None)
        if made_for != given:
            raise InputError(
                f"{subject} {origin.name} with {name}={made_for:g}, not {name}={given:g}. {remedy}"
            )
