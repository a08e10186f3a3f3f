"""Where a fit starts: the published problem, and the values that are the user's own."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cbmp_field._log import LogOptions, Scale
from cbmp_field._words import rounded
from cbmp_gym import InputError
from cbmp_gym._models import PROBLEMS, GammaProblem, base_and_changes
from .notes import Notes, read_notes

_WHOLE_PERIODS = "preventive_time", "corrective_time", "overhaul_time", "lead_time"
_WEAR_LAW = ("full_wear", "wear_sd", "idle_wear", "wear_exponent")


class Start(NamedTuple):
    """What is known before a fit.

    Attributes:
        law: The base's or the scenario's, which lends the effect of the load.
        own: The values to keep. failure_level is wear from 0.
        scale: None where nothing says what a new part reads.
        period: That of an earlier fit, which stays unless there is a reason.
        names: The units that the scenario was made for, if the user chose them.
        edits: The names among `own` edited by hand, in the scenario or in the file to replace.
    """

    base: GammaProblem
    law: dict[str, float]
    own: dict[str, Any]
    scale: Scale | None
    period: float | None
    names: tuple[str, ...]
    edits: tuple[str, ...]


def starting_point(
    name: str,
    stated: Mapping[str, Any],
    levels: tuple[float | None, float | None],
    replaced: Path | None,
    options: LogOptions,
) -> Start:
    """`levels` are the readings of a new and of a failed part, where they were given."""
    if clash := sorted({"full_wear", "wear_sd"} & stated.keys()):
        raise InputError(f"{clash[0]} is always fitted. Leave it out of --set.")
    base_name, scenario = base_and_changes(name)
    model, notes = PROBLEMS[base_name], read_notes(name)
    if not issubclass(model, GammaProblem):
        names = ", ".join(n for n, kind in PROBLEMS.items() if issubclass(kind, GammaProblem))
        raise InputError(f"{base_name} has no gamma wear to fit. Give --problem one of: {names}.")
    base = model.model_validate({})
    made = {n for s in ("fitted", "grid", "placeholders") for n in notes.unedited(s, scenario)}
    # A law that no fit wrote is what this one is to replace.
    unfitted = (
        set() if notes.log and notes.wrote else set(_WEAR_LAW).difference(*notes.wrote.values())
    )
    own = {key: value for key, value in scenario.items() if key not in made | unfitted}
    edits = _edits_in(replaced, base_name, options) if replaced else {}
    scale, failure = _scale(*levels, notes, (own | edits).get("failure_level"))
    stated = failure | dict(stated) | (failure if levels[1] is not None else {})
    own = _check_values(base, own | edits | stated)
    _require_fittable({key: scenario[key] for key in unfitted & scenario.keys()} | stated, own)
    period = scenario.get("period") if "period" in made else None
    changing = len(own.get("demand", ())) > 1
    timed = [name for name in _WHOLE_PERIODS if own.get(name)]
    if (
        (changing or timed or own.get("discount"))
        and "failure_level" in own
        and "period" not in own
    ):
        if period is None:
            cause = "Each value of demand lasts" if changing else "The discount is that of"
            cause = f"{timed[0]} must be a multiple of" if timed else cause
            raise InputError(
                f"{cause} one period, so the fit cannot choose the period. "
                "Give --period, in the log's unit of time."
            )
        own["period"] = period
    known = base.parameters | _check_values(base, scenario)
    law = {key: float(np.mean(known.get(key, getattr(base, key)))) for key in _WEAR_LAW}
    count = own.get("units", 1 if "units" not in base.parameters else 0)
    chosen = notes.about.names if len(notes.about.names) == count else ()
    edits |= notes.edited(scenario) if notes.log and notes.wrote else {}
    return Start(base, law, own, scale, period, chosen, tuple(edits.keys() - stated.keys()))


def _edits_in(path: Path, base_name: str, options: LogOptions) -> dict[str, Any]:
    """What the user changed in a scenario that was fitted to the same columns."""
    with suppress(InputError):
        name, values = base_and_changes(path)
        notes = read_notes(path)
        columns = notes.log and (notes.log.time, notes.log.wear)
        if notes.wrote and (name, columns) == (base_name, (options.time, options.wear)):
            return notes.edited(values)
    return {}


def _scale(
    new: float | None, failed: float | None, notes: Notes, earlier: Any
) -> tuple[Scale | None, dict[str, Any]]:
    """The gauge's scale, and failure_level on it unless the `earlier` one stands."""
    about, at = notes.about, np.array(failed)
    if failed is None and None not in (new, earlier) and about.wear_unit:
        # A fitted scenario's failure stays at the same reading.
        at = about.scale.reading(np.array(earlier))
    elif failed is None:
        new = about.new_level if new is None else new
        return None if new is None else Scale(new, about.falling), {}
    new = about.new_level if new is None else new
    if new is None:
        return None, {"failure_level": failed}
    scale = Scale(new, bool(np.all(at < new)))
    if not np.all(scale.wear(at) > 0):
        raise InputError(
            f"--failure-level cannot be {np.min(at):g} where a new part reads {new:g}. Give the "
            "reading at which a part has failed."
        )
    exact = np.vectorize(rounded)(scale.wear(at), 13)
    return scale, {"failure_level": exact.tolist()}


def _check_values(base: GammaProblem, values: Mapping[str, Any]) -> dict[str, Any]:
    """Validate each value alone. Whether they agree depends on the wear, yet to be fitted."""

    class Unrelated(type(base)):  # type: ignore[misc]
        def _check(self) -> None:
            pass

    return Unrelated(**values).model_dump(exclude_unset=True)


def _require_fittable(law: Mapping[str, Any], own: Mapping[str, Any]) -> None:
    """Refuse a plant whose `law` or `own` values a fit would drop or distort."""
    if own.get("wear_matrix") is not None:
        raise InputError(
            "wear_matrix replaces the gamma wear that is fitted. "
            "Leave it out, or add --set wear_matrix=none."
        )
    curve = own.get("wear_curve", [1])
    if isinstance(curve[0], list) or (
        len(set(curve)) > 1 and np.ndim(own.get("failure_level", []))
    ):
        raise InputError(
            "The fit can keep a wear_curve only if all units share it and one failure level. "
            'Give --failure-level, leave the curve out, or add --set "wear_curve=[1,1]".'
        )
    for name in _WEAR_LAW:
        if isinstance(law.get(name), list):
            raise InputError(
                f"{name} has a value for each unit, which the fit would replace. Leave the list "
                "out, or fit each kind's readings apart and write the estimates into the lists."
            )
