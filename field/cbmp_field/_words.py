"""Numbers, lists and times as people write them."""

from collections.abc import Sequence

from cbmp_gym._system import System
from cbmp_gym._utils import Array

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


def unit_names(system: System) -> Sequence[str]:
    """The user's labels, or else the numbers from 1."""
    return system.unit_names if system.labelled else [str(n + 1) for n in range(system.units)]


def wear_words(system: System, wear: Array) -> list[str]:
    """Each unit's wear, or that it has failed; or its state's label."""
    if system.labelled:
        return [system.table_of(unit).state_name(state) for unit, state in enumerate(wear)]
    pairs = zip(wear, wear >= system.failure_levels, strict=True)
    return ["failed" if failed else f"{amount + 0.0:g}" for amount, failed in pairs]


def repair_names(system: System, maintain: Sequence[int]) -> list[str | None]:
    """The name of each unit's repair, if it gets one."""
    return [(None, *system.table_of(unit).repairs)[int(k)] for unit, k in enumerate(maintain)]


def repairs_text(system: System, maintain: Sequence[int], names: Sequence[str]) -> str:
    """As in "service on pump 1, rebuild on pump 2"."""
    pairs = zip(repair_names(system, maintain), names, strict=True)
    return ", ".join(repair + f" on {name}" * (len(names) > 1) for repair, name in pairs if repair)


def rounded(value: float, digits: int) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")


def rough(value: float) -> str:
    """Three digits, or all before the point."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def time_text(amount: str, unit: str) -> str:
    """As in "7 days"."""
    return f"{amount} {unit_of_time(unit, plural=amount != '1')}"
