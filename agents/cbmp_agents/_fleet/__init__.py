"""Policies for fleets that look one period ahead on a value function. docs/fleets.md explains."""

from .lookahead import Lookahead, require_fleet, require_fleet_structure
from .network import Layer, bases, fleet_policy, layer_shapes, set_value
from .values import (
    SetValue,
    cell_counts,
    cells_of,
    relaxed_value,
    shortage_probability,
    visit_scale,
    wear_matrices,
)
