"""A network that all units share: what it sees, and how its outputs become an action.

Each unit's layer gets the unit's own features, and a context made from all the units' features and
the clock. So it runs on a fleet of any size, and treats like units alike.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cbmp_agents._fleet import Layer, require_fleet_structure
from cbmp_gym import Decisions, InputError, States
from cbmp_gym._engine import Encoding
from cbmp_gym._system import System, WearOrder
from cbmp_gym._utils import Array, Bools, Floats, Ints, kernel
from .actors import unsorted

# For each unit: the logit of maintaining it, and its rate if it is kept and if it is renewed.
UNIT_OUTPUTS = 3
_MOST_KINDS = 64


def set_features(observations: Floats, kind_of: Ints, bins: int) -> tuple[Floats, Floats]:
    """Each unit's features (batch, units, features), and the fleet's (batch, context), float32.

    A unit has ramps that rise one after the other with its wear, its failed flag, and a flag for
    each kind but the first. The fleet has the root of each one's mean, its maximum, and the clock.
    """
    units, width = len(kind_of), bins + 1 + int(kind_of.max())
    own = np.zeros((len(observations), units, width), np.float32)
    pooled = np.zeros((len(observations), 2 * width), np.float32)
    _fill_features(np.ascontiguousarray(observations, np.float32), kind_of, bins, own, pooled)
    return own, np.concatenate([pooled, observations[:, 2 * units :]], axis=1, dtype=np.float32)


@kernel
def _fill_features(
    observations: Floats, kind_of: Ints, bins: int, own: Floats, pooled: Floats
) -> None:
    batch, units, width = own.shape
    sums = np.empty(width)
    for row in range(batch):
        sums[:] = 0.0
        for unit in range(units):
            features, reach = own[row, unit], observations[row, unit] * np.float32(bins)
            for ramp in range(bins):
                features[ramp] = min(max(reach - np.float32(ramp), np.float32(0)), np.float32(1))
            features[bins + kind_of[unit]] = 1.0
            features[bins] = observations[row, units + unit]
            for index in range(width):
                sums[index] += features[index]
                pooled[row, width + index] = max(pooled[row, width + index], features[index])
        for index in range(width):
            pooled[row, index] = np.sqrt(sums[index] / units)


def set_shapes(features: int, context: int, width: int, outputs: int) -> list[tuple[int, int]]:
    """Two layers for the context, its part in a unit's layer, the unit's own part, the unit's
    outputs, and the fleet's one output."""
    wide = 2 * width
    return [
        (wide, context),
        (wide, wide),
        (width, wide),
        (width, features),
        (outputs, width),
        (1, wide),
    ]


class SetView:
    """One problem's observations and actions, as `set-ppo` meets them."""

    def __init__(self, system: System, bins: int) -> None:
        require_fleet_structure(system, "set-ppo")
        if len(system.kinds) > _MOST_KINDS:
            raise InputError(f"set-ppo takes up to {_MOST_KINDS} kinds of unit. Use ppo.")
        self.system, self.encoding, self._bins = system, Encoding(system), bins
        layout = self.encoding.layout
        self._lowest, self._highest = layout.rate_range

    def features(self, observations: Floats) -> tuple[Floats, Floats]:
        return set_features(observations, self.system.kind_of, self._bins)

    def shapes(self, width: int, outputs: int = UNIT_OUTPUTS) -> list[tuple[int, int]]:
        own, fleet = self.features(np.zeros((1, self.encoding.observer.size), np.float32))
        return set_shapes(own.shape[2], fleet.shape[1], width, outputs)

    def visits(self, countdown: Ints, schedule: Bools) -> Bools:
        """(batch,) whether there is a visit in this period."""
        return (countdown == 1) | (schedule & (not self.system.planning_periods))

    def actions(self, schedule: Bools, maintain: Bools, rates: Floats) -> Array:
        """`rates` (batch, units) are differences from an even share, which the split then meets."""
        if not self.system.has_rates:
            return maintain.astype(np.int64)
        steps = np.rint((rates + self.system.usual_rate) * self.system.rate_steps)
        entries = steps.clip(self._lowest, self._highest) - self._lowest
        return np.hstack([schedule[:, None], maintain, entries], dtype=np.float64)


def centred_rates(outputs: Any, maintain: Any) -> Any:
    """(batch, units) from a network's `outputs` (batch, units, UNIT_OUTPUTS), in NumPy or torch."""
    rates = 0.3 * (outputs[..., 1] + maintain * (outputs[..., 2] - outputs[..., 1]))
    return rates - rates.mean(1)[:, None]


class SetActor:
    symmetric = True

    def __init__(self, view: SetView, layers: Sequence[Layer]) -> None:
        self._view, self._layers = view, layers

    def __call__(self, states: States, /) -> Decisions:
        view, layers = self._view, self._layers
        # The split rounds in the order of the units.
        order = WearOrder(states.wear, view.system.kind_of)
        states = states._replace(wear=order.sort(states.wear))

        def apply(layer: int, signal: Floats) -> Floats:
            return signal @ layers[layer][0].T + layers[layer][1]

        own, fleet = view.features(view.encoding.observe(states))
        context = np.maximum(apply(1, np.maximum(apply(0, fleet), 0)), 0)
        hidden = apply(3, own.reshape(-1, own.shape[2])).reshape(*own.shape[:2], -1)
        hidden += apply(2, context)[:, None]
        outputs = apply(4, np.maximum(hidden, 0, out=hidden))
        schedule = apply(5, context)[:, 0] > 0
        maintain = (outputs[..., 0] > 0) & view.visits(states.countdown, schedule)[:, None]
        actions = view.actions(schedule, maintain, centred_rates(outputs, maintain))
        return unsorted(view.encoding.decode(states, actions), order)
