"""A system as plain data, and the policies that act on one."""

from cbmp_gym._system.blocks import declared_block_length, keeping_dates, runnable
from cbmp_gym._system.carry_over import STRUCTURE, require_fit, require_same_structure
from cbmp_gym._system.policy import CheckedDecisions, Decisions, Policy, States, decide, select
from cbmp_gym._system.wear import (
    ROUNDING_OFFSET,
    WearTable,
    count_table,
    gamma_table,
    mean_wear,
    rounding_bias,
)
from cbmp_gym._system.wear_order import WearOrder
