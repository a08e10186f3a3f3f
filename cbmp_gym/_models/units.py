"""A user's own kinds of unit: as they are given, and checked and turned into tables."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cbmp_gym._system import NOT_ALLOWED, Kind, Labels, MatrixWear, Table
from cbmp_gym._utils import (
    LARGEST_VALUE,
    Array,
    Bools,
    Floats,
    InputError,
    Ints,
    require_whole,
    unknown_name,
)
from .lists import ROW_TOLERANCE

# In all kinds' transitions together, and in any one other key.
MOST_ENTRIES = 25_000_000
MOST_REPAIRS = 1000
EXAMPLE_KINDS = [{"transitions": [[0.9, 0.1], [0, 1]], "repairs": [{"cost": 4}]}]
# A repair's name is a key of `info`, beside these.
_TAKEN = {
    *("setup", "running", "shortage_penalty", "shortfall", "surplus", "lost_revenue", "downtime"),
    *("inspection", "holding", "unit_costs", "true_wear", "episode", "final_obs", "final_info"),
    *("terminal_observation", "TimeLimit.truncated"),
}


class _ByValue:
    """Equality of dataclasses whose fields may be arrays."""

    def _parts(self) -> list[Any]:
        return list(vars(self).values())

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and all(map(np.array_equal, self._parts(), other._parts()))

    def __hash__(self) -> int:
        return hash(vars(self)["name"])


@dataclass(frozen=True, eq=False, kw_only=True)
class Repair(_ByValue):
    """One thing that can be done to a `Unit` at a visit.

    It is certain, and takes no time. One that lasts, or may fail, leads to a state of its own.

    Attributes:
        cost: A number, or one for each state.
        leads_to: The state that the unit takes at once: a number, or one for each state.
        allowed: The states in which it can be done. The default is all that are not busy.
        name: A label, and the name of its cost term. Kinds share a term of the same name.
        spare: Whether it uses one of the problem's `spares`.

    Examples:
        >>> cbmp_gym.Repair(name="overhaul", cost=4, leads_to=1, allowed=[2]).name
        'overhaul'
    """

    cost: ArrayLike
    leads_to: ArrayLike = 0
    allowed: ArrayLike | None = None
    name: str | None = None
    spare: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Unit(_ByValue):
    """A kind of unit in the problem `custom`, given as tables. States are numbered from 0.

    Attributes:
        transitions: Probabilities `[rate][from][to]`, or `[from][to]` for a unit with one rate. The
            rates are evenly spaced from 0 to 1, and a single rate is 1.
        count: How many such units there are.
        output: `[rate][state]`; or [state], which is multiplied by the rate. The default is 1, but
            0 in the last state.
        running_cost: Paid each period: `[rate][state]`, [state] or a number. It may be negative.
        repairs: Each a `Repair`, or a dict with its keys.
        busy: The states in which it is being worked on. It then takes no repair, and holds a place
            in the crew.
        start: Its state when a run starts.
        name, states: Labels for the kind and for each of its states.
        features: `[state][k]`, what an agent observes. The default is a flag for each state.

    Examples:
        >>> machine = cbmp_gym.Unit(
        ...     transitions=[[0.9, 0.1], [0, 1]],
        ...     running_cost=[0, 10],
        ...     repairs=[cbmp_gym.Repair(cost=4)],
        ... )
        >>> round(cbmp_exact.solve(cbmp_gym.problem("custom", kinds=[machine])).cost, 6)
        0.4
    """

    transitions: ArrayLike
    count: int = 1
    output: ArrayLike | None = None
    running_cost: ArrayLike = 0
    repairs: Sequence[Repair | Mapping[str, Any]] = ()
    busy: ArrayLike = ()
    start: int = 0
    name: str | None = None
    states: Sequence[str] | None = None
    features: ArrayLike | None = None


Record = TypeVar("Record", Unit, Repair)


def as_plain(record: Any) -> Any:
    """A `Unit` or a `Repair` as plain data, without the keys that it leaves out."""
    if isinstance(record, Unit | Repair):
        given = ((key, value) for key, value in vars(record).items() if value is not None)
        return {key: as_plain(value) for key, value in given}
    if isinstance(record, Mapping):
        return {key: as_plain(value) for key, value in record.items()}
    if isinstance(record, list | tuple | range):
        return [part if type(part) is float else as_plain(part) for part in record]
    record = _dense(record)
    return record.tolist() if isinstance(record, np.generic | np.ndarray) else record


def read_kinds(given: Any) -> tuple[Unit, ...]:
    """Checked copies, whose arrays cannot change."""
    if not isinstance(given, list | tuple) or not given:
        fault = "is missing" if given is None else f"cannot be {given!r:.60}"
        raise InputError(
            f"kinds {fault}. Give a list with a table for each kind of unit, as in "
            f"kinds={json.dumps(EXAMPLE_KINDS)}, or a scenario file with [[parameters.kinds]]."
        )
    units = [_record(Unit, f"kinds[{index}]", each) for index, each in enumerate(given)]
    if sum(_entries(unit.transitions) for unit in units) > MOST_ENTRIES:
        raise InputError(
            f"The transitions in kinds have over {MOST_ENTRIES:,} entries (rates x states x "
            "states, over all kinds). Use fewer states or rates, and count for like units."
        )
    checked = []
    for index, unit in enumerate(units):
        try:
            checked.append(_checked_unit(unit))
        except InputError as error:
            label = f" ({unit.name!r:.40})" if isinstance(unit.name, str) else ""
            raise InputError(f"kinds[{index}]{label}: {error}") from None
    return tuple(checked)


def _record(kind: type[Record], path: str, given: Any) -> Record:
    if isinstance(given, kind):
        return given
    keys = {field.name: field.default for field in fields(kind)}
    if not isinstance(given, Mapping):
        raise InputError(f"{path} cannot be {given!r:.60}. Give a dict, or a {kind.__name__}.")
    for key in given.keys() - keys.keys():
        raise InputError(f"{path}: {unknown_name('key', key, keys)}")
    for key in (key for key in keys.keys() - given.keys() if keys[key] is MISSING):
        raise InputError(f"{path} has no {key}. Give it one.")
    return kind(**given)


def _checked_unit(unit: Unit) -> Unit:
    transitions = _numbers("transitions", unit.transitions, lowest=0)
    size = transitions.shape[-1] if transitions.ndim else 0
    if transitions.ndim not in (2, 3) or transitions.shape[-2] != size or not transitions.size:
        raise InputError(
            f"transitions has shape {transitions.shape}. Give a square matrix [from][to], or one "
            "for each rate."
        )
    sums = transitions.sum(axis=-1)
    for row in np.argwhere(np.abs(sums - 1) > ROW_TOLERANCE)[:1]:
        raise InputError(
            f"{_entry('transitions', row)} sums to {sums[*row]:.7g}. Make each row's "
            "probabilities sum to 1."
        )
    by_rate = len(transitions) if transitions.ndim == 3 else 1, size
    busy, repairs = _state_list("busy", unit.busy, size), unit.repairs
    if not isinstance(repairs, list | tuple) or len(repairs) > MOST_REPAIRS:
        raise InputError(f"repairs cannot be {repairs!r:.60}. Give a list of up to 1,000 tables.")
    repairs = tuple(
        _checked_repair(f"repairs[{k}]", one, size, busy) for k, one in enumerate(repairs)
    )
    _require_distinct("repairs", _repair_names(repairs))
    output, features, states = unit.output, unit.features, unit.states
    if output is not None:
        output = _shaped("output", _numbers("output", output, lowest=0), (size,), by_rate)
    if features is not None:
        features = _numbers("features", features)
        _shaped("features", features, (size, max((*features.shape[1:2], 1))))
    if states is not None:
        if not isinstance(states, list | tuple | np.ndarray) or len(states) != size:
            raise InputError(f"states cannot be {states!r:.60}. Give a list of {size} labels.")
        states = tuple(_label(f"states[{index}]", label) for index, label in enumerate(states))
        _require_distinct("states", states)
    running_cost = _numbers("running_cost", unit.running_cost)
    return Unit(
        transitions=transitions,
        count=require_whole("count", unit.count, 1),
        output=output,
        running_cost=_shaped("running_cost", running_cost, (), (size,), by_rate),
        repairs=repairs,
        busy=busy,
        start=int(_shaped("start", _states("start", unit.start, size), ())),
        name=None if unit.name is None else _label("name", unit.name),
        states=states,
        features=features,
    )


def _checked_repair(path: str, given: Any, size: int, busy: Ints) -> Repair:
    repair = _record(Repair, path, given)
    cost = _numbers(f"{path}.cost", repair.cost)
    leads_to = _states(f"{path}.leads_to", repair.leads_to, size)
    allowed, name = repair.allowed, repair.name
    if allowed is not None:
        allowed = _state_list(f"{path}.allowed", allowed, size)
        for state in np.intersect1d(allowed, busy)[:1]:
            raise InputError(
                f"{path}.allowed has state {state}, which is busy and so takes no repair. "
                "Remove it from one of the two lists."
            )
    if name is not None and ((name := _label(f"{path}.name", name)) in _TAKEN or name[0] == "_"):
        raise InputError(f"{path}.name cannot be {name!r}, which info uses. Choose another name.")
    if not isinstance(repair.spare, bool | np.bool_):
        raise InputError(f"{path}.spare cannot be {repair.spare!r:.60}. Give true or false.")
    return Repair(
        cost=_shaped(f"{path}.cost", cost, (), (size,)),
        leads_to=_shaped(f"{path}.leads_to", leads_to, (), (size,)),
        allowed=allowed,
        name=name,
        spare=bool(repair.spare),
    )


def _dense(value: Any) -> Any:
    return value.toarray() if hasattr(value, "toarray") else value


def _entries(value: Any, depth: int = 3) -> float:
    """How many numbers it has, judged by the first of each list."""
    if hasattr(value, "shape"):
        return float(np.prod(value.shape, dtype=np.float64))
    is_list = depth and isinstance(value, list | tuple | range) and len(value) > 0
    return len(value) * _entries(value[0], depth - 1) if is_list else 1


def _entry(path: str, index: Any) -> str:
    return path + "".join(f"[{part}]" for part in index)


def _numbers(path: str, value: Any, lowest: float = -LARGEST_VALUE) -> Floats:
    if _entries(value) > MOST_ENTRIES:
        raise InputError(f"{path} has over {MOST_ENTRIES:,} entries. Give a smaller table.")
    if isinstance(value, list | tuple):
        value = [_dense(part) for part in value]
    try:
        numbers = np.asarray(_dense(value))
    except ValueError:
        numbers = np.array(None)
    if numbers.dtype.kind not in "iuf":
        raise InputError(_fault_in(path, value, 3) or f"{path} is no table of numbers. Give one.")
    numbers = numbers.astype(np.float64, order="C")
    for index in np.argwhere(~((numbers >= lowest) & (numbers <= LARGEST_VALUE)))[:1]:
        raise InputError(
            f"{_entry(path, index)} cannot be {numbers[*index]:g}. Give a number from {lowest:g} "
            f"to {LARGEST_VALUE:g}."
        )
    numbers.flags.writeable = False
    return numbers


def _fault_in(path: str, value: Any, depth: int) -> str | None:
    """The first entry that keeps nested lists from being an array of numbers."""
    if not depth or not isinstance(value, list | tuple | np.ndarray) or np.ndim(value[:0]) != 1:
        is_number = np.asarray(value, dtype=object).ndim == 0 and isinstance(value, int | float)
        if is_number and not isinstance(value, bool) and abs(value) <= LARGEST_VALUE:
            return None
        return f"{path} cannot be {value!r:.60}. Give a number."
    lengths = [len(part) if isinstance(part, list | tuple | np.ndarray) else 0 for part in value]
    for index, part in enumerate(value):
        if lengths[index] != lengths[0]:
            return (
                f"{path}[{index}] has {lengths[index]} entries, and {path}[0] has {lengths[0]}. "
                "Give every list the same length."
            )
        if fault := _fault_in(f"{path}[{index}]", as_plain(part), depth - 1):
            return fault
    return None


def _shaped(path: str, array: Array, *shapes: tuple[int, ...]) -> Array:
    if array.shape not in shapes:
        forms = " or ".join(f"shape {shape}" if shape else "one number" for shape in shapes)
        raise InputError(f"{path} has shape {array.shape}. To fit transitions, give {forms}.")
    return array


def _states(path: str, value: Any, size: int) -> Ints:
    numbers = _numbers(path, value)
    for index in np.argwhere((numbers % 1 != 0) | (numbers < 0) | (numbers >= size))[:1]:
        raise InputError(
            f"{_entry(path, index)} cannot be {numbers[*index]:g}. Give a state's number, from 0 "
            f"to {size - 1}."
        )
    states = numbers.astype(np.int64)
    states.flags.writeable = False
    return states


def _state_list(path: str, value: Any, size: int) -> Ints:
    if (states := _states(path, value, size)).ndim != 1:
        raise InputError(f"{path} cannot be {value!r:.60}. Give a list of states, as in [1, 2].")
    return states


def _label(path: str, label: Any) -> str:
    if (
        not isinstance(label, str)
        or not re.fullmatch(r"\S.{0,59}", label)
        or not label.isprintable()
    ):
        raise InputError(f"{path} cannot be {label!r:.70}. Give 1 to 60 visible characters.")
    return str(label)


def _require_distinct(path: str, names: Sequence[str]) -> None:
    seen: set[str] = set()
    for index, name in enumerate(names):
        if name in seen:
            raise InputError(f"{path}[{index}] repeats the name {name!r}. Give each its own.")
        seen.add(name)


def _repair_names(repairs: Sequence[Any]) -> tuple[str, ...]:
    unnamed = "repair_{}" if len(repairs) > 1 else "repair"
    return tuple(one.name or unnamed.format(k) for k, one in enumerate(repairs, start=1))


def as_kind(unit: Any) -> Kind:
    """The description of a unit that `read_kinds` gave, with its defaults filled in."""
    size = unit.transitions.shape[-1]
    moves = unit.transitions.reshape(-1, size, size)
    moves = moves / moves.sum(axis=2, keepdims=True)
    states, rates = np.arange(size), np.linspace(1, 0, len(moves))[::-1, None]
    output = states < size - 1 if unit.output is None else unit.output
    output = output if output.ndim == 2 else rates * output
    running_cost = np.broadcast_to(unit.running_cost, output.shape).copy()
    busy: Bools = np.isin(states, unit.busy)
    cost, leads_to = np.zeros((len(unit.repairs), size)), np.zeros((len(unit.repairs), size), int)
    for k, repair in enumerate(unit.repairs):
        allowed = ~busy if repair.allowed is None else np.isin(states, repair.allowed)
        cost[k], leads_to[k] = (
            repair.cost * allowed,
            np.where(allowed, repair.leads_to, NOT_ALLOWED),
        )
    runs = output.any(axis=0) | (moves != moves[0]).any(axis=(0, 2)) | (np.ptp(running_cost, 0) > 0)
    names = _repair_names(unit.repairs)
    spare = tuple(repair.spare for repair in unit.repairs)
    labels = Labels(unit.name or "", unit.states or ())
    repairs = cost, leads_to, names, tuple(zip(names, names, strict=True)), spare
    table = Table(output, running_cost, runs, busy, *repairs, unit.start, labels, unit.features)
    prices = np.abs(cost[cost != 0]) if cost.any() else np.zeros(1)
    law = MatrixWear(moves.tobytes(), size - 1, size - 1, len(moves) - 1)
    sizes = float(prices.min()), float(prices.max()), float(output.max())
    return Kind(law, *sizes, own_table=table)
