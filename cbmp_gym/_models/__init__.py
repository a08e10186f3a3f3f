"""The named problems. Each is a set of parameters that builds a `System`."""

from .base import Problem, optional_parameters
from .catalogue import ENV_IDS, PROBLEMS, base_and_changes, named_problem, problem, system_of
from .cbmp import CBMP
from .custom import Custom, to_tables
from .gamma import GammaProblem
from .inspected import Inspected
from .load_sharing import LoadSharing
from .parallel import Parallel
from .scenario import is_scenario, scenario_document, write_scenario
from .single_unit import SingleUnit
from .tasks import RANDOM_DEMAND, TASKS, WEEKLY_DEMAND, Task, of_three_kinds
from .units import EXAMPLE_KINDS, Repair, Unit, as_plain
