"""The errors, warnings and notices that every layer shares."""

import difflib
import functools
import logging
import numbers
from collections.abc import Iterable
from typing import cast

# For a wait that would look like a hang. Unless logging is set up, Python prints to standard error.
NOTICES = logging.getLogger("cbmp_gym")
# What plants call some parameters. The nearest spelling would be another thing altogether.
_REPAIR_TIME = "repair_time repair_duration maintenance_time replacement_time downtime outage mttr"
_GUESSES = {
    "corrective_time": f"corrective_time {_REPAIR_TIME}",
    "preventive_time": f"preventive_time {_REPAIR_TIME}",
    "shock_rate": "failure_rate hazard hazard_rate breakdown_rate sudden_failures mtbf mttf",
    "running_cost": "energy_cost operating_cost operation_cost power_cost fuel_cost opex",
    "overhaul_cost": "overhaul_cost overhaul minor_repair_cost imperfect_repair_cost",
    "overhaul_restoration": "restoration restoration_factor repair_effectiveness repair_efficiency",
    "spares": "spares stock inventory base_stock spare_parts num_spares",
    "lead_time": "lead_time delivery_time order_time spare_lead_time",
    "holding_cost": "holding_cost inventory_cost storage_cost stock_cost",
}


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class UnexpectedKeywordError(InputError, TypeError):
    """An unknown keyword. Libraries that try keywords out look for Python's own type and words."""


class GridWarning(UserWarning):
    """Rounding to the wear grid noticeably changes the mean wear."""


@functools.cache
def notify_once(message: str) -> None:
    NOTICES.warning(message)


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest match and every valid choice."""
    return InputError(f"Unknown {kind} {name!r}. {_alternatives(name, known)}")


def unexpected_keyword(name: str, known: Iterable[str]) -> UnexpectedKeywordError:
    return UnexpectedKeywordError(
        f"The environment got an unexpected keyword argument {name!r}. {_alternatives(name, known)}"
    )


def _alternatives(name: object, known: Iterable[str]) -> str:
    choices = list(known)
    meant = [ours for ours, guesses in _GUESSES.items() if str(name).lower() in guesses.split()]
    nearest = [ours for ours in meant if ours in choices]
    nearest = nearest if meant else difflib.get_close_matches(str(name), choices, n=1)
    hint = f"Did you mean {' or '.join(map(repr, nearest))}? " if nearest else ""
    if meant and not nearest:
        hint = f"It is not offered here. In load-sharing, even with units=1, it is {meant[0]!r}. "
    return f"{hint}Choose from: {', '.join(choices)}."


def require_choice(kind: str, name: object, known: tuple[str, ...]) -> None:
    if not isinstance(name, str) or name not in known:
        raise unknown_name(kind, name, known)


def require_whole(name: str, value: object, minimum: int) -> int:
    """`value` as an int, given that it is a whole number of at least `minimum`."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if whole and not isinstance(value, bool):
        number = int(cast(float, value))
        if number >= minimum:
            return number
    raise InputError(f"{name} cannot be {value!r:.60}. Give a whole number of at least {minimum}.")
