"""From today's wear readings to a decision, for `cbmp advise`."""

from .alternatives import Alternative, can_compare_rates, next_best
from .choice import Choice, as_choice, can_schedule
from .endings import has_one_ending
from .fleet import cheapest_fleet_rule
from .readings import read_state
