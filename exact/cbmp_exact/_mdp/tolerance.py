"""How narrow a bracket on the optimum must be. The default is the same in any units of measure."""

from dataclasses import dataclass

# The default bracket, as a share of the optimum.
RELATIVE_WIDTH = 1e-7
# The share up to which it widens when penalties are so vast that rounding allows no better.
WIDEST_BY_ROUNDING = 1e-3
# An optimum below this share of the smallest cost counts as zero, and is bracketed no further.
NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Tolerance:
    """Attributes:
    given: The width that the user asked for, in the optimum's units, or None for the default.
    smallest: The smallest cost that is not zero, in the same units.
    """

    given: float | None
    smallest: float

    def width(self, cost: float) -> float:
        """The width to aim for, when the optimum is about `cost`."""
        return self.given or RELATIVE_WIDTH * max(abs(cost), NEGLIGIBLE * self.smallest)

    def widest(self, cost: float) -> float:
        """The width to settle for once only rounding is left."""
        return self.given or WIDEST_BY_ROUNDING * max(abs(cost), self.smallest)
