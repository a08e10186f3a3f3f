"""A system as plain data, and the policies that act on one."""

from .blocks import declared_block_length, keeping_dates, runnable
from .carry_over import STRUCTURE, Origin
from .chains import communicating_classes
from .demand import Demand, steps_from_first
from .grid import doubt_about_grid, doubt_in_use, sampled_phases
from .memory import Memory, NoPastError, Past
from .parts import Clock, Kind, Visits
from .policy import (
    CheckedDecisions,
    Decisions,
    Policy,
    Traits,
    WearOrder,
    choice_type,
    decide,
    is_symmetric,
    select,
    traits_for,
    traits_of,
)
from .sensors import NO_READING, Gauge, Inspection
from .state import State
from .states import (
    States,
    in_outages,
    join_states,
    orders_of,
    parts_of,
    phases_of,
    recall,
    require_states,
    state_of,
    states_of,
)
from .stock import NO_LIMIT, Stock, deliver
from .system import System
from .table import NOT_ALLOWED, Job, Labels, Table, at_rates, between_steps, in_states
from .wear import (
    ROUNDING_OFFSET,
    GammaWear,
    MatrixWear,
    SharedLoadWear,
    WearLaw,
    WearTable,
    along_life,
    by_level,
    mean_wear,
)
