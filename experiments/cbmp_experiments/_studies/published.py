"""The figures in published.json, and the verdict on ours.

A tolerance is 0.6 of the last printed digit. The exceptions are 0.001 for the costs of `cbmp`; 3
for round figures that are stated loosely; and, for what the parallel paper simulated, 0.02 in a
cost and as much again, relative to the optimum, in a percentage.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import resources
from typing import Any, Literal

from cbmp_experiments._sweep import Cell
from .measure import measure
from .quantity import FORMS, Quantity

AGREES, DISAGREES, MISSING = "agrees", "disagrees", "not computed"


@dataclass(frozen=True)
class Published:
    """One figure from a paper, or from an independent solver.

    Attributes:
        set: The parameters that differ from the problem's defaults.
        quantity: A measurement of that one cell, or a finding over the study's curves.
        published: The figure as printed.
        form, against: How the measurement relates to that of another `policy` or `set`.
        relation: "at least" is for the largest value over a range that the paper does not give.
        core: Whether it is one of the costs that define the models, which the tests enforce.
    """

    source: str
    problem: str
    policy: str
    set: Mapping[str, Any]
    quantity: str
    published: str
    tolerance: float
    study: str | None = None
    form: str = "value"
    against: Mapping[str, Any] = field(default_factory=dict)
    relation: Literal["equal", "at least", "at most"] = "equal"
    core: bool = False

    @property
    def measured(self) -> Quantity:
        cells = [Cell(self.problem, self.set, self.policy, measure=measure)]
        if self.against:
            changes = {**self.set, **self.against.get("set", {})}
            policy = self.against.get("policy", self.policy)
            cells.append(replace(cells[0], changes=changes, policy=policy))
        return Quantity(self.quantity, self.form, tuple(cells))

    @property
    def label(self) -> str:
        other = self.against.get("policy") or settings_text(self.against.get("set", {}))
        return FORMS[self.form].label.format(self.quantity.replace("_", " "), other)

    def verdict(self, ours: float | None) -> str:
        if ours is None:
            return MISSING
        above = ours - float(self.published)
        miss = {"equal": abs(above), "at least": -above, "at most": above}[self.relation]
        return AGREES if miss <= self.tolerance else DISAGREES


def settings_text(settings: Mapping[str, float]) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in settings.items())


@cache
def published() -> tuple[Published, ...]:
    text = (resources.files(__package__) / "published.json").read_text(encoding="utf-8")
    return tuple(Published(**row) for row in json.loads(text))
