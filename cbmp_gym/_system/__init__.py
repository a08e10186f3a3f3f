"""A system as plain data, and the policies that act on one."""

from .blocks import declared_block_length, keeping_dates, runnable
from .carry_over import STRUCTURE, Origin
from .parts import Clock, Demand, System, Unit, Visits
from .policy import (
    CheckedDecisions,
    Decisions,
    Policy,
    States,
    Traits,
    WearOrder,
    decide,
    select,
    traits_of,
)
from .wear import ROUNDING_OFFSET, GammaWear, SharedLoadWear, WearTable, mean_wear, rounding_bias
