"""The one policy protocol: a batch of states in, a batch of decisions out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cbmp_gym._utils import Array, Bools, Floats, InputError, Ints
from .carry_over import Origin
from .states import States, parts_of
from .system import System


class _ThreeDecisions(NamedTuple):
    rates: ArrayLike = 1.0
    schedule: ArrayLike = False
    maintain: ArrayLike = False


class Decisions(_ThreeDecisions):
    """A batch of decisions. Each part broadcasts, and is ignored where it does not apply.

    Attributes:
        rates: (batch, units) production rates in [0, 1], used after any maintenance.
        schedule: (batch,) whether to schedule a visit.
        maintain: (batch, units) which units to maintain if there is a visit in this period. Where
            a unit has several repairs, 0 is none and k is its k-th: 1 replaces and 2 overhauls.
        inspect: (batch, units) which other units to inspect, in `inspected`. It is no part of the
            tuple, which unpacks into the other three.
    """

    inspect: ArrayLike = False

    def __new__(
        cls,
        rates: ArrayLike = 1.0,
        schedule: ArrayLike = False,
        maintain: ArrayLike = False,
        inspect: ArrayLike | None = False,
    ) -> Self:
        decisions = super().__new__(cls, rates, schedule, maintain)
        decisions.inspect = False if inspect is None else inspect
        return decisions

    def _replace(self, /, **changes: Any) -> Self:
        return type(self)(**{**self._asdict(), "inspect": self.inspect, **changes})

    def __replace__(self, /, **changes: Any) -> Self:
        return self._replace(**changes)


class Policy(Protocol):
    """Any callable from `States` to `Decisions`.

    Two optional attributes help exact evaluation. `symmetric = True` declares that reordering units
    that are alike only reorders the decisions, which shrinks the state space. `block_length = n`
    declares that a `cbmp` policy has the unit maintained every n periods, on fixed dates.
    """

    def __call__(self, states: States, /) -> Decisions: ...


@dataclass(frozen=True)
class Traits:
    """What one of our own policies says of itself, in its attribute `traits`.

    Attributes:
        origin: What it was made for. It refuses a system that its decisions do not fit.
        made_for: The same for a rule that runs on any system, but suits only this one's symmetry.
        is_table: Whether it only looks decisions up, so that evaluation need not test for that.
        obstacle: Why no table of states can stand for it.
        sampling: A `SamplingPolicy` with its action probabilities, for an exact cost all the same.
        exact_cost: From a system to a bracket on its cost there, or to None if it knows no way.
        runs: A `StartRuns`, if it can only be simulated in an environment of its own.
    """

    origin: Origin | None = None
    made_for: System | None = None
    is_table: bool = False
    obstacle: str | None = None
    sampling: Any = None
    exact_cost: Callable[[System], tuple[float, float] | None] | None = None
    runs: Any = None

    def require_fit(self, system: System) -> None:
        if self.origin:
            self.origin.require_fit(system)


_NO_TRAITS = Traits()


def traits_for(system: System) -> Traits:
    """Those of a rule of ours that was made for this system. One for a plant knows its units."""
    origin = Origin(system, "This rule was made for", ("units",)) if system.is_plant else None
    return Traits(origin, made_for=system)


def traits_of(policy: object) -> Traits:
    traits = getattr(policy, "traits", None)
    return traits if isinstance(traits, Traits) else _NO_TRAITS


def is_symmetric(system: System, policy: object) -> bool:
    """Whether reordering this system's like units only reorders what the policy has done."""
    # No method merges units that have tables, and equal wear need not mean equal states there.
    if not getattr(policy, "symmetric", False) or system.has_tables:
        return False
    traits, crew = traits_of(policy), system.visits.crew
    own = traits.origin.system if traits.origin else traits.made_for
    if own is None:
        # A crew that is asked for too much breaks ties by index, which tells like units apart if
        # another kind stands between them.
        return not crew or bool((np.diff(system.kind_of) >= 0).all())
    # Ours give out rates as if all that they ask for is done, so they must not ask too much.
    return own.pattern == system.pattern and (not crew or 0 < own.visits.crew <= crew)


class CheckedDecisions(NamedTuple):
    """`Decisions` as fresh, contiguous arrays of their full shapes, safe to give to a kernel."""

    rates: Floats
    schedule: Bools
    maintain: Array
    inspect: Bools | None = None


Batch = TypeVar("Batch", States, CheckedDecisions)


def select(batch: Batch, rows: Any) -> Batch:
    """Some rows of a batch."""
    parts = parts_of(batch) if isinstance(batch, States) else batch._asdict()
    return type(batch)(**{name: part[rows] for name, part in parts.items() if part is not None})


