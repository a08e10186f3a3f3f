"""Our value for a published figure, including those that summarise whole curves."""

from collections import defaultdict
from collections.abc import Sequence

from .published import Published
from .study import Point

# A point, and its value.
Drawn = tuple[Point, float | None]


def _largest_saving(figure: Published, savings: Sequence[tuple[Point, float]]) -> float | None:
    """Over the points of the figure's policy that have its settings."""
    return max(
        (
            saving
            for point, saving in savings
            if point.curve.policy == figure.policy
            and figure.set.items() <= point.quantity.cells[0].changes.items()
        ),
        default=None,
    )


def _synergy_from(figure: Published, savings: Sequence[tuple[Point, float]]) -> float | None:
    """The point from which the joint saving stays above those of `cbm` and `cbp` together."""
    synergy: dict[float, float] = defaultdict(float)
    for point, saving in savings:
        synergy[point.x] += saving if point.curve.policy == figure.policy else -saving
    last_without = max((x for x in synergy if synergy[x] <= 0), default=-1)
    return min((x for x in synergy if x > last_without), default=None)


FINDINGS = {"largest_saving": _largest_saving, "synergy_from": _synergy_from}


def finding(figure: Published, drawn: Sequence[Drawn]) -> float | None:
    """None if any saving is missing, since a summary of the rest could mislead."""
    savings = [(point, value) for point, value in drawn if point.panel.against]
    known = [(point, value) for point, value in savings if value is not None]
    return FINDINGS[figure.quantity](figure, known) if len(known) == len(savings) else None
