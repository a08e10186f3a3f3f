"""A system as plain data, and the policies that act on one."""

from cbmp_gym._system.blocks import declared_block_length, keeping_dates, runnable
from cbmp_gym._system.carry_over import STRUCTURE, Origin
from cbmp_gym._system.parts import Clock, Demand, System, Unit, Visits
from cbmp_gym._system.policy import (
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
from cbmp_gym._system.wear import (
    ROUNDING_OFFSET,
    GammaWear,
    SharedLoadWear,
    WearTable,
    mean_wear,
    rounding_bias,
)
