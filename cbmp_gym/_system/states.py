"""The states that a policy is given, and the translation to and from the engine's record."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from cbmp_gym._utils import Array, Floats, InputError, Ints
from .memory import Memory, NoPastError, Past
from .state import State
from .system import System

_BEYOND_THE_TUPLE = "demand", "outage", "stock", "on_order"


class _ThreeFields(NamedTuple):
    wear: Floats
    countdown: Ints
    age: Ints


class States(_ThreeFields):
    """A batch of states at the start of a period.

    Attributes:
        wear: (batch, units), from 0 to `failure_level`, at which a unit has failed. Where wear is
            hidden these are the readings. In `inspected`, a unit that was not inspected shows -1.
            In `custom` these are the numbers of the units' states, as integers.
        countdown: (batch,). 0 when no visit is pending, 1 when it comes in this period, 2 when it
            comes in the next, and so on.
        age: (batch,) periods since the start or the last visit. It is the time in `single-unit`
            and `inspected`; elsewhere only block policies need it.
        demand: (batch,) the position in the problem's `demand` list that holds in this period.
        outage: (batch, units) where repairs take time, the periods for which each unit is still
            out, counting this one. Its `wear` is then what it will return with.
        stock, on_order: Where `spares` is set, (batch,) those that can be used in this period, and
            (batch, periods of `lead_time`) how many arrive 1, 2, ... periods later.

    The tuple unpacks into the first three. The last three are None in a problem without them. In
    states that you build, leave out `stock`, any `demand` that never changes, and `outage` and
    `on_order` where they are 0.
    """

    demand: Ints | None = None
    outage: Ints | None = None
    stock: Ints | None = None
    on_order: Ints | None = None
    past: Past | None = None

    def __new__(
        cls,
        wear: Floats,
        countdown: Ints,
        age: Ints,
        demand: Ints | None = None,
        *,
        outage: Ints | None = None,
        stock: Ints | None = None,
        on_order: Ints | None = None,
    ) -> Self:
        states = super().__new__(cls, wear, countdown, age)
        states.demand, states.outage = demand, outage
        states.stock, states.on_order = stock, on_order
        return states

    def _replace(self, /, **changes: Any) -> Self:
        states = type(self)(**parts_of(self) | changes)
        states.past = self.past
        return states

    @property
    def belief(self) -> Floats:
        """The probability of each level given all that was seen, (batch, units, levels + 1).

        It is the exact Bayes filter, kept only for a policy that reads it in a run's first period.
        """
        return recall(self)

    def __replace__(self, /, **changes: Any) -> Self:
        return self._replace(**changes)


def parts_of(states: States) -> dict[str, Any]:
    """The arrays that it has, by name."""
    further = ((name, getattr(states, name)) for name in _BEYOND_THE_TUPLE)
    return states._asdict() | {name: part for name, part in further if part is not None}


def require_states(states: Any) -> States:
    """For our own policies, which a user may well give an observation."""
    if not hasattr(states, "wear"):
        raise InputError(
            f"A policy takes cbmp_gym.States, not {type(states).__name__}. For an environment's "
            "action, call env.unwrapped.action_for(policy)."
        )
    checked: States = states
    return checked


def recall(states: States, memory: Memory | None = None) -> Array:
    """A memory as it is in these states; by default, the belief."""
    past = getattr(require_states(states), "past", None)
    if past is None:
        raise NoPastError(
            "The policy has memory, so it needs the states of a run. Use simulate or evaluate, or "
            "an environment with hidden wear and its action_for(policy)."
        )
    kept: Array = past.recall(memory or past.bayes)
    return kept


def phases_of(system: System, states: States) -> Ints:
    """(batch,) the validated `states.demand`. A system with constant demand ignores it."""
    batch, given = len(states.wear), getattr(states, "demand", None)
    if system.phases == 1:
        return np.zeros(batch, dtype=np.int64)
    phases = np.asarray(-1 if given is None else given)
    if phases.shape not in ((), (batch,)) or not np.isin(phases, range(system.phases)).all():
        raise InputError(
            f"The demand changes, so each state needs its position in the demand list, from 0 to "
            f"{system.phases - 1}. Give States(wear, countdown, age, demand=positions)."
        )
    return np.broadcast_to(phases, batch).astype(np.int64)


def state_of(system: System, states: States, levels: Array | None = None) -> State:
    """The engine's record of a policy's states. Unless its `levels` are given, the wear is rounded
    down to the grid."""
    levels = system.to_levels(states.wear) if levels is None else levels
    if system.longest_outage:
        levels = in_outages(system, levels, getattr(states, "outage", None))
    orders = orders_of(system, len(levels), getattr(states, "on_order", None))
    stock = getattr(states, "stock", None) if system.stock.limited else None
    if stock is not None and np.any(stock != system.stock.on_hand(orders)):
        raise InputError(
            f"stock and on_order do not add up to spares ({system.stock.spares}). Give on_order "
            "alone, with the number that arrive in each of the next periods."
        )
    return State.of(levels, states.countdown, states.age, phases_of(system, states), orders)


def in_outages(system: System, levels: Array, outage: Any) -> Array:
    """(batch, units) the states of units at these levels that are out for so many periods."""
    periods, states = _counts("outage", outage, levels.shape), levels.copy()
    for unit in np.flatnonzero(periods.any(axis=0)).tolist():
        out, own = periods[:, unit] > 0, system.table_of(unit)
        states[out, unit] = own.states_at(levels[out, unit].astype(np.int64), periods[out, unit])
    for row, unit in np.argwhere(states < 0)[:1]:
        raise InputError(
            f"No repair leaves {system.unit_names[unit]} with wear "
            f"{system.to_wear(levels[row])[unit]:g} and an outage of {periods[row, unit]} "
            "period(s). Give the wear that it will return with, and at most the repair's time."
        )
    return states


def orders_of(system: System, batch: int, on_order: Any) -> Ints:
    """(batch, lead periods) the validated `on_order`. A system without a limit ignores it."""
    stock = system.stock
    orders = _counts("on_order", on_order if stock.limited else 0, (batch, stock.lead_periods))
    if (stock.on_hand(orders) < 0).any():
        raise InputError(f"on_order adds up to more than spares ({stock.spares}). Lower it.")
    return orders


def _counts(name: str, given: Any, shape: tuple[int, ...]) -> Ints:
    counts = np.asarray(0 if given is None else given)
    fits = counts.dtype.kind in "iuf" and counts.shape in ((), shape[1:], shape)
    if not fits or not ((counts >= 0) & (counts < 2**31) & (counts == np.floor(counts))).all():
        raise InputError(
            f"{name} cannot be {given!r:.60}. Give {shape[1]} whole number(s) for each state, "
            "none negative."
        )
    return np.broadcast_to(counts, shape).astype(np.int64)


def states_of(system: System, state: State) -> States:
    """The reverse of `state_of`, as fresh arrays."""
    states = States(system.to_wear(state.levels), *(part.copy() for part in state[1:4]))
    if system.longest_outage:
        states.outage = system.as_seen(state.levels)[..., 1]
    if system.stock.limited:
        states.stock, states.on_order = system.stock.on_hand(state.orders), state.orders.copy()
    return states


def join_states(batches: Iterable[States]) -> States:
    parts = [parts_of(states) for states in batches]
    return States(**{name: np.concatenate([own[name] for own in parts]) for name in parts[0]})
