"""The curves that a log can tell apart: their logarithm is straight between a few bends."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from cbmp_field._curve import Curve
from cbmp_field._log import Intervals

# The places tried for a bend, in twentieths of the wear that the log covers.
_PLACES = (1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20)
_MOST_KNOTS = 200
# Bends lie at least this share of an interval's wear apart. Closer ones would fit the places at
# which readings were taken.
_LEAST_SPACING = 0.8


class Bends:
    """Each bend is flat on one side of its knot, and all are flat where there are no readings.

    Attributes:
        shapes: By name, each bend's value at the evenly spaced knots from no wear to `top`.
    """

    def __init__(self, data: Intervals, failure_level: float | None) -> None:
        self._starts, self._rises = data.start, data.wear
        low, high = max(data.start.min(), 0), (data.start + data.wear).max()
        self.top = top = failure_level or float(high)
        high = min(high, top)
        spans = min(20 * max(round(top / (high - low)), 1), _MOST_KNOTS) if high > low else 1
        first, last = math.floor(low / top * spans), math.ceil(high / top * spans - 1e-9)
        places, self._step = np.arange(spans + 1).clip(first, last), top / spans
        self._ends, self._flat = {first, last}, np.zeros(spans + 1)
        self.shapes, self._knots = {}, {}
        for knot in sorted({first + round(place * (last - first) / 20) for place in _PLACES}):
            for side, distance in (("below", knot - places), ("above", places - knot)):
                if distance.max() > 0 and first < knot <= last:
                    name = f"{side} {knot}"
                    self.shapes[name], self._knots[name] = distance.clip(0) / distance.max(), knot

    def curve(self, at: Mapping[str, float]) -> Curve:
        """With these sizes of the bends, scaled so that the time to reach `top` stays."""
        logs = sum((at[name] * own for name, own in self.shapes.items() if name in at), self._flat)
        speeds = np.exp(logs)
        return Curve(speeds * Curve(speeds, self.top).steady[-1] / self.top, self.top)

    def beside(self, used: Sequence[str]) -> list[str]:
        """The bends that can be added to those `used`."""
        taken = self._ends | {self._knots[name] for name in used if name in self._knots}

        def spaced(knot: int) -> bool:
            near = (pair for pair in pairwise(sorted(taken | {knot})) if knot in pair)
            return knot in taken or all(self._resolved(*pair) for pair in near)

        return [name for name, knot in self._knots.items() if name not in used and spaced(knot)]

    def _resolved(self, low: int, high: int) -> bool:
        middle = (low + high) / 2 * self._step
        across = self._rises[(self._starts <= middle) & (middle < self._starts + self._rises)]
        return bool(len(across) and (high - low) * self._step >= _LEAST_SPACING * np.median(across))
