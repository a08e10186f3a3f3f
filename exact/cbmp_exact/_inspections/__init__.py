"""Units under paid inspections: a bracket on the optimum, and the exact cost of simple policies."""

from .graph import Graph, first_edges, graph_cost
from .lower_bound import fully_observed
from .model import INSPECT, NOTHING, REPLACE, InspectionModel, joint, reading_count
from .narrowing import informed_cost, narrow, require_graph_fits, require_within_reach
from .periodic import periodic_cost
from .policy import GraphPolicy, as_actions, as_decisions, graph_of, reading_states
