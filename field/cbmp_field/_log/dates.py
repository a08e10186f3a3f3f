"""A time column that holds dates, read in days, or durations such as 36:30, read in hours."""

import datetime as dt
import re
from typing import Any

import numpy as np

from cbmp_gym._utils import Floats
from .cells import Column

ORDERS = ("dmy", "mdy", "ymd")
# The calendar module would give these in the machine's language.
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_DATE_LIKE = re.compile(r"\d+([-/.]) ?\d{1,2}\1 ?\d+|[a-z]{3}.*\d|(19|20)\d\d[01]\d[0-3]\d(t|$)")
_DURATION = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_CLOCK = re.compile(
    r"[\st]([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*([ap]m)?"
    r"\s*(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_DAY = 86_400


def read_calendar_times(column: Column, order: str | None) -> tuple[Floats, str] | None:
    """The times and the name of their unit, or None if the column holds plain numbers."""
    first = _text(column.cells[0])
    if isinstance(column.cells[0], dt.timedelta) or _DURATION.fullmatch(first):
        return np.array([_hours(column, i) for i in range(len(column.cells))]), "hours"
    if not _DATE_LIKE.search(first) or (
        first[:8].isdigit() and not all(_DATE_LIKE.match(_text(cell)) for cell in column.cells)
    ):
        return None
    days, seconds, zoned = zip(*(_split_clock(_text(cell)) for cell in column.cells), strict=True)
    if len(set(zoned)) > 1:
        raise column.fault(
            zoned.index(not zoned[0]),
            f"and row {column.rows[0]} differ in having a time zone. Give all times one, or none.",
        )
    numbers = _day_numbers(column, days, order)
    whole = np.array([numbers[day] for day in days])
    return whole - whole.min() + np.array(seconds) / _DAY, "days"


def is_calendar_time(cell: Any) -> bool:
    text = _text(cell)
    return isinstance(cell, dt.timedelta) or bool(
        _DURATION.fullmatch(text) or _DATE_LIKE.search(text)
    )


def _text(cell: Any) -> str:
    return str(cell).strip().lower().removesuffix(".0")


def _hours(column: Column, index: int) -> float:
    cell = column.cells[index]
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds() / 3600
    if not (parts := _DURATION.fullmatch(_text(cell))):
        raise column.fault(index, "is not hours:minutes, as the first time is. Correct it.")
    return int(parts[1]) + int(parts[2]) / 60 + float(parts[3] or 0) / 3600


def _split_clock(text: str) -> tuple[str, float, bool]:
    """The date's text, the seconds past its midnight, and whether those are in UTC."""
    if not (clock := _CLOCK.search(text)):
        return text, 0.0, False
    hours, minutes, seconds, half, zone = clock.groups()
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
    total = 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", "."))
    if zone and zone[0] in "+-":
        total -= int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[3:].strip(":") or 0))
    return text[: clock.start()], total, bool(zone)


def _day_numbers(column: Column, days: tuple[str, ...], order: str | None) -> dict[str, int]:
    """Each date under the one order of day, month and year that suits the whole column."""
    readings: dict[str, dict[str, int]] = {one: {} for one in ([order] if order else ORDERS)}
    distinct = dict.fromkeys(days)
    for day in distinct:
        for one in list(readings):
            if (number := _day_number(day, one)) is None:
                del readings[one]
            else:
                readings[one][day] = number
        if not readings:
            raise column.fault(
                days.index(day),
                f"is not a date in the order {order or 'of the rows above'}. "
                "Write it as 2025-12-31, or check --date-order.",
            )
    for day in distinct:
        if len({numbers[day] for numbers in readings.values()}) > 1:
            options = " or ".join(f"--date-order {one}" for one in readings)
            raise column.fault(days.index(day), f"can be more than one date. Give {options}.")
    return next(iter(readings.values()))


def _day_number(text: str, order: str) -> int | None:
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    parts = re.findall(r"\d+|[^\W\d]+", text)
    if len(parts) != 3:
        return None
    # A leading year or a month's name settles the order, whatever the other rows use.
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha():
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    named = [i for i, name in enumerate(_MONTHS, 1) if len(month) > 2 and name.startswith(month)]
    if len(year) not in (2, 4):
        return None
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        return dt.date(century + int(year), named[0] if named else int(month), int(day)).toordinal()
    except (ValueError, OverflowError):
        return None
