"""A system as plain data, and the policies that act on one."""

from .blocks import declared_block_length, keeping_dates, runnable
from .carry_over import STRUCTURE, Origin
from .chains import communicating_classes
from .demand import Demand, steps_from_first
from .grid import doubt_about_grid, doubt_in_use, sampled_phases
from .memory import Memory, NoPastError, Past
from .parts import Clock, Kind, System, Visits
from .parts import Kind as Unit
from .policy import (
    CheckedDecisions,
    Decisions,
    Policy,
    States,
    Traits,
    WearOrder,
    choice_type,
    decide,
    is_symmetric,
    join_states,
    phases_of,
    recall,
    require_states,
    select,
    state_of,
    states_of,
    traits_for,
    traits_of,
)
from .sensors import NO_READING, Gauge, Inspection
from .state import State
from .table import NOT_ALLOWED, Labels, Table, at_rates, between_steps, in_states
from .wear import (
    ROUNDING_OFFSET,
    GammaWear,
    MatrixWear,
    SharedLoadWear,
    WearLaw,
    WearTable,
    by_level,
    mean_wear,
)
