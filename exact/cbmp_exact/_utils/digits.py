"""Numbers as text, with no digit that their brackets do not support."""

import decimal
import math

# A gap is given to a hundredth of a percent at most.
_GAP_PLACE = -2


def place_of(width: float) -> int:
    """The exponent of the least power of ten that is no narrower than `width`."""
    return math.ceil(math.log10(width) - 1e-9) if width > 0 else -400


def to_place(value: float, place: int, rounding: str = decimal.ROUND_HALF_EVEN) -> str:
    """`value` as a multiple of 10^`place`, in no more digits than a float has."""
    exact = decimal.Decimal(value)
    unit = decimal.Decimal(1).scaleb(max(place, exact.adjusted() - 16))
    rounded = exact.quantize(unit, rounding, decimal.Context())
    if not rounded:
        return f"{0:.{-place}f}" if -6 <= place < 0 else "0"
    return format(rounded, "f" if place > 0 and abs(rounded) < 1e10 else "g")


def outwards(lower: float, upper: float, place: int) -> tuple[str, str]:
    """Both ends rounded away from each other, so that the printed bracket holds too."""
    return to_place(lower, place, decimal.ROUND_FLOOR), to_place(
        upper, place, decimal.ROUND_CEILING
    )


def known(value: float, width: float, digits: int = 6) -> str:
    """Up to `digits` significant digits of a value that lies in a bracket of this width."""
    place = place_of(width)
    if abs(value) <= width / 2:
        return "0"
    if math.log10(abs(value)) >= place + digits - 1:
        return f"{value:.{digits}g}"
    return f"{float(to_place(value, min(place, math.floor(math.log10(abs(value)))))):.{digits}g}"


def exact_percent(lower: float, upper: float) -> str:
    """A fraction that is proven to lie in a bracket: one number, or else the range."""
    lower, upper = 100 * lower, 100 * upper
    place = max(place_of(upper - lower), _GAP_PLACE)
    if place == _GAP_PLACE or upper - lower < 1e-3 * abs(lower):
        return f"{to_place((lower + upper) / 2, place)}%"
    return "{}% to {}%".format(*outwards(lower, upper, place - 1))


def estimated_percent(fraction: float, width: float) -> str:
    """An estimate, down to the first digit that its confidence interval leaves in doubt."""
    leading = math.floor(math.log10(max(abs(100 * fraction), 1)))
    return f"{to_place(100 * fraction, max(min(place_of(100 * width) - 1, leading), _GAP_PLACE))}%"
