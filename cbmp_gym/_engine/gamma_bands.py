"""NumPy's gamma draws for a shape below 1, with hardly any of their powers and logarithms.

NumPy proposes a value that rises with a uniform draw, and accepts it by an exponential one. The
values at the edges of the uniform's narrow band nearly always settle both that and the wear in
whole levels. Elsewhere the value itself is computed, so a run is the same as with NumPy's draws.
"""

import math

import numpy as np

from cbmp_gym._utils import Floats, Ints, helper, kernel

_BANDS = 1024
_VALUE, _SURELY_ACCEPTED, _SURELY_REJECTED = range(3)


@helper
def proposal(shape: float, uniform: float) -> tuple[float, float]:
    """The value, and by how much it may exceed the exponential draw."""
    if uniform <= 1.0 - shape:
        return uniform ** (1.0 / shape), 0.0
    slack = -math.log((1.0 - uniform) / shape)
    return (1.0 - shape + shape * slack) ** (1.0 / shape), slack


def band_tables(shapes: Floats) -> Floats:
    """(shapes, bands + 1, 3) the value at each edge, and the exponentials that decide its band."""
    tables = np.full((len(shapes), _BANDS + 1, 3), np.nan)
    for shape, table in zip(shapes, tables, strict=True):
        _fill_table(shape, table)
    return tables


@kernel
def _fill_table(shape: float, table: Floats) -> None:
    """The last band has no upper edge. Its NaN settles nothing."""
    low, low_slack = proposal(shape, 0.0)
    for band in range(_BANDS - 1):
        high, high_slack = proposal(shape, (band + 1) / _BANDS)
        table[band, _VALUE], table[band + 1, _VALUE] = low, high
        table[band, _SURELY_ACCEPTED] = high - low_slack
        table[band, _SURELY_REJECTED] = low - high_slack
        low, low_slack = high, high_slack


@kernel
def draw_uniforms(
    rng: np.random.Generator, kind_of: Ints, shapes: Floats, tables: Floats, accepted: Floats
) -> None:
    """Fill `accepted` (batch, units) with the uniform behind each gamma draw."""
    row, unit = 0, 0
    while row < len(accepted):
        uniform, exponential = rng.random(), rng.standard_exponential()
        kind, band = np.uint32(kind_of[np.uint32(unit)]), np.uint32(uniform * _BANDS)
        accepts = exponential > tables[kind, band, _SURELY_ACCEPTED]
        if accepts == (exponential < tables[kind, band, _SURELY_REJECTED]):
            value, slack = proposal(shapes[kind], uniform)
            accepts = value <= exponential + slack
        # A rejected one is overwritten. Branching on it would be mispredicted.
        accepted[np.uint64(row), np.uint32(unit)] = uniform
        ends_row = unit + accepts == len(kind_of)
        row, unit = row + ends_row, (unit + accepts) * (1 - ends_row)


@helper
def value_range(tables: Floats, kind: int, uniform: float) -> tuple[float, float]:
    own, band = np.uint32(kind), np.uint32(uniform * _BANDS)
    return tables[own, band, _VALUE], tables[own, np.uint32(band + 1), _VALUE]
