"""`cbmp fit`: from an inspection log to wear parameters and a scenario file."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .options import JsonOption, SetOption, read_assignments, require_writable
from .output import assignments_text, number, print_json, print_table, tell

if TYPE_CHECKING:
    from cbmp_experiments._fit import Log, WearFit
    from cbmp_gym._models import GammaProblem
    from cbmp_gym._utils import Ints

_SOURCES = {
    "fitted": "Fitted to the log",
    "given": "Kept from your options or scenario",
    "grid": "The grid, chosen to suit the wear",
    "placeholders": "Placeholders from the published problem, not from your data; set your own",
}
_GRID = ("period", "levels", "rate_steps")
_ROWS_SHOWN = 6


def _text(metavar: str, description: str) -> Any:
    return typer.Option(metavar=metavar, help=description)


def fit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV or Excel inspection log.")],
    unit: Annotated[str, _text("COLUMN", "Which unit was inspected.")],
    time: Annotated[str, _text("COLUMN", "When: a number, or a date (time is then in days).")],
    wear: Annotated[str, _text("COLUMN", "The wear so far, from 0 when new.")],
    rate: Annotated[str | None, _text("COLUMN", "The load since the unit's previous row.")] = None,
    max_rate: Annotated[
        float | None, _text("LOAD", "Full load; default: 1, or the highest load if above 1.")
    ] = None,
    failure_level: Annotated[
        float | None, _text("WEAR", "The wear at which a unit fails. Needed for --out.")
    ] = None,
    period: Annotated[
        float | None, _text("TIME", "The time between decisions; default: between readings.")
    ] = None,
    base_name: Annotated[
        str,
        typer.Option("--problem", metavar="PROBLEM", help="The problem or scenario to start from."),
    ] = "cbmp",
    changes: SetOption = None,
    out: Annotated[Path | None, _text("FILE", "Write the scenario, such as plant.toml.")] = None,
    plot: Annotated[Path | None, _text("FILE", "Draw the paths and the fitted bands.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")] = False,
    max_dip: Annotated[
        float | None, _text("WEAR", "The largest fall that is an error and not a replacement.")
    ] = None,
    decimal: Annotated[str | None, _text("MARK", "The decimal mark, if in doubt: . or ,")] = None,
    date_order: Annotated[str | None, _text("ORDER", "dmy, mdy or ymd, if in doubt.")] = None,
    sheet: Annotated[str | None, _text("NAME", "The workbook's sheet, if in doubt.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit gamma wear to an inspection log, and write a scenario file."""
    import numpy as np

    from cbmp_experiments._fit import (
        WEAR_PARAMETERS,
        complete,
        cut_into_intervals,
        doubts,
        fit_wear,
        read_log,
    )
    from cbmp_gym._utils import NonNegative, Parameters, Positive

    class Scales(Parameters):
        max_rate: Positive | None
        max_dip: NonNegative | None

    Scales(max_rate=max_rate, max_dip=max_dip)
    flags = {"failure_level": failure_level, "period": period}
    stated = read_assignments("--set", changes) | {k: v for k, v in flags.items() if v is not None}
    base, curve, given = _starting_point(base_name, stated)
    _check_outputs(file, out, plot, overwrite, "failure_level" in given)

    reading: dict[str, Any] = {"sheet": sheet, "decimal": decimal, "date_order": date_order}
    log = read_log(file, unit, time, wear, rate, max_rate=max_rate, **reading)
    history = cut_into_intervals(log, max_dip)
    held = {name: value for name, value in given.items() if name in WEAR_PARAMETERS}
    result = fit_wear(history.intervals, curve, held)
    parameters = given | result.parameters
    cautions = list(doubts(log, history, result))
    if "failure_level" in given:
        spacing = float(np.median(history.intervals.span_length))
        parameters = complete(base, parameters, spacing).parameters
        if np.nanmedian(log.wear) > np.max(given["failure_level"]):
            cautions.append("Most readings exceed the failure level. Give both in the same unit.")
    sources = _by_source(parameters, result, given)

    if plot:
        from cbmp_experiments._plots import fitted_wear, save

        save(fitted_wear(log, history, result, f"Gamma wear fitted to {file.name}"), plot)
    if out:
        _write(out, base, sources, f"Fitted to {file.name} by cbmp fit.\n{_units_text(log)}")
    if as_json:
        print_json(
            {
                "problem": base.name,
                "parameters": parameters,
                "intervals": result.intervals,
                "placeholders": list(sources["placeholders"]),
                "log_likelihood": result.log_likelihood,
                "time_unit": log.time_unit,
                "max_rate": log.max_rate,
                "rows": history.rows,
                "warnings": cautions,
            }
        )
    else:
        _print_account(history.rows)
        _print_estimates(log, result, sources)
        _print_scenario(base.name, sources, out, plot)
    for caution in cautions:
        tell(f"Warning: {caution}")


