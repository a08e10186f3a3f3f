"""Parameters that are lists: one value for each unit, a curve, or a matrix of chances.

They are kept as nested tuples, so that a problem stays frozen and hashable. Each check names the
entry at fault as Python would index it.
"""

import math
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from cbmp_gym._system import steps_from_first
from cbmp_gym._utils import LARGEST_VALUE, Floats, InputError, real_number

Nested: TypeAlias = float | tuple["Nested", ...]
# Marks a parameter that is left out at its default; see `optional_parameters`.
OPTIONAL = "optional"
MOST_ENTRIES = 5_000_000
MOST_PHASES = 1000
# Chances typed to six places, or held in float32, still sum to 1.
ROW_TOLERANCE = 2e-6


def as_lists(value: Any) -> Any:
    return [as_lists(part) for part in value] if isinstance(value, tuple) else value


def depth(value: Any) -> int:
    """How many lists deep the numbers lie."""
    return 1 + depth(value[0]) if isinstance(value, tuple) else 0


def _frozen(path: str, value: Any, deepest: int, positive: bool) -> Nested:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple | range):
        return real_number(path, value, positive=positive)
    if not value or not deepest:
        wanted = "at least one value" if deepest else "a number"
        raise InputError(f"{path} cannot be {value!r:.60}. Give {wanted} there.")
    least = math.ulp(0.0) if positive else 0.0
    # The usual case, which a large matrix needs to be quick.
    if all(type(part) in (int, float) and least <= part <= LARGEST_VALUE for part in value):
        return tuple(map(float, value))
    parts = [_frozen(f"{path}[{i}]", part, deepest - 1, positive) for i, part in enumerate(value)]
    for index, part in enumerate(parts):
        if depth(part) != depth(parts[0]):
            raise InputError(
                f"{path}[{index}] is not nested as {path}[0] is. Give both in the same form."
            )
    return tuple(parts)


def _size(value: Any) -> int:
    """The number of entries, judged by the first of each list."""
    if isinstance(value, np.ndarray):
        return value.size
    is_list = isinstance(value, list | tuple | range) and len(value) > 0
    return len(value) * _size(value[0]) if is_list else 1


def _reader(
    shallowest: int, deepest: int, positive: bool, form: str, optional: bool = False
) -> Callable[[Any, ValidationInfo], Nested | None]:
    def read(value: Any, about: ValidationInfo) -> Nested | None:
        name = about.field_name or ""
        if value is None and optional:
            return None
        try:
            size = _size(value)
        except RecursionError:
            raise InputError(f"{name} is nested too deeply. Give {form}.") from None
        if size > MOST_ENTRIES:
            raise InputError(f"{name} has over {MOST_ENTRIES:,} entries. Give a smaller one.")
        is_list = isinstance(value, list | tuple | range | np.ndarray)
        frozen = _frozen(name, value, deepest, positive) if is_list or not shallowest else 0.0
        if depth(frozen) < shallowest:
            raise InputError(f"{name} cannot be {value!r:.60}. Give {form}.")
        return frozen

    return read


_LISTS = PlainSerializer(as_lists)
_EACH = "a number, or a list with one for each unit"
_CURVE = "a list of positive multipliers, such as [1, 1, 4]"
_FACTORS = "a list of multipliers from new to failed, such as [0, 1, 4]"
_MATRIX = "a matrix as a list of rows, such as [[0.9, 0.1], [0, 1]]"
_PROBABILITIES = "a list with the chance of each level, such as [0.6, 0.4, 0]"
_DEMAND = "a list of multipliers, such as [1, 1, 0.5]"
NonNegativeEach = Annotated[Any, PlainValidator(_reader(0, 1, False, _EACH)), _LISTS]
PositiveEach = Annotated[Any, PlainValidator(_reader(0, 1, True, _EACH)), _LISTS]
Curves = Annotated[Any, PlainValidator(_reader(1, 2, True, _CURVE)), _LISTS, OPTIONAL]
Factors = Annotated[Any, PlainValidator(_reader(1, 2, False, _FACTORS)), _LISTS, OPTIONAL]
AmountsOrNone = Annotated[Any, PlainValidator(_reader(0, 1, False, _EACH, True)), _LISTS, OPTIONAL]
Matrices = Annotated[Any, PlainValidator(_reader(2, 4, False, _MATRIX, True)), _LISTS, OPTIONAL]
MatrixEach = Annotated[Any, PlainValidator(_reader(2, 3, False, _MATRIX)), _LISTS]
ProbabilitiesEach = Annotated[Any, PlainValidator(_reader(1, 2, False, _PROBABILITIES)), _LISTS]
Multipliers = Annotated[Any, PlainValidator(_reader(1, 1, False, _DEMAND)), _LISTS, OPTIONAL]


