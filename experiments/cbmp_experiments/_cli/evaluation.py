"""How `evaluate`, `train`, `compare` and the demo present a policy's cost."""

from collections.abc import Mapping
from typing import Any

from cbmp_exact import Evaluation
from cbmp_exact._evaluation import cost_text, gap_text, reference_name, reference_text
from .output import MISSING, number, print_table, with_flags

_KEYS = (
    *("cost", "method", "interval", "optimum", "bound", "gap", "difference", "note"),
    *("best_known", "gap_at_least"),
)


def evaluation_keys(evaluation: Evaluation) -> dict[str, Any]:
    return {key: getattr(evaluation, key) for key in _KEYS}


def evaluation_fields(evaluation: Evaluation) -> dict[str, str]:
    low, high = map(number, evaluation.interval)
    how = "exact" if evaluation.method == "exact" else f"simulation, 95% interval {low} to {high}"
    fields = {"Cost": f"{cost_text(evaluation)} ({how})"} | _reference_field(evaluation)
    if evaluation.gap is not None:
        text = gap_text(evaluation)
        if evaluation.best_known is not None and "out of reach" in evaluation.note:
            text = "between {} and {} above the optimum".format(
                *text.removeprefix("about ").split(" to ")
            )
        fields["Gap"] = text
    elif evaluation.difference is not None:
        fields["Difference"] = f"{gap_text(evaluation)} (no gap: the reference is not positive)"
    return fields | ({"Note": with_flags(evaluation.note)} if evaluation.note else {})


def _reference_field(evaluation: Evaluation) -> dict[str, str]:
    text = reference_text(evaluation)
    return {reference_name(evaluation).capitalize(): text} if text else {}


def print_costs(evaluations: Mapping[str, Evaluation]) -> None:
    """A row for each policy, and under the table the notes."""
    relative = any(one.gap is not None or one.difference is None for one in evaluations.values())
    print_table(
        ("Policy", "Cost", "Gap" if relative else "Difference", "Method"),
        (
            (name, cost_text(one), gap_text(one) or MISSING, _method_text(one))
            for name, one in evaluations.items()
        ),
    )
    for name, value in _reference_field(next(iter(evaluations.values()))).items():
        print(f"Measured against the {name.lower()}, {value}.")
    for note in dict.fromkeys(one.note for one in evaluations.values() if one.note):
        names = ", ".join(name for name, one in evaluations.items() if one.note == note)
        print(f"Note on {names}: {with_flags(note)}")


def _method_text(evaluation: Evaluation) -> str:
    if evaluation.method == "exact":
        return "exact"
    return "simulation, {} to {}".format(*(number(end, 5) for end in evaluation.interval))
