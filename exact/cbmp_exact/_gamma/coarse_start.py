"""Starting values for several units, from the same system solved on fewer wear levels.

They about halve the Bellman steps. Like any start, they have no part in the proof.
"""

from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from cbmp_exact._mdp import Model, iterate
from cbmp_exact._states import GridSpace
from cbmp_gym._system import GammaWear, System
from cbmp_gym._utils import Floats, Ints
from .bellman import GammaModel

FEWEST_LEVELS = 12
# Where a period's wear is below this many coarse levels, rounding makes it another problem.
LEAST_WEAR = 0.25
_COARSENING, _MOST_STEPS, _RELATIVE_WIDTH, _AIM = 4, 12, 1e-2, 1e-6


def _coarser(levels: int) -> int:
    return max(levels // _COARSENING, FEWEST_LEVELS)


def grid_count(levels: int) -> int:
    """The most grids whose models are in memory at once."""
    return 1 if 2 * _coarser(levels) > levels else 1 + grid_count(_coarser(levels))


def starting_values(system: System, model: Model) -> Floats:
    """(states,) the coarse grid's values where it has good ones, and else the model's own guess."""
    levels = _coarser(system.levels)
    laws = [kind.wear for kind in system.kinds if isinstance(kind.wear, GammaWear)]
    if system.units == 1 or grid_count(system.levels) == 1 or not laws:
        return model.guess()
    laws = [replace(law, levels=levels) for law in laws]
    slowest = min(law.mean_increment(system.usual_rate) for law in laws)
    if laws[0].rounding == "nearest" and slowest < LEAST_WEAR:
        return model.guess()
    kinds = (replace(kind, wear=law) for kind, law in zip(system.kinds, laws, strict=True))
    coarse = replace(system, kinds=tuple(kinds))
    small = GammaModel(coarse)
    steps = iterate(small, starting_values(coarse, small), lambda cost: _AIM * abs(cost))
    for current in islice(steps, _MOST_STEPS):
        if current.upper - current.lower <= _RELATIVE_WIDTH * abs(current.upper):
            return interpolate(current.values, system.kind_of, levels, system.levels)
    return model.guess()


def interpolate(values: Floats, kind_of: Ints, coarse_levels: int, fine_levels: int) -> Floats:
    """Flat values on one reduced grid, carried to another: linear on each simplex of a cell."""
    coarse, fine = (GridSpace(kind_of, count) for count in (coarse_levels, fine_levels))
    # A level stands for its middle, and no working unit is mixed with a failed one.
    middles = (np.arange(fine_levels) + 0.5) * (coarse_levels / fine_levels) - 0.5
    positions = np.append(middles.clip(0, coarse_levels - 1), coarse_levels)
    # (units, size). Like units stay sorted at every corner, so a rank is just a sum.
    fraction, below = (part[::-1].take(fine.remaining.T) for part in np.modf(positions))
    left, layered = coarse_levels - below.astype(np.int64), values.reshape(-1, coarse.size)
    carried = np.zeros((len(layered), fine.size))
    for low, high in pairwise([0.0, *np.sort(fraction.T).T, 1.0]):
        corner = left - (fraction > low)
        rank = sum(place.take(own) for place, own in zip(coarse.place[:0:-1], corner, strict=True))
        carried += (high - low) * layered.take(rank, axis=1)
    return carried.ravel()
