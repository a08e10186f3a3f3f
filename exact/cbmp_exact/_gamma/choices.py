"""All the units' rates, arranged so that a search meets the cheap choices first, in full vectors.

A tile fixes the rates of the middle units, and its lanes step the first unit's rate down. On each
of its diagonals the last unit's rate steps up from lane to lane. For like units a diagonal thus has
one total output, and the choices that just meet a target fill one diagonal of each tile.
"""

from typing import NamedTuple

import numpy as np

from cbmp_exact._states import GridSpace
from cbmp_exact._utils import LANES
from cbmp_gym._engine import production_costs
from cbmp_gym._system import System
from cbmp_gym._utils import Bools, Floats, Ints
from .contraction import padded

# Tiles are tried this many at a time, to hide the latency of each sum.
GROUP = 4


class Choices(NamedTuple):
    """One phase's tiles in groups, the cheapest first. Those of a group differ only in the rate of
    the last but one unit. A step is a diagonal of each tile of a group: first its cheapest ones,
    and then the others by rising rate. One more step has the last unit standing still.

    Attributes:
        tiles: (groups, GROUP) each one's number.
        rates: (groups, GROUP) the last but one unit's, if there are three units or more.
        running: (groups, GROUP * LANES) a bit for each unit but the last that has a positive rate.
        diagonals: (groups, steps + 1, GROUP) the last unit's rate in the first lane, plus LANES.
        cost: (groups, steps + 1, GROUP * LANES) of production; infinite where there is no choice.
        least: (groups, steps + 1) the least cost in this step and the later ones but the last.
        rises: (groups, steps + 1) whether no rate is lower than in the step before.
        group_of: (tiles,) each tile's group, or the number of groups if it has no choice.
    """

    tiles: Ints
    rates: Ints
    running: Ints
    diagonals: Ints
    cost: Floats
    least: Floats
    rises: Bools
    group_of: Ints


def choices_of(system: System, space: GridSpace, phase: int, monotone: bool) -> Choices:
    """If `monotone`, a choice is left out when a lower rate for some unit costs no more."""
    rates = system.rate_steps + 1
    # The last unit's rate is the first axis.
    output, running = np.zeros(()), np.zeros((), dtype=np.int64)
    for unit, capacity in enumerate(system.capacities[space.order]):
        output = np.add.outer(np.arange(rates) * capacity, output)
        running = np.add.outer((np.arange(rates) > 0) * 2**unit, running)
    cost = production_costs(system, output / system.rate_steps, phase)
    if monotone:
        needless = np.zeros(cost.shape, dtype=np.bool_)
        for axis in range(cost.ndim):
            along = cost.swapaxes(0, axis)
            needless.swapaxes(0, axis)[1:] |= along[1:] >= along[:-1]
        cost[needless] = np.inf
    by_rate = np.full((rates + 2 * LANES, *cost.shape[1:-1], padded(rates)), np.inf)
    by_rate[LANES:-LANES, ..., :rates] = cost[..., ::-1]
    bits = np.zeros(by_rate.shape[1:], dtype=np.int64)
    bits[..., :rates] = running[0, ..., ::-1]
    parents = bits.size // rates // LANES if space.units > 2 else 1
    return _arranged(by_rate.reshape(len(by_rate), -1, LANES), bits.reshape(-1, LANES), parents)


def _grouped(cheapest: Floats, parents: int) -> Ints:
    """(groups, GROUP) tiles, from the least cost of each. A group's are equal modulo `parents`."""
    ranks = cheapest.reshape(-1, parents).T.argsort(axis=1, kind="stable")
    ranks = ranks.take(np.arange(-(-ranks.shape[1] // GROUP) * GROUP), axis=1, mode="clip")
    tiles = (ranks * parents + np.arange(parents)[:, None]).reshape(-1, GROUP)
    least = cheapest[tiles[:, 0]]
    return tiles[least.argsort(kind="stable")[: np.isfinite(least).sum()]]


def _arranged(by_rate: Floats, running: Ints, parents: int) -> Choices:
    """From costs (LANES + last unit's rates + LANES, tiles, LANES) and bits (tiles, LANES)."""
    steps = len(by_rate) - LANES
    # (tiles, diagonals + 1, LANES)
    cost = np.empty((len(running), steps + 1, LANES))
    for lane in range(LANES):
        cost[:, :-1, lane] = by_rate[lane : lane + steps, :, lane].T
    cost[:, -1] = by_rate[LANES]
    least = cost.min(axis=2)
    cheapest = least.min(axis=1)
    tiles = _grouped(cheapest, parents)
    turns = (least > cheapest[:, None]) * 1 + np.isinf(least)
    order = np.full(least.shape, steps)
    order[:, :-1] = turns[:, :-1].argsort(axis=1, kind="stable")
    diagonals = np.ascontiguousarray(order[tiles].swapaxes(1, 2))
    cells = tiles[:, None], diagonals
    later, rises = least[cells].min(axis=2), np.zeros(diagonals.shape[:2], dtype=np.bool_)
    later[:, -2::-1] = np.minimum.accumulate(later[:, -2::-1], axis=1)
    rises[:, 1:-1] = (diagonals[:, 1:-1] > diagonals[:, :-2]).all(axis=2)
    group_of = np.full(len(running), len(tiles))
    group_of[tiles] = np.arange(len(tiles))[:, None]
    return Choices(
        tiles,
        tiles // parents,
        running[tiles].reshape(len(tiles), -1),
        diagonals,
        cost[cells].reshape(len(tiles), steps + 1, -1),
        later,
        rises,
        group_of,
    )
