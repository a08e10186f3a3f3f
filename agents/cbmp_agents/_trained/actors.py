"""How each kind of agent's weights decide. Neither needs torch."""

import itertools
from collections.abc import Sequence

import numpy as np

from cbmp_agents._fleet import Layer, Lookahead, bases, layer_shapes, require_fleet, set_value
from cbmp_agents._trained.record import Record
from cbmp_agents._trained.settings import FleetSettings, NetworkSettings
from cbmp_agents._trained.view import View
from cbmp_gym import Decisions, Policy, Problem, States
from cbmp_gym._system import WearOrder


def weight_shapes(record: Record) -> list[tuple[int, int]]:
    """Each layer's matrix. Raises `InputError` if the agent does not fit its problem."""
    settings = record.settings
    if isinstance(settings, FleetSettings):
        fleet = require_fleet(record.problem.system, "fleet")
        return layer_shapes(fleet.layers, fleet.levels, settings.products)
    assert isinstance(settings, NetworkSettings)
    view = View(record.problem.system, record.agent, settings)
    widths = [view.inputs, *[settings.width] * settings.depth, view.outputs]
    return [(outputs, inputs) for inputs, outputs in itertools.pairwise(widths)]


def actor(record: Record, layers: Sequence[Layer], problem: Problem) -> Policy:
    """The policy of these weights. Only the fleet agent's `problem` can differ from its own."""
    if not isinstance(record.settings, FleetSettings):
        return _NetworkActor(record, layers)
    value = set_value(layers, bases(problem.levels), problem.units / record.problem.units)
    return Lookahead(require_fleet(problem.system, "fleet"), value)


class _NetworkActor:
    def __init__(self, record: Record, layers: Sequence[Layer]) -> None:
        self._view, self._layers = (
            View(record.problem.system, record.agent, record.settings),
            layers,
        )

    def __call__(self, states: States, /) -> Decisions:
        order = WearOrder(states.wear)
        states = States(order.sort(states.wear), states.countdown, states.age)
        view = self._view
        signal = view.features(view.encoding.observe(states)).astype(np.float64)
        for weight, bias in self._layers[:-1]:
            signal = np.maximum(signal @ weight.T + bias, 0)
        weight, bias = self._layers[-1]
        actions = view.env_actions(view.best_actions(signal @ weight.T + bias))
        rates, schedule, maintain = view.encoding.decode(states, actions)
        return Decisions(order.unsort(rates), schedule, order.unsort(maintain))
