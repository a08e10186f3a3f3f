"""Units read by noisy gauges: a bracket on the optimum, and the policy at its upper end."""

from .choices import post_decision, rate_costs, visit_flags
from .controller import Controller, UnitMemory
from .lower_bound import joint_values
from .narrowing import narrow, require_within_reach