def decide(system: System, policy: Policy, states: States) -> CheckedDecisions:
    """Ask a policy, and validate its answer."""
    if not callable(policy):
        raise InputError(
            f"Expected a policy, not {policy!r:.60}. Pass a callable from States to Decisions, "
            "such as solve(problem).policy or cbmp_agents.baseline(problem, name)."
        )
    traits_of(policy).require_fit(system)
    decisions = policy(states)
    if not isinstance(decisions, Decisions | CheckedDecisions):
        raise InputError(
            f"The policy returned {type(decisions).__name__}. "
            "Return cbmp_gym.Decisions(rates=..., schedule=..., maintain=...)."
        )
    batch = len(states.wear)
    rates = _expand("rates", decisions.rates, (batch, system.units))
    # The margin forgives the rounding in a policy's own arithmetic. NaN fails the test.
    if not (np.abs(rates - 0.5) <= 0.5 + 1e-9).all():
        raise InputError("The policy returned rates that are NaN or outside [0, 1]. Clip them.")
    maintain, inspect = _repairs(system, decisions.maintain, rates.shape), None
    if system.inspects:
        asked = False if decisions.inspect is None else decisions.inspect
        inspect = _flags("inspect", asked, rates.shape)
        if (inspect & maintain).any():
            raise InputError(
                "The policy both maintains and inspects a unit, which gets one action in a period. "
                "Leave the maintained units out of inspect."
            )
    return CheckedDecisions(
        np.ascontiguousarray(np.clip(rates, 0.0, 1.0), dtype=np.float64),
        _flags("schedule", decisions.schedule, (batch,)),
        maintain,
        inspect,
    )


def choice_type(system: System) -> type:
    """That of `maintain`. Where every unit has just the one repair, it is true or false."""
    return np.int16 if system.names_repairs else np.bool_


def _repairs(system: System, part: ArrayLike, shape: tuple[int, ...]) -> Array:
    if choice_type(system) is np.bool_:
        return _flags("maintain", part, shape)
    repairs, most = _expand("maintain", part, shape), max(system.repair_counts.max(), 1)
    if not ((repairs >= 0) & (repairs <= most) & (repairs % 1 == 0)).all():
        raise InputError(
            f"The policy's maintain is not a whole number from 0 to {most}. Return 0 for no "
            "repair, and k for a unit's k-th."
        )
    return np.array(repairs, dtype=choice_type(system), order="C")


def _flags(name: str, part: ArrayLike, shape: tuple[int, ...]) -> Bools:
    flags = _expand(name, part, shape)
    if flags.dtype != np.bool_ and not ((flags == 0) | (flags == 1)).all():
        raise InputError(f"The policy's {name} holds values other than 0 and 1. Return booleans.")
    return np.array(flags, dtype=np.bool_, order="C")


def _expand(name: str, part: ArrayLike, shape: tuple[int, ...]) -> Array:
    values = np.asarray(part)
    if values.dtype.kind not in "biuf":
        raise InputError(f"The policy's {name} is not numeric. Return numbers or booleans.")
    if values.shape == shape[:1] and shape[1:] == (1,):
        values = values[:, None]
    elif values.shape == (*shape, 1):
        values = values[..., 0]
    # A vector could mean states or units, so it is refused rather than guessed at.
    if values.ndim not in (0, len(shape)) or any(
        size not in (1, full) for size, full in zip(values.shape, shape, strict=False)
    ):
        raise InputError(
            f"The policy's {name} has shape {values.shape}. Return shape {shape}, or one value."
        )
    return np.broadcast_to(values, shape)


class WearOrder:
    """Rearranges arrays (batch, units) to run from the least worn unit to the most, and back.

    Given each unit's kind, it moves a unit only among the places of its own kind.
    """

    def __init__(self, wear: ArrayLike, kind_of: Ints | None = None) -> None:
        order = np.argsort(wear, axis=1, kind="stable")
        if kind_of is not None and kind_of.any():
            by_kind = np.take_along_axis(order, np.argsort(kind_of[order], 1, kind="stable"), 1)
            order[:, np.argsort(kind_of, kind="stable")] = by_kind
        self._index = np.arange(len(order))[:, None], order

    def sort(self, by_unit: ArrayLike) -> Array:
        return np.asarray(by_unit)[self._index]

    def unsort(self, by_wear: ArrayLike) -> Array:
        by_unit = np.empty_like(by_wear)
        by_unit[self._index] = by_wear
        return by_unit
