"""The numbering of a system's states, and decisions stored by state."""

from cbmp_exact._states.plan import Improvement, Plan, PlanPolicy, locate
from cbmp_exact._states.renewal import Renewal, Renewals, unit_guess
from cbmp_exact._states.spaces import (
    CountSpace,
    GridSpace,
    Space,
    space_size,
    state_count,
    too_many_bytes,
)
