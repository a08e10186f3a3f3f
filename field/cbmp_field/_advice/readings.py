"""Today's state, from readings and times in the user's units."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cbmp_field._demand import require_position
from cbmp_field._log import Scale
from cbmp_field._words import listed, rounded
from cbmp_gym import InputError, States
from cbmp_gym._system import System, Table, state_of
from cbmp_gym._utils import Floats

# A reading may be better than new by this share of the way to failure, and by its noise.
_SLACK_WHEN_NEW = 0.1


class WearBelief(NamedTuple):
    """What is known of one unit: its wear is at one of the `points`, with these `probabilities`.

    `reading` is the latest, as wear from 0. It is infinite for `failed`.
    """

    reading: float
    points: Floats
    probabilities: Floats

    @classmethod
    def certain(cls, reading: float, failure_level: float) -> "WearBelief":
        return cls(reading, np.clip([reading], 0, failure_level), np.ones(1))

    @property
    def expected(self) -> float:
        return float(self.points @ self.probabilities)


def split_readings(system: System, texts: Sequence[str]) -> list[str]:
    """Each of `texts` is a state's label, or else may hold several readings with commas between."""
    labels = {name for kind in system.kinds for name in _labels(kind.table)}
    words: list[str] = []
    for text in texts:
        bare = text.strip()
        bare = bare if bare.split(",")[0] in labels else bare.removeprefix("[").removesuffix("]")
        words += [text] if text in labels else map(str.strip, bare.split(","))
    return words


def read_wear(system: System, words: Sequence[str], scale: Scale) -> list[float]:
    """Each unit's reading on the gauge's `scale`, as wear from 0."""
    if system.labelled:
        return _read_states(system, words)
    readings = [_number(word, scale) for word in words]
    if len(words) != system.units:
        resizable = system.visits.chosen and len(system.kinds) == 1
        resize = f", or add --set units={len(words)}" * resizable
        raise InputError(
            f"--wear gives {len(words)} reading(s), and the problem has {system.units} unit(s). "
            f"Give one for each, with a point for decimals{resize}."
        )
    levels = np.broadcast_to(system.failure_levels, system.units)
    for word, wear, level, noise in zip(words, readings, levels, noise_of(system), strict=True):
        if wear < -(_SLACK_WHEN_NEW * level * bool(scale.new_level) + 4 * noise):
            raise _unreadable(word, scale)
    return readings


def _labels(table: Table) -> tuple[str, ...]:
    return table.labels.states if table.labels else ()


def _read_states(system: System, words: Sequence[str]) -> list[float]:
    """A label wins over a number that is spelt the same."""
    if len(words) != system.units:
        raise InputError(
            f"--state gives {len(words)} state(s), and the problem has {system.units} unit(s). "
            f"Give one for each, in this order: {listed(system.unit_names, 10)}."
        )
    states: list[float] = []
    for unit, word in enumerate(words):
        table = system.table_of(unit)
        labels, numbers = _labels(table), [str(state) for state in range(table.states)]
        if word not in (*labels, *numbers):
            raise InputError(
                f"{system.unit_names[unit]} has no state {word!r:.70}. Give a number from 0 to "
                f"{table.states - 1}{f', or one of: {listed(labels, 20)}' * bool(labels)}."
            )
        states.append(labels.index(word) if word in labels else int(word))
    return states


def noise_of(system: System) -> list[float]:
    """Each unit's `reading_sd`."""
    kinds = (system.kinds[kind] for kind in system.kind_of)
    return [getattr(k.sensor, "sd", 0.0) * k.wear.failure_level / system.levels for k in kinds]


def read_state(
    system: System,
    wear: Sequence[WearBelief],
    visit_in: float | None,
    time: float | None,
    demand: int | None = None,
) -> States:
    """A batch of one state, with each unit at its expected wear."""
    amounts = [own.expected for own in wear]
    for amount in amounts:
        if not system.has_rates and amount != int(amount):
            raise InputError(
                f"Wear in parallel is a whole level, not {amount:g}. "
                f"Give 0 to {system.levels - 1}, or `failed`."
            )
    clocks = _countdown(system, visit_in), _age(system, time), require_position(system, demand)
    return States(
        np.array([amounts], np.int64 if system.labelled else np.float64), *np.array(clocks)[:, None]
    )


