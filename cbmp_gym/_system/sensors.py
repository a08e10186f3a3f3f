"""What is seen of a unit whose wear is hidden. Each sensor gives `chances[level, reading]`."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from cbmp_gym._utils import Floats

# The reading of a unit that was not inspected.
NO_READING = -1


@dataclass(frozen=True)
class Gauge:
    """Reads a working unit's level in every period, with fresh normal noise. Failure is seen.

    Attributes:
        sd: The noise's standard deviation, in levels.
    """

    sd: float
    levels: int

    @cached_property
    def probabilities(self) -> Floats:
        """(levels + 1, levels + 1). A reading is rounded, and clipped to the working levels."""
        top = self.levels
        offsets = np.arange(top) - np.arange(top)[:, None]
        # Each tail is taken where it is small, so that a far reading keeps its digits.
        beyond = special.ndtr((0.5 - np.arange(-top, top + 2)) / self.sd)
        at_least = beyond[top + offsets]
        at_most = beyond[top - offsets]
        probabilities = np.eye(top + 1)
        probabilities[:top, :top] = (
            beyond[top + np.abs(offsets)] - beyond[top + np.abs(offsets) + 1]
        )
        probabilities[:top, 0], probabilities[:top, top - 1] = at_most[:, 0], at_least[:, -1]
        return probabilities if top > 1 else np.eye(2)


@dataclass(frozen=True)
class Inspection:
    """Reads a unit's level at the end of a period, if it is paid for. Failure is hidden too.

    Attributes:
        data: The float64 bytes of `probabilities`, which make it hashable.
    """

    cost: float
    data: bytes = field(repr=False)
    levels: int

    @property
    def probabilities(self) -> Floats:
        """(levels + 1, readings)"""
        return np.frombuffer(self.data).reshape(self.levels + 1, -1)


Sensor = Gauge | Inspection
