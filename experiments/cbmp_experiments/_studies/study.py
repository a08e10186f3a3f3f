"""The shape of a study: charts of panels of curves, each point of which is a `Quantity`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from cbmp_experiments._sweep import Cell
from .equal_load import EQUAL_LOAD
from .measure import measure
from .quantity import Quantity


@dataclass(frozen=True)
class Axis:
    """What a panel varies.

    Attributes:
        role: The field of a cell that takes the values.
        in_proportion: Parameters that move with it, each as a multiple of the value.
    """

    parameter: str
    values: Sequence[float]
    role: Literal["changes", "made_for", "options"] = "changes"
    in_proportion: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Series:
    label: str
    policy: str
    changes: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Panel:
    """One measurement along an axis, or the saving in it over the policy `against`."""

    problem: str
    axis: Axis
    curves: Sequence[Series]
    measurement: str = "cost"
    form: str = "value"
    against: str | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    title: str = ""

    def quantity(self, curve: Series, value: float) -> Quantity:
        axis = self.axis
        changes, options = {**self.changes, **curve.changes}, dict(curve.options)
        made_for: dict[str, float] = {}
        varied = {"changes": changes, "made_for": made_for, "options": options}[axis.role]
        varied[axis.parameter] = value
        varied |= {name: value * times for name, times in axis.in_proportion.items()}
        cell = Cell(self.problem, changes, curve.policy, made_for=made_for, measure=measure)
        cells = [cell, replace(cell, policy=self.against)] if self.against else [cell]
        return Quantity(
            self.measurement,
            "saving" if self.against else self.form,
            tuple(replace(one, options=_read_by(one.policy, options)) for one in cells),
        )


def _read_by(policy: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that bear on a policy, so that curves share the cells that they can."""
    owners = {EQUAL_LOAD: "equal-load", "margin": "wear-margin"}
    return {name: value for name, value in options.items() if owners.get(name, policy) == policy}


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    panels: Sequence[Panel]
    columns: int = 3


class Point(NamedTuple):
    chart: Chart
    panel: Panel
    curve: Series
    x: float
    quantity: Quantity


@dataclass(frozen=True)
class Study:
    """Charts to draw, and the name under which published.json lists the figures to compare.

    Attributes:
        remark: What a reader needs to judge the results, such as why some may disagree.
    """

    name: str
    title: str
    charts: Sequence[Chart] = ()
    remark: str = ""

    def points(self) -> Iterator[Point]:
        for chart in self.charts:
            for panel in chart.panels:
                for curve in panel.curves:
                    for x in panel.axis.values:
                        yield Point(chart, panel, curve, x, panel.quantity(curve, x))
