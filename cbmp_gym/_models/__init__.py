"""The named problems. Each is a set of parameters that builds a `System`."""

from cbmp_gym._models.base import (
    CBMP,
    PROBLEMS,
    GammaProblem,
    LoadSharing,
    Parallel,
    Problem,
    SingleUnit,
    base_and_changes,
    named_problem,
    problem,
    require_problem,
)
from cbmp_gym._models.scenario import write_scenario
