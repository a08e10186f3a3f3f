"""The action spaces, and the translation between their entries and decisions.

An action's entries are [schedule, maintain for each unit, rate for each unit], less the parts that
the problem lacks. A flat action is their index in row-major order. Under inspections, a unit's
entry is 0 for nothing, 1 to maintain and 2 to inspect, or the thirds of [-1, 1] in that order. A
unit with several repairs divides the range in the same way.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from cbmp_gym._system import CheckedDecisions, System, choice_type
from cbmp_gym._utils import (
    WIDEST_TO_VECTORISE,
    Array,
    Bools,
    Floats,
    InputError,
    Ints,
    Structure,
    helper,
    keep_rolled,
    local_copy,
    record,
    require_choice,
    row_kernel,
    specialised,
    worth_specialising,
)
from .split import on_target_span

ACTION_KINDS = ("discrete", "flat", "continuous")
PRODUCTION_KINDS = ("split", "free")
MAX_FLAT_ACTIONS = 100_000
# Rescaling an action in float32 can leave it a few roundings beyond 1, where it counts as 1.
LARGEST_CONTINUOUS_ENTRY = 1 + 1e-6

Order = Literal["C", "F"]
# Other types are converted, so that few versions of the kernel are compiled.
_NATIVE_TYPES = {np.dtype(np.int64), np.dtype(np.float32), np.dtype(np.float64)}


def pack_coding(
    *,
    continuous: bool = True,
    splits: bool = False,
    schedules: int = 0,
    maintains: int = 0,
    rates: int = 0,
    lowest: float = 0.0,
    span: float = 1.0,
    full_rate: float = 1.0,
    target: float = 0.0,
    tolerance: float = 0.0,
) -> Array:
    """An `ActionLayout` for kernels. The defaults leave a policy's rates as they are."""
    return record(**locals())


