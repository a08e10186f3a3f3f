"""Numbers, lists and times as people write them."""

from collections.abc import Sequence

_COUNTED = (
    *("second", "minute", "hour", "shift", "day", "week", "month", "year", "period", "time unit"),
    *("cycle", "kilocycle", "revolution", "mile", "run", "batch"),
)
_NO_UNIT = ("", "t", "time", "age", "date", "timestamp")


def unit_of_time(name: str, *, plural: bool = True) -> str:
    """A column's title as a unit: `day` gives "days", `km` stays, and `time` says nothing."""
    name = name.replace("_", " ").strip()
    name = "time unit" if name.lower() in _NO_UNIT else name
    for word in _COUNTED:
        many = word + ("es" if word.endswith("ch") else "s")
        for form in (word, many):
            if f" {name.lower()}".endswith(f" {form}"):
                return name[: -len(form)].lower() + (many if plural else word)
    return name


def listed(items: Sequence[object], most: int) -> str:
    """The first few, and dots for any more."""
    return ", ".join(map(str, items[:most])) + ", ..." * (len(items) > most)


def rounded(value: float, digits: int) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")


def rough(value: float) -> str:
    """Three digits, or all before the point."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def time_text(amount: str, unit: str) -> str:
    """As in "7 days"."""
    return f"{amount} {unit_of_time(unit, plural=amount != '1')}"
