"""From today's wear readings to a decision, for `cbmp advise`."""

from .alternatives import Alternative, next_best
from .cautions import abandonment_warning, abandons, far_readings
from .choice import Choice, as_choice, can_schedule, output_of
from .fleet import cached_fleet_agent, cheapest_fleet_rule, train_fleet_agent
from .readings import read_state, with_waits
from .risk import Risk, risk_of
from .today import Today, from_log, from_readings
from .unichain import values_are_firm