class ActionLayout:
    """One problem's actions of one kind.

    Attributes:
        splits: whether the rates read from an action are then shifted to meet the target.
        full_rate, rate_range: in rate steps for discrete actions, like the rates that are read.
        schedules, maintains, rates: how many entries each part has.
        sizes: (entries,) the number of values of each entry, when they are discrete.
    """

    def __init__(self, system: System, kind: str, production: str) -> None:
        require_choice("actions", kind, ACTION_KINDS)
        require_choice("production", production, PRODUCTION_KINDS)
        self.kind = kind
        self.continuous = kind == "continuous"
        self.units, self._crew = system.units, system.visits.crew
        self.schedules = int(system.visits.called)
        self.maintains = system.units * bool(system.visits.chosen and system.repair_counts.any())
        self.rates = system.units if system.has_rates else 0
        self.inspects = system.inspects
        self._flags = self.schedules + self.maintains

        # Tables may differ in their rate steps, so their rates are read as shares.
        stepped = system.has_rates and not self.continuous and not system.labelled
        self._choice_type = choice_type(system)
        self._binary = self._choice_type is np.bool_ and not self.inspects
        self.full_rate = float(system.rate_steps if stepped else 1)
        self.splits = system.demand.has_target and production == "split" and not system.labelled
        self._lowest, highest = (
            on_target_span(system, stepped) if self.splits else (0.0, self.full_rate)
        )
        whole_target = stepped and not system.is_plant
        target = system.target_steps if whole_target else system.demand.target * self.full_rate
        self.rate_range, self._rate_span = (self._lowest, highest), highest - self._lowest
        steps = (
            system.unit_steps if system.labelled else np.full(self.rates, round(self._rate_span))
        )
        choices = system.repair_counts[: self.maintains] + self.inspects
        self.sizes = (
            np.concatenate([[1] * self.schedules, choices, steps[: self.rates]]).astype(int) + 1
        )
        self.space, self._entries = self._space(), len(self.sizes)
        self._structure = (
            int(self.continuous),
            self.schedules,
            self.maintains,
            self.rates,
            self.units,
        )
        self._shape: tuple[int, ...] = self.space.shape or ()
        self.coding = pack_coding(
            continuous=self.continuous,
            splits=self.splits,
            schedules=self.schedules,
            maintains=self.maintains,
            rates=self.rates,
            lowest=self._lowest,
            span=self._rate_span,
            full_rate=self.full_rate,
            target=float(target),
            tolerance=system.target_tolerance * self.full_rate,
        )

    def _space(self) -> spaces.Space[Any]:
        if self.continuous:
            return spaces.Box(-1.0, 1.0, self.sizes.shape, dtype=np.float32)
        if self.kind == "discrete" and (self._flags or self.rates > 1):
            return spaces.MultiDiscrete(self.sizes)
        digits = np.log10(self.sizes).sum()
        if digits > math.log10(MAX_FLAT_ACTIONS):
            count = f"{math.prod(self.sizes.tolist()):,}" if digits < 12 else f"10^{digits:.0f}"
            raise InputError(
                f"actions='flat' would have {count} actions, and the limit is "
                f"{MAX_FLAT_ACTIONS:,}. Use actions='discrete' or 'continuous', "
                f"or lower units{' or rate_steps' if self.rates else ''}."
            )
        return spaces.Discrete(int(self.sizes.prod()))

    def blank_decisions(self, batch: int, order: Order = "C") -> CheckedDecisions:
        flags: Array = np.zeros((batch, self.units), self._choice_type, order)
        return CheckedDecisions(
            np.ones_like(flags, dtype=np.float64),
            np.zeros(batch, dtype=np.bool_),
            flags,
            np.zeros_like(flags) if self.inspects else None,
        )

    def read(self, actions: ArrayLike, into: CheckedDecisions, batched: bool = True) -> None:
        """Validate actions and fill `into`. Its rates still have to pass `finish_rates`."""
        rates, schedule, maintain, inspect = into
        batch = len(schedule)
        try:
            given = np.asarray(actions, order="C")
            if given.dtype not in _NATIVE_TYPES:
                given = given.astype(np.float64, casting="same_kind")
        except (TypeError, ValueError):
            raise self._refusal(f"{actions!r:.80} is not an array of numbers") from None
        expected = (batch, *self._shape) if batched else self._shape
        if given.shape != expected and (self._shape or given.shape != (*expected, 1)):
            raise self._refusal(f"its shape is {given.shape} and should be {expected}")
        if self.kind == "flat":
            entries = np.empty((self._entries, batch)).T
            _unflatten(given.ravel(), self.sizes, entries.T)
        else:
            entries = given.reshape(batch, self._entries)
        if self._binary:
            known = self._structure if batched and worth_specialising(batch, self.units) else None
            bad_row = _reader(known)(self.coding, entries, rates, schedule, maintain)
        else:
            choices = maintain if inspect is None else np.empty(maintain.shape, np.int16)
            bad_row = _read_choices(self.coding, self.sizes, entries, rates, schedule, choices)
            if inspect is not None:
                maintain[:], inspect[:] = choices == 1, choices == 2
        if bad_row >= 0:
            culprit = f"{given[bad_row]} of copy {bad_row}" if batched else given
            raise self._refusal(f"{culprit} is outside the action space")

    def _refusal(self, cause: str) -> InputError:
        remedy = "Clip each entry to [-1, 1]" if self.continuous else "Give whole numbers"
        return InputError(f"Bad action: {cause}. {remedy}, in the space {self.space}.")

    def nearest_entries(self, chosen: CheckedDecisions) -> Array:
        """The entries (batch, entries) that read most nearly as `chosen`."""
        choices = (
            chosen.maintain if chosen.inspect is None else chosen.maintain + 2 * chosen.inspect
        )
        flags = np.hstack(
            [chosen.schedule[:, None][:, : self.schedules], choices[:, : self.maintains]]
        )
        above = chosen.rates[:, : self.rates] * self.full_rate - self._lowest
        above, span = np.clip(above, 0, self._rate_span), self._rate_span or 1.0
        highest = self.sizes - 1
        if self.continuous:
            shares = np.hstack([flags / highest[: self._flags].clip(1), above / span])
            return (2 * shares - 1).astype(np.float32)
        return np.hstack([flags, np.rint(above * (highest[self._flags :] / span))]).astype(np.int64)

    def to_actions(self, entries: Array) -> Array:
        """Entries (batch, entries) as a batch of members of the space."""
        if self._shape:
            return entries
        return np.ravel_multi_index(tuple(entries.T), tuple(self.sizes))

    def to_masks(self, matters: Bools, repairs: Bools | None = None) -> Bools:
        """Masks that allow only the first value of each entry (batch, entries) that is ignored, and
        of the units' values (batch, all their values) only these `repairs`.

        Flat actions that ask too much of the crew go too. A mask by entry cannot say that.
        """
        masks = np.repeat(matters, self.sizes, axis=1)
        starts = np.cumsum(self.sizes) - self.sizes
        if repairs is not None:
            masks[:, 2 * self.schedules :][:, : repairs.shape[1]] &= repairs
        masks[:, starts] = True
        if self.kind != "flat":
            return masks
        joint = np.ones((len(masks), 1), dtype=np.bool_)
        for allowed in np.split(masks, starts[1:], axis=1):
            joint = np.repeat(joint, allowed.shape[1], axis=1) & np.tile(allowed, joint.shape[1])
        if self._crew and self.maintains:
            entries = np.unravel_index(np.arange(joint.shape[1]), tuple(self.sizes))
            joint &= np.count_nonzero(entries[self.schedules : self._flags], axis=0) <= self._crew
        return joint


