"""`cbmp fit`: from an inspection log to wear parameters and a scenario file."""

from pathlib import Path
from typing import Any

from cbmp_field._fit import fit_scenario
from cbmp_field._log import LogOptions, read_log
from cbmp_field._scenario import About, starting_point, write_fitted
from cbmp_gym import InputError
from . import fit_report, options
from .options import Texts, argument, option, read_assignments, require_writable
from .output import print_json, tell


def _feature(name: str, description: str) -> Any:
    description += " Default: if the log clearly shows it."
    return option(f"--{name}/--no-{name}", description, show_default=False)


def run(
    file: Path = argument("FILE", "A CSV or Excel inspection log."),
    unit: str | None = option("--unit COLUMN", "Which unit, if there are several."),
    time: str | None = option("--time COLUMN", "When: a number, or a date (time is then in days)."),
    wear: str | None = option("--wear COLUMN", "The reading."),
    rate: str | None = option("--rate COLUMN", "The load since the unit's previous row."),
    wide: str | None = option(
        "--wide LAYOUT", "columns if each unit has a column, or rows if it has a row."
    ),
    new_level: float | None = option(
        "--new-level READING", "The reading of a new part; default: 0."
    ),
    failure_level: float | None = option(
        "--failure-level READING", "The reading at which a unit fails. Needed for --out."
    ),
    new_at_zero: bool = option("--new-at-zero", "Every unit was new at time 0.", False),
    max_rate: float | None = option(
        "--max-rate LOAD", "Full load; default: 1, or the highest load if above 1."
    ),
    noise: bool | None = _feature("noise", "Tell gauge noise from wear."),
    curve: bool | None = _feature("curve", "Let the wear rate change in a life."),
    unlike: bool | None = _feature("unlike", "Give each unit its own rate."),
    period: float | None = option(
        "--period TIME", "The time between decisions; default: between readings."
    ),
    base_name: str = option("--problem PROBLEM", "The problem or scenario to start from.", "cbmp"),
    chosen: Texts = option("--for NAMES", "The log's units that the scenario is for."),
    changes: Texts = options.CHANGES,
    out: Path | None = option("--out FILE", "Write the scenario, such as plant.toml."),
    plot: Path | None = option("--plot FILE", "Draw the paths and the fitted bands."),
    overwrite: bool = option("--overwrite", "Replace existing files.", False),
    max_dip: float | None = option(
        "--max-dip WEAR", "The largest step back that is an error, not a replacement."
    ),
    decimal: str | None = option("--decimal MARK", "The decimal mark, if in doubt: . or ,"),
    date_order: str | None = option("--date-order ORDER", "dmy, mdy or ymd, if in doubt."),
    sheet: str | None = option("--sheet NAME", "The workbook's sheet, if in doubt."),
    as_json: bool = options.JSON,
) -> None:
    columns: dict[str, Any] = {"unit": unit, "time": time, "wear": wear, "rate": rate, "wide": wide}
    marks: dict[str, Any] = {"sheet": sheet, "decimal": decimal, "date_order": date_order}
    options = LogOptions(
        **columns, **marks, max_rate=max_rate, max_dip=max_dip, new_at_zero=new_at_zero
    )
    About(new_level=new_level)
    stated = read_assignments("--set", changes) | ({} if period is None else {"period": period})
    replaced = out if overwrite else None
    start = starting_point(base_name, stated, (new_level, failure_level), replaced, options)
    _check_outputs(file, out, plot, overwrite, "failure_level" in start.own)

    features = {"noise": noise, "curve": curve, "unlike": unlike}
    forced = {name: wish for name, wish in features.items() if wish is not None}
    result = fit_scenario(read_log(file, options), options, start, chosen or (), forced)
    if plot:
        from cbmp_experiments._plots import fitted_wear, save

        save(fitted_wear(result, f"Gamma wear fitted to {file.name}"), plot)
    if out:
        heading = f"Fitted to {file.name} by cbmp fit.\n{fit_report.units_text(result.log)}"
        write_fitted(out, start.base.name, heading, result.notes, start.edits)
    if as_json:
        print_json({"problem": start.base.name} | fit_report.keys(result))
    else:
        fit_report.print_result(start.base.name, result)
        print()
        for path in filter(None, (out, plot)):
            print(f"Saved {path}")
        if not out:
            print("To write a scenario, give --failure-level READING and --out plant.toml.")
    if start.edits:
        tell(f"Note: your edits to the scenario were kept: {', '.join(sorted(start.edits))}.")
    for caution in result.notes.warnings:
        tell(f"Warning: {caution}")


def _check_outputs(
    file: Path, out: Path | None, plot: Path | None, overwrite: bool, can_fail: bool
) -> None:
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
