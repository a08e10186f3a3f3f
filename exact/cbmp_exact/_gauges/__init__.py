"""Units read by noisy gauges: a bracket on the optimum, and the policy at its upper end."""

from .choices import visit_flags
from .controller import Controller, UnitMemory
from .narrowing import narrow, require_within_reach
