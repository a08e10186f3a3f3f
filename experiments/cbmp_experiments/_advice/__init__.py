"""From today's wear readings to a decision, for `cbmp advise`."""

from cbmp_experiments._advice.alternatives import Alternative, can_compare_rates, next_best
from cbmp_experiments._advice.choice import Choice, as_choice, can_schedule
from cbmp_experiments._advice.fleet import cheapest_fleet_rule
from cbmp_experiments._advice.readings import read_state