def with_waits(system: System, state: States, outage: str | None, on_order: str | None) -> States:
    """The state with the repairs that are under way, and the spares that are on order."""
    out, stock = np.zeros((1, system.units), np.int64), system.stock
    if outage is not None:
        if not system.longest_outage:
            raise InputError("--outage needs repair times. In custom, give the busy --state.")
        waits = _waits(system, "--outage", outage, system.longest_outage, "no repair takes longer")
        if len(waits) != system.units:
            raise InputError(f"Give --outage a time for each of the {system.units} unit(s), or 0.")
        out[0] = waits
    orders = np.zeros((1, stock.lead_periods), np.int64)
    if on_order is not None:
        if not stock.limited:
            raise InputError("--on-order needs a limited stock. Set spares, or leave it out.")
        reason = "a spare ordered in an earlier period is nearer than lead_time"
        waits = _waits(system, "--on-order", on_order, stock.lead_periods - 1, reason)
        orders[0] = np.bincount(waits, minlength=stock.lead_periods + 1)[1:]
    state = state._replace(outage=out if system.longest_outage else None)
    state = state._replace(on_order=orders, stock=stock.on_hand(orders)) if stock.limited else state
    state_of(system, state)  # It refuses what cannot be.
    return state


def _waits(system: System, flag: str, text: str, longest: int, reason: str) -> list[int]:
    try:
        times = [float(word) for word in text.strip("[]").split(",")]
    except ValueError:
        raise InputError(f"Cannot read {flag} {text!r:.60}. Give times, as in 0,3.") from None
    return [_periods(system, flag, time, longest + 1, reason) for time in times]


def _number(word: str, scale: Scale) -> float:
    if word.lower() == "failed":
        return math.inf
    try:
        reading = float(word)
    except ValueError:
        reading = math.nan
    if not math.isfinite(reading):
        raise _unreadable(word, scale)
    return rounded(scale.wear(reading), 12) if scale.new_level else scale.wear(reading)


def _unreadable(word: str, scale: Scale) -> InputError:
    return InputError(
        f"Cannot read the wear {word!r}. Give a number from {scale.new_level:g} (new) "
        f"{'downwards' if scale.falling else 'upwards'}, or `failed`."
    )


def _countdown(system: System, visit_in: float | None) -> int:
    if visit_in is None:
        return 0
    if not system.planning_periods:
        raise InputError(
            "This problem has no planning time, so no visit can be pending. Leave out --visit-in."
        )
    reason = "a visit scheduled in an earlier period is nearer than planning_time"
    return 1 + _periods(system, "--visit-in", visit_in, system.planning_periods, reason)


def _age(system: System, time: float | None) -> int:
    if not system.finite:
        if time is not None:
            raise InputError(f"Decisions in {system.name} do not depend on time. Leave out --time.")
        return 0
    if time is None:
        raise InputError("single-unit needs the time since the unit was new. Give it with --time.")
    reason = "the unit is maintained at the horizon"
    return _periods(system, "--time", time, system.horizon_periods, reason)


def _periods(system: System, flag: str, time: float, count: int, reason: str) -> int:
    """`time` as a whole number of periods below `count`."""
    periods = time / system.period
    if not 0 <= periods <= count - 1 + 1e-6:
        last = (count - 1) * system.period
        span = f"a time from 0 to {last:g}" if last else "0"
        raise InputError(f"{flag} cannot be {time:g}. Give {span}: {reason}.")
    if abs(periods - round(periods)) > 1e-6:
        raise InputError(
            f"{flag} ({time:g}) is not a whole number of periods ({system.period:g}). "
            f"Give a multiple, such as {round(periods) * system.period:g}."
        )
    return round(periods)