def _starting_point(
    name: str, stated: Mapping[str, Any]
) -> tuple["GammaProblem", "GammaProblem", dict[str, Any]]:
    """The published problem, the one that lends its wear curve, and the values to keep."""
    from cbmp_experiments._fit import WEAR_PARAMETERS, check_values, read_base, require_fittable
    from cbmp_gym import InputError

    if clash := sorted({"full_wear", "wear_sd"} & stated.keys()):
        raise InputError(f"{clash[0]} is always fitted. Leave it out of --set.")
    base, scenario = read_base(name)
    kept = {key: value for key, value in scenario.items() if key not in WEAR_PARAMETERS}
    require_fittable(check_values(base, {**scenario, **stated}))
    # The law has a list only where --set replaces it with one value.
    single = {key: stated[key] for key in WEAR_PARAMETERS if isinstance(scenario.get(key), list)}
    return base, base.replace(**scenario | single), check_values(base, {**kept, **stated})


def _check_outputs(
    file: Path, out: Path | None, plot: Path | None, overwrite: bool, can_fail: bool
) -> None:
    from cbmp_gym import InputError

    if out and not can_fail:
        raise InputError(
            "A scenario needs the wear at which a unit fails, which a log does not show. "
            "Give --failure-level."
        )
    if plot:
        from cbmp_experiments._plots import file_format

        file_format(plot)
    taken = {file.resolve()}
    for path in filter(None, (out, plot)):
        require_writable(path)
        if path.resolve() in taken:
            raise InputError(f"{path} is named twice. Give each output a file of its own.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or give --overwrite.")
        taken.add(path.resolve())


def _by_source(
    parameters: Mapping[str, float], result: "WearFit", given: Mapping[str, float]
) -> dict[str, dict[str, float]]:
    sources: dict[str, dict[str, float]] = {source: {} for source in _SOURCES}
    for name, value in parameters.items():
        source = "given" if name in given else "grid" if name in _GRID else "placeholders"
        sources["fitted" if name in result.intervals else source][name] = value
    return sources


def _write(
    out: Path, base: "GammaProblem", sources: Mapping[str, Mapping[str, float]], heading: str
) -> None:
    from cbmp_gym._models import write_scenario

    sections = {_SOURCES[source]: dict(values) for source, values in sources.items()}
    # Left out, the target goes on following the number of units.
    sections[_SOURCES["placeholders"]].pop("target", None)
    write_scenario(out, base.name, sections, heading)


def _units_text(log: "Log") -> str:
    load = f"Rate 1 is a load of {log.max_rate:g}." if log.max_rate else "Rate 1 is the log's load."
    return f"Wear is in the unit of {log.wear_name!r}, and time in {log.time_unit!r}. {load}"


def _print_account(rows: Mapping[str, "Ints"]) -> None:
    from cbmp_experiments._fit import TREATMENTS

    for name, numbers in rows.items():
        if len(numbers):
            listed = ", ".join(map(str, numbers[:_ROWS_SHOWN]))
            more = ", ..." if len(numbers) > _ROWS_SHOWN else ""
            where = "" if name in ("used", "first") else f" (row {listed}{more})"
            print(f"{len(numbers):>9,}  {TREATMENTS[name]}{where}")
    print(f"{sum(map(len, rows.values())):>9,}  rows in all, taken in order of unit and time\n")


def _print_estimates(
    log: "Log", result: "WearFit", sources: Mapping[str, Mapping[str, float]]
) -> None:
    def interval(name: str) -> str:
        if name in result.intervals:
            return " to ".join(number(end, 4) for end in result.intervals[name])
        return "given" if name in sources["given"] else "not fitted"

    print_table(
        ("parameter", "value", "95% interval"),
        [(name, number(value), interval(name)) for name, value in result.parameters.items()],
    )
    _say(f"\nLog-likelihood {result.log_likelihood:.3f}. {_units_text(log)}")
    if unknown := [name for name in result.parameters if name in sources["placeholders"]]:
        _say(
            f"A log with {'one load' if result.loads == 1 else 'two loads'} cannot identify "
            f"{' or '.join(unknown)}. The base problem's wear curve stands in, scaled to "
            "full_wear, so advice on rates rests on that assumption."
        )


def _print_scenario(
    problem: str, sources: Mapping[str, Mapping[str, float]], out: Path | None, plot: Path | None
) -> None:
    if "failure_level" in sources["given"]:
        print(f"\nProblem: {problem}")
        for source in ("given", "grid", "placeholders"):
            if sources[source]:
                _say(f"{_SOURCES[source]}: {assignments_text(sources[source])}")
    print()
    for path in filter(None, (out, plot)):
        print(f"Saved {path}")
    if not out:
        print("To write a scenario, give --failure-level WEAR and --out plant.toml.")


def _say(text: str) -> None:
    print(textwrap.fill(text, 100, replace_whitespace=False, break_long_words=False))
