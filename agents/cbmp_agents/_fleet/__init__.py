"""Policies for fleets that look one period ahead on a value function. docs/fleets.md explains."""

from cbmp_agents._fleet.lookahead import Lookahead, require_fleet
from cbmp_agents._fleet.network import Layer, bases, layer_shapes, set_value
from cbmp_agents._fleet.values import (
    SetValue,
    add_failures,
    level_counts,
    relaxed_value,
    visit_scale,
    wear_matrices,
)
