"""Policies for fleets that look one period ahead on a value function. docs/fleets.md explains."""

from .lookahead import Lookahead, require_fleet
from .network import Layer, bases, layer_shapes, set_value
from .reserve import add_failures, begin_failures, expected_penalty, is_short, shares_of_kinds
from .values import SetValue, cell_counts, cells_of, relaxed_value, visit_scale, wear_matrices