def whole_periods(name: str, duration: float, period: float, most: int) -> int:
    periods = duration / period
    if periods > most:
        raise InputError(f"{name} spans more than {most:,} periods. Shorten it or lengthen period.")
    if not math.isclose(periods, round(periods), rel_tol=1e-9):
        raise InputError(
            f"{name} ({duration:g}) is not a whole number of periods ({period:g}). "
            f"Set it to a multiple of period, such as {math.ceil(periods) * period:g}."
        )
    return round(periods)


def probability_matrix(path: str, rows: Any, size: int, remedy: str, columns: int = 0) -> Floats:
    """(size, columns or size) chances whose rows sum to exactly 1. `remedy` is for another size."""
    if len(rows) != size:
        raise InputError(f"{path} has {len(rows)} row(s), and needs {size}. {remedy}")
    for index, row in enumerate(rows):
        if len(row) != (columns or size):
            wanted = f"{columns}, as in the first" if columns else f"{size}, one for each row"
            raise InputError(f"Row {index} of {path} has {len(row)} entries. Give {wanted}.")
    matrix = np.array(rows, dtype=np.float64)
    sums = matrix.sum(axis=1)
    for index in np.flatnonzero(np.abs(sums - 1) > ROW_TOLERANCE).tolist():
        raise InputError(
            f"Row {index} of {path} sums to {sums[index]:.7g}. Make its chances sum to 1."
        )
    return matrix / sums[:, None]


def probability_list(path: str, probabilities: tuple[float, ...], size: int) -> tuple[float, ...]:
    """A chance for each of so many levels, which sum to exactly 1."""
    total = math.fsum(probabilities)
    if len(probabilities) != size or abs(total - 1) > ROW_TOLERANCE:
        raise InputError(
            f"{path} has {len(probabilities)} chance(s), which sum to {total:.7g}. "
            f"Give {size} that sum to 1, one for each row of wear_matrix."
        )
    return tuple(probability / total for probability in probabilities)


def wear_matrix(path: str, rows: Any, levels: int, remedy: str) -> Floats:
    """A `probability_matrix` from level to level, in which wear never falls."""
    matrix = probability_matrix(path, rows, levels + 1, remedy)
    for row, column in np.argwhere(np.tril(matrix, -1))[:1]:
        raise InputError(
            f"Row {row} of {path} has wear fall to level {column}. Only maintenance lowers "
            "wear, so set the chances left of the diagonal to 0."
        )
    return matrix


def wear_probabilities(path: str, matrices: Any, levels: int, rate_steps: int, grid: str) -> Floats:
    """One unit's validated `wear_matrix`, (rate_steps + 1, levels + 1, levels + 1)."""
    if rate_steps and len(matrices) != rate_steps + 1:
        other = f", or set rate_steps={len(matrices) - 1}" * (len(matrices) > 1)
        raise InputError(
            f"{path} has {len(matrices)} matrices, and rate_steps={rate_steps} needs one for each "
            f"of {rate_steps + 1} rates, from idle to full. Give that many{other}."
        )
    named = {f"{path}[{step}]": rows for step, rows in enumerate(matrices)}
    checked = []
    for name, rows in (named if rate_steps else {path: matrices}).items():
        other = f", or set {grid}={len(rows) - 1}" * (len(rows) > 1)
        remedy = f"Give one for each level and one for failure{other}."
        checked.append(wear_matrix(name, rows, levels, remedy))
    probabilities = np.array(checked)
    # The long-run cost would then depend on the start, and no single optimum would bracket it.
    lasting = (np.diagonal(probabilities[bool(rate_steps) :], axis1=1, axis2=2) == 1).any(axis=0)
    for level in np.flatnonzero(lasting & (steps_from_first(probabilities.sum(axis=0) > 0) < 0)):
        if level < levels:
            raise InputError(
                f"Row {level} of {path} lets a unit work for ever at a level that a new unit "
                "cannot reach. Give that level some chance of wearing further."
            )
    return probabilities


def check_demand(multipliers: tuple[float, ...], transitions: Any) -> None:
    count = len(multipliers)
    if count > MOST_PHASES:
        raise InputError(f"demand has {count:,} values. Give at most {MOST_PHASES:,}.")
    if transitions is None:
        return
    if depth(transitions) != 2:
        raise InputError(f"demand_transitions is nested too deeply. Give {_MATRIX}.")
    remedy = "Give one for each value of demand."
    possible = probability_matrix("demand_transitions", transitions, count, remedy) > 0
    unreached, stranded = (steps_from_first(moves) < 0 for moves in (possible, possible.T))
    if unreached.any() or stranded.any():
        row, other = (0, unreached.argmax()) if unreached.any() else (stranded.argmax(), 0)
        raise InputError(
            f"demand_transitions is reducible: row {row} never leads to row {other}. Let every "
            "demand follow every other sooner or later, or remove one that cannot."
        )
