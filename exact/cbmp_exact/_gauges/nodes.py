"""Build a controller whose nodes each stand for one belief, and act as the lower bound advises."""

from collections.abc import Sequence

import numpy as np

from cbmp_gym._engine import wearing
from cbmp_gym._system import Kind
from cbmp_gym._utils import Bools, Floats
from .controller import Controller, UnitMemory
from .lower_bound import GaugeGrid
from .samples import feature_map, nearest


def build_controller(grid: GaugeGrid, working: Sequence[Floats], margin: float) -> Controller:
    """Its nodes are for a new unit, for each kind's `working` beliefs, and for failure."""
    system = grid.system
    new, failed = np.eye(1, system.levels + 1), np.eye(1, system.levels + 1, system.levels)
    beliefs = [np.vstack([new, own, failed]) for own in working]
    flags, steps = grid.choices(beliefs, margin)
    used = [np.zeros((len(own), system.rate_steps + 1), dtype=np.bool_) for own in beliefs]
    nodes = np.indices(steps.shape[:-1])[1:]
    for unit, kind in enumerate(system.kind_of):
        used[kind][nodes[unit], steps[..., unit]] = used[kind][0, steps[..., unit]] = True
    kinds = [_memory(*each) for each in zip(system.kinds, beliefs, used, strict=True)]
    return Controller(system, kinds, flags, steps.astype(np.int32))


def _memory(kind: Kind, beliefs: Floats, used: Bools) -> UnitMemory:
    """After a period at each `used` (nodes, rate steps + 1) rate, go to the nearest node."""
    features, probabilities = feature_map(beliefs.shape[1]), kind.reading_probabilities[:, :-1]
    nodes, steps = used.nonzero()
    ahead = wearing(kind.wear).forward(beliefs[nodes], steps / kind.wear.rate_steps)
    following = np.full((len(nodes) + 1, beliefs.shape[1]), len(beliefs) - 1, dtype=np.int32)
    # The floor lets a reading speak where a node rules it out. The last row knows nothing else.
    priors = np.vstack([ahead + 1e-200, np.ones(beliefs.shape[1])])
    centres = beliefs[:-1] @ features
    for prior, row in zip(priors, following, strict=True):
        totals = (prior @ probabilities)[:, None]
        read = probabilities.T @ (prior[:, None] * features) / np.where(totals > 0, totals, 1)
        row[:-1] = nearest(read, centres)
    following[-1, 0] = 0
    # A rate that the controller never chooses counts as the nearest one that it does.
    choices = np.arange(used.shape[1])
    apart = np.where(used[:, None], np.abs(choices - choices[:, None]), len(choices))
    numbers = used.cumsum().reshape(used.shape) - 1
    row = np.take_along_axis(numbers, apart.argmin(axis=2), axis=1).astype(np.int32)
    return UnitMemory(following[-1], row, following[:-1])
