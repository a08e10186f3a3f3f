"""The allowance for floating-point rounding. docs/solver.md derives each count of `roundings`.

One rounding moves a result by at most 2^-53 of its size. So an expectation errs by at most a number
of roundings of the largest value, and that number depends on how the sum is taken.
"""

import sys

from cbmp_gym._utils import Floats

_UNIT_ROUNDOFF = sys.float_info.epsilon / 2
# For working out a period's cost, adding it, and subtracting the old value.
IN_A_PERIOD = 12
# For a period with a sum of up to 20 terms.
SHORT_SUM = IN_A_PERIOD + 20


def rounding_error(values: Floats, roundings: float = SHORT_SUM) -> float:
    """The most by which so many roundings move an expectation of such values."""
    return roundings * _UNIT_ROUNDOFF * float(max(values.max(), -values.min()))


def bracket(differences: Floats, values: Floats, roundings: float) -> tuple[float, float]:
    """The range of `differences`, widened for their rounding."""
    error = rounding_error(values, roundings) + rounding_error(differences, SHORT_SUM)
    return float(differences.min()) - error, float(differences.max()) + error