@row_kernel()
def _unflatten(indices: Array, sizes: Ints, entries: Floats) -> None:
    """Fill `entries` (len(sizes), batch). An index that is NaN, fractional or out of range leaves
    an entry that is too."""
    for row in range(len(indices)):
        entries[0, row] = indices[row]
    for entry in range(len(sizes) - 1, 0, -1):
        # Adding a half keeps a whole quotient clear of the product's rounding.
        size = float(sizes[entry])
        inverse, rest, own = 1 / size, entries[0], entries[entry]
        for row in range(len(indices)):
            higher = np.floor((rest[row] + 0.5) * inverse)
            own[row], rest[row] = rest[row] - higher * size, higher


@functools.cache
def _reader(known: Structure) -> Callable[..., int]:
    def read_entries(
        packed: Array, entries: Array, rates: Floats, schedule: Bools, maintain: Bools
    ) -> int:
        """Fill the decisions from `entries` (batch, entries). Returns the first bad row, or -1."""
        coding, batch = local_copy(packed[0]), len(schedule)
        if known is not None:
            coding.continuous, coding.schedules, coding.maintains, coding.rates, units = known
            assert (rates.shape[1], maintain.shape[1]) == (units, units)
            assert entries.shape[1] == coding.schedules + coding.maintains + coding.rates
        continuous, flags = coding.continuous != 0, coding.schedules + coding.maintains
        first_bad = batch
        for row in range(batch):
            if entries.shape[1] > WIDEST_TO_VECTORISE:
                keep_rolled()
            valid = True
            if coding.schedules:
                valid &= _in_space(entries[row, 0], continuous, 1)
                schedule[row] = entries[row, 0] > 0
            for unit in range(coding.maintains):
                value = entries[row, np.uint64(coding.schedules + unit)]
                valid &= _in_space(value, continuous, 1)
                maintain[row, unit] = value > 0
            for unit in range(coding.rates):
                value = entries[row, np.uint64(flags + unit)]
                valid &= _in_space(value, continuous, int(coding.span))
                above = _share_of_range(value) * coding.span if continuous else value
                rates[row, unit] = coding.lowest + above
            # Leaving the loop early would keep it from vectorising.
            first_bad = min(first_bad, batch if valid else row)
        return first_bad if first_bad < batch else -1

    return specialised(read_entries, known)


@row_kernel()
def _read_choices(
    packed: Array, sizes: Ints, entries: Array, rates: Floats, schedule: Bools, choices: Array
) -> int:
    """`read_entries` where an entry has any number of values."""
    coding = local_copy(packed[0])
    continuous, flags = coding.continuous != 0, coding.schedules + coding.maintains
    first_bad = batch = len(entries)
    for entry, size in enumerate(sizes):
        column, step = entries[:, entry], coding.span / max(size - 1, 1)
        for row in range(batch):
            first_bad = min(
                first_bad, batch if _in_space(column[row], continuous, size - 1) else row
            )
        if entry < coding.schedules:
            for row in range(batch):
                schedule[row] = column[row] > 0
        elif entry < flags:
            own = choices[:, entry - coding.schedules]
            for row in range(batch):
                own[row] = _choice(column[row], size) if continuous else column[row]
        else:
            rate = rates[:, entry - flags]
            for row in range(batch):
                above = (
                    _share_of_range(column[row]) * coding.span if continuous else column[row] * step
                )
                rate[row] = coding.lowest + min(above, coding.span)
    return first_bad if first_bad < batch else -1


@helper
def _choice(entry: float, size: int) -> float:
    """Of two, the second is for above 0. More divide the range evenly."""
    return (
        1.0 * (entry > 0) if size == 2 else min(np.floor(size * _share_of_range(entry)), size - 1.0)
    )


@helper
def _share_of_range(entry: float) -> float:
    return (min(max(np.float64(entry), -1.0), 1.0) + 1) / 2


@helper
def _in_space(value: float, continuous: bool, highest: int) -> bool:
    if continuous:
        return abs(value) <= LARGEST_CONTINUOUS_ENTRY
    return (value >= 0) & (value <= highest) & (value == np.trunc(value))
