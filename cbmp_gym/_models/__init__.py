"""The named problems. Each is a set of parameters that builds a `System`."""

from cbmp_gym._models.base import Problem, stored_parameters
from cbmp_gym._models.catalogue import (
    ENV_IDS,
    PROBLEMS,
    base_and_changes,
    named_problem,
    problem,
    system_of,
)
from cbmp_gym._models.cbmp import CBMP
from cbmp_gym._models.gamma import GammaProblem
from cbmp_gym._models.load_sharing import LoadSharing
from cbmp_gym._models.parallel import Parallel
from cbmp_gym._models.scenario import write_scenario
from cbmp_gym._models.single_unit import SingleUnit
