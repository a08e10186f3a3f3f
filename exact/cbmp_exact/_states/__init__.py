"""The numbering of a system's states, and decisions stored by state."""

from .mixed_chain import MixedChain, MoveWear
from .plan import Improvement, Plan, PlanPolicy, a_period_later, locate
from .renewal import Renewal, Renewals, unit_guess
from .spaces import (
    Counts,
    CountSpace,
    GridSpace,
    ProductSpace,
    Space,
    group_sizes,
    merged_kinds,
    space_size,
    state_count,
    too_many_bytes,
)
from .visits import VisitStage
