"""An extended Kalman filter: each reading's mean and variance, given the unit's earlier ones.

Its state is the true wear and the unit's pace, which starts at 1 and lasts through replacements.
"""

from typing import NamedTuple

import numpy as np

from cbmp_field._curve import Curve
from cbmp_field._log import Intervals
from cbmp_gym._utils import Floats, Ints, kernel

_SLOWEST_PACE = 0.05


class Innovations(NamedTuple):
    """Each is (intervals,).

    Attributes:
        innovation, variance: The reading less its prediction, and the variance of that.
        scale: The expected square of the pace times the curve's multiplier.
        pace: The unit's expected pace after the reading.
    """

    innovation: Floats
    variance: Floats
    scale: Floats
    pace: Floats


def kalman_filter(
    data: Intervals, mean: Floats, variance: Floats, curve: Curve, noise: float, spread: float
) -> Innovations:
    """`mean` is each interval's steady wear at pace 1, and `variance` that of its true wear.

    `noise` and `spread` are the variances of a reading's error, and of the paces.
    """
    found = np.empty((len(Innovations._fields), len(mean)))
    readings = data.unit, data.fresh, data.start, data.wear
    _filter(*readings, mean, variance, curve.top, curve.steady, curve.speed, noise, spread, found)
    return Innovations(*found)


@kernel
def _filter(
    unit: Ints,
    fresh: Ints,
    start: Floats,
    rise: Floats,
    mean: Floats,
    variance: Floats,
    top: float,
    steady: Floats,
    speed: Floats,
    noise: float,
    spread: float,
    found: Floats,
) -> None:
    last = len(steady) - 2
    step = top / (last + 1)
    # The estimates, their variances and their covariance.
    wear, pace, of_wear, of_pace, both = 0.0, 1.0, 0.0, spread, 0.0
    for index in range(len(rise)):
        if index and unit[index] != unit[index - 1]:
            pace, of_pace = 1.0, spread
        if fresh[index]:
            # A path that starts at exactly 0 was written down as new, not measured.
            wear, of_wear, both = start[index], noise if start[index] else 0.0, 0.0
        cell = int(min(max(wear / step, 0), last))
        share = wear / step - cell
        before = speed[cell] + min(max(share, 0), 1) * (speed[cell + 1] - speed[cell])
        reached = steady[cell] + share * (steady[cell + 1] - steady[cell]) + pace * mean[index]
        cell = min(max(np.searchsorted(steady, reached) - 1, 0), last)
        share = (reached - steady[cell]) / (steady[cell + 1] - steady[cell])
        after = speed[cell] + min(max(share, 0), 1) * (speed[cell + 1] - speed[cell])
        wear, by_wear, by_pace = step * (cell + share), after / before, after * mean[index]
        of_wear = by_wear * (by_wear * of_wear + 2 * by_pace * both) + by_pace**2 * of_pace
        of_wear = max(of_wear, 0) + variance[index]
        both = by_wear * both + by_pace * of_pace
        innovation, total = start[index] + rise[index] - wear, of_wear + noise
        found[0, index], found[1, index] = innovation, total
        found[2, index] = (pace**2 + of_pace) * after**2
        wear += of_wear / total * innovation
        found[3, index] = pace = max(pace + both / total * innovation, _SLOWEST_PACE)
        of_pace = max(of_pace - both**2 / total, 0)
        of_wear, both = of_wear * noise / total, both * noise / total
