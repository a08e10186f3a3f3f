"""One period of any system: its rules, its random wear, its actions and observations."""

from .actions import ACTION_KINDS, LARGEST_CONTINUOUS_ENTRY, ActionLayout, pack_coding
from .dynamics import (
    CORRECTIVE,
    COST_TERMS,
    DOWNTIME,
    PENALTY,
    PREVENTIVE,
    SETUP,
    SHORTFALL,
    Settled,
    costs_as_found,
    costs_by_total_steps,
    failed_cost,
    production_costs,
    settle,
    value_scale,
)
from .encoding import Encoding
from .split import finish_rates
from .stepper import Stepper
