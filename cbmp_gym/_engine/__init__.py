"""One period of any system: its rules, its random wear, its actions and observations."""

from cbmp_gym._engine.actions import (
    ACTION_KINDS,
    LARGEST_CONTINUOUS_ENTRY,
    ActionLayout,
    pack_coding,
)
from cbmp_gym._engine.dynamics import (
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
from cbmp_gym._engine.encoding import Encoding
from cbmp_gym._engine.split import finish_rates
from cbmp_gym._engine.stepper import Stepper
