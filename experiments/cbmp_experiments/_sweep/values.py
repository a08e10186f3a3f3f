"""The values of `--vary`: a list with commas, in which an item may be a range."""

from decimal import Decimal

from cbmp_experiments._sweep.runner import require_few_enough
from cbmp_gym import InputError


def expand(text: str) -> list[str]:
    """The text of each value. START:STOP:STEP includes STOP, and STEP defaults to 1."""
    values: list[str] = []
    for item in map(str.strip, text.split(",")):
        if not item:
            raise InputError(f"{text!r:.60} lacks a value. Write values as in 1,2,5 or 0:1:0.25.")
        values += _range(item) if ":" in item else [item]
        require_few_enough(len(values))
    return values


def _range(item: str) -> list[str]:
    # Decimals, so that 0:0.3:0.1 ends at 0.3 exactly.
    try:
        start, stop, step = map(Decimal, (item if item.count(":") > 1 else f"{item}:1").split(":"))
        if not (start <= stop and step > 0 and step.is_finite()):
            raise ValueError(item)
        count = int((stop - start) // step) + 1
    except (ArithmeticError, ValueError):
        raise InputError(
            f"Cannot use the range {item!r:.60}. Write START:STOP or START:STOP:STEP, with STOP "
            "at least START and a positive STEP of sensible size."
        ) from None
    require_few_enough(count)
    return [str(start + index * step) for index in range(count)]
