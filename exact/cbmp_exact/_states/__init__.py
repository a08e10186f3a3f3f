"""The numbering of a system's states, and decisions stored by state."""

from cbmp_exact._states.plan import Plan, PlanPolicy, layer_count, locate
from cbmp_exact._states.renewal import Renewal, Renewals
from cbmp_exact._states.spaces import CountSpace, GridSpace, Space, space_for, space_size
