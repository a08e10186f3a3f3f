"""One period of any system: its rules, its random wear, its actions and observations."""

from .accounts import REWARD_KINDS, Forecast, repaired, unit_costs
from .actions import ACTION_KINDS, LARGEST_CONTINUOUS_ENTRY, ActionLayout
from .beliefs import Bayes, Wearing, maintained, normalised, wearing
from .costs import (
    costs_as_found,
    failed_cost,
    production_cost,
    production_costs,
    running_costs,
    total_output,
    unavailable,
    value_scale,
)
from .draws import draw
from .dynamics import (
    CORRECTIVE,
    COST_TERMS,
    DOWNTIME,
    INSPECTION,
    PENALTY,
    PREVENTIVE,
    RUNNING,
    SETUP,
    SHORTFALL,
    PostDecision,
    all_terms,
    apply_decisions,
    pack_rules,
    term_columns,
)
from .encoding import Encoding
from .histories import UNKNOWN_LEVEL, MemoryStepper, memory_stepper
from .observations import observation_size, observation_space, read_clock
from .read_back import ObservationReader
from .reserve import (
    MOST_SPARES,
    add_failures,
    begin_failures,
    expected_penalty,
    is_short,
    shares_of_kinds,
    sure_penalty,
)
from .split import split_rates
from .stepper import Stepper
