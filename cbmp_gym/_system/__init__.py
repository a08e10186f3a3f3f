"""A system as plain data, and the policies that act on one."""

from .blocks import declared_block_length, keeping_dates, runnable
from .carry_over import STRUCTURE, Origin
from .demand import Demand, steps_from_first
from .memory import Memory, NoPastError, Past
from .parts import Clock, System, Unit, Visits
from .policy import (
    CheckedDecisions,
    Decisions,
    Policy,
    States,
    Traits,
    WearOrder,
    decide,
    is_symmetric,
    join_states,
    phases_of,
    recall,
    select,
    traits_for,
    traits_of,
)
from .sensors import NO_READING, Gauge, Inspection
from .wear import (
    ROUNDING_OFFSET,
    GammaWear,
    MatrixWear,
    SharedLoadWear,
    WearLaw,
    WearTable,
    by_level,
    gamma_table,
    mean_wear,
    rounding_bias,
)
