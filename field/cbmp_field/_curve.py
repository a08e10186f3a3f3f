"""A wear curve in continuous wear, and the scale on which wear is steady."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cbmp_gym._utils import Floats

_POINTS = 600


class Curve:
    """Multipliers of the mean wear, as `wear_curve` has them, from no wear to `top`.

    The *steady wear* of x is the integral of 1 / multiplier up to x. It grows at the same mean rate
    all through a life. Outside 0 to `top`, the multiplier is that at the nearer end.

    Attributes:
        wear, speed, steady: (points,) evenly spaced wear, its multiplier and its steady wear.
    """

    def __init__(self, multipliers: Sequence[float] | Floats, top: float) -> None:
        self.multipliers, self.top = np.array(multipliers if len(multipliers) else [1.0]), top
        spans = max(len(self.multipliers) - 1, 1)
        self.wear = np.linspace(0, top, -(-_POINTS // spans) * spans + 1)
        knots = np.linspace(0, top, len(self.multipliers))
        self.speed = np.exp(np.interp(self.wear, knots, np.log(self.multipliers)))
        means = np.sqrt(self.speed[1:] * self.speed[:-1])
        self.steady = np.r_[0, np.cumsum(np.diff(self.wear) / means)]

    @property
    def flat(self) -> bool:
        return bool(np.ptp(self.multipliers) == 0)

    def speed_at(self, wear: ArrayLike) -> Floats:
        return np.interp(np.asarray(wear, dtype=np.float64), self.wear, self.speed)

    def to_steady(self, wear: Floats) -> Floats:
        beyond = wear - np.clip(wear, 0, self.top)
        return np.interp(wear, self.wear, self.steady) + beyond / self.speed_at(wear)

    def to_wear(self, steady: Floats) -> Floats:
        inside = np.interp(steady, self.steady, self.wear)
        return inside + (steady - np.clip(steady, 0, self.steady[-1])) * self.speed_at(inside)
