"""A trained network as a policy: on the wear, on beliefs, or on readings with a memory of them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from cbmp_agents._fleet import Layer
from cbmp_gym import Decisions, InputError, States
from cbmp_gym._engine import Bayes
from cbmp_gym._system import CheckedDecisions, Past, System, WearOrder, recall, state_of
from cbmp_gym._utils import Floats
from .view import View


class WearActor:
    def __init__(self, view: View, layers: Sequence[Layer]) -> None:
        self._view, self._layers, self.symmetric = view, layers, view.symmetric

    def __call__(self, states: States, /) -> Decisions:
        view = self._view
        system = view.encoding.system
        order = view.order(
            state_of(system, states).levels if system.longest_outage else states.wear
        )
        outage = None if states.outage is None else order.sort(states.outage)
        states = states._replace(wear=order.sort(states.wear), outage=outage)
        features = view.features(view.encoding.observe(states))
        return unsorted(_decide(view, self._layers, states, features), order)


class BeliefActor:
    """It runs the filter of the system that it was trained on, wherever it acts."""

    def __init__(self, view: View, layers: Sequence[Layer]) -> None:
        self._view, self._layers, self._bayes = view, layers, _OwnBayes(view.encoding.system)

    def __call__(self, states: States, /) -> Decisions:
        view, own = self._view, states._replace()
        own.past = Past.believing(self._bayes, recall(states, self._bayes))
        observations = view.encoding.observe(own)
        order = view.sort_beliefs(observations)
        states = states._replace(wear=order.sort(states.wear))
        return unsorted(_decide(view, self._layers, states, view.features(observations)), order)


class _OwnBayes(Bayes):
    def update(self, memory: Floats, done: CheckedDecisions, seen: States, /) -> Floats:
        _require_known_readings(self.key, seen)
        return super().update(memory, done, seen)


class RecurrentActor:
    """It is its own `Memory`: the state (batch, width) of a GRU, laid out as in torch."""

    def __init__(self, view: View, layers: Sequence[Layer], digest: str) -> None:
        self._view, self._gates, self._layers = view, layers[:2], layers[2:]
        self.key = view.encoding.system, digest

    def __call__(self, states: States, /) -> Decisions:
        return _decide(self._view, self._layers, states, recall(states, self))

    def start(self, seen: States, /) -> Floats:
        nothing = self._view.encoding.layout.blank_decisions(len(seen.wear))
        nothing.rates[:] = 0
        return self.update(np.zeros((len(seen.wear), self._gates[1][0].shape[1])), nothing, seen)

    def update(self, memory: Floats, done: CheckedDecisions, seen: States, /) -> Floats:
        view = self._view
        _require_known_readings(view.encoding.system, seen)
        inputs = np.hstack([view.features(view.encoding.observe(seen)), view.last_action(done)])
        new, old = (
            np.split(signal @ weight.T + bias, 3, axis=1)
            for signal, (weight, bias) in zip((inputs, memory), self._gates, strict=True)
        )
        candidate = np.tanh(new[2] + expit(new[0] + old[0]) * old[2])
        updated: Floats = candidate + expit(new[1] + old[1]) * (memory - candidate)
        return updated


def _require_known_readings(system: System, seen: States) -> None:
    if system.inspects and seen.wear.max() >= (
        known := system.kinds[0].reading_probabilities.shape[1]
    ):
        raise InputError(
            f"This agent knows {known} readings, and this problem's reading_matrix has more. "
            "Run it on its own problem, or train an agent on this one."
        )


def _decide(view: View, layers: Sequence[Layer], states: States, signal: Floats) -> Decisions:
    signal = signal.astype(np.float64)
    for weight, bias in layers[:-1]:
        signal = np.maximum(signal @ weight.T + bias, 0)
    weight, bias = layers[-1]
    outputs = signal @ weight.T + bias
    if view.masked:
        outputs[~view.masks(view.encoding.masks(states))] = -np.inf
    return view.encoding.decode(states, view.env_actions(view.best_actions(outputs)))


def unsorted(decisions: Decisions, order: WearOrder) -> Decisions:
    rates, schedule, maintain = decisions
    inspect = order.unsort(decisions.inspect) if np.ndim(decisions.inspect) else False
    return Decisions(order.unsort(rates), schedule, order.unsort(maintain), inspect)
